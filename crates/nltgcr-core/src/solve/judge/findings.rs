//! What an examination works with, and what it can find.

use crate::problem::context::{Context, Trial};
use crate::solve::stop::Criterion;
use crate::vector::{Precision, Slot, Vector};

/// Up to this dimension, the whole Jacobian may be measured.
pub const FEW_VARIABLES: usize = 100;
/// Up to this one, it always is.
pub const HANDFUL: usize = 5;

/// The vectors that an examination needs besides the method's. None outlasts it.
pub const SCRATCH: usize = 4;
pub type Scratch = [Slot; SCRATCH];

/// What is found. A trial in it is the last one evaluated, and x has not moved there yet.
pub enum Finding {
    /// x is the answer, or this point beside it is.
    Answer(Criterion, Option<Trial>),
    /// x is not, and this point is better.
    Better { trial: Trial, is_promising: bool },
    /// x is not. The residual must fall to about this share of its size.
    Short(f64),
}

/// The largest share of a variable's size by which it may differ from the answer.
pub fn near(precision: Precision) -> f64 {
    match precision {
        Precision::F32 => 2e-3,
        Precision::F64 => 1e-5,
    }
}

/// Whether a trial is lower, or, where rounding hides that, has a smaller residual.
pub fn is_better<V: Vector, E>(context: &Context<V, E>, trial: &Trial) -> bool {
    let (old, new) = (context.point(), trial.point);
    new.merit < old.merit
        || (new.merit <= old.merit + context.merit_noise() && new.residual < old.residual)
}

/// Whether a trial gains enough for a method that had halted to be worth another turn.
pub fn is_clearly_better<V: Vector, E>(context: &Context<V, E>, trial: &Trial) -> bool {
    let (old, new) = (context.point(), trial.point);
    let is_lower = context.minimizing && new.merit < old.merit - context.merit_noise();
    is_lower || new.residual < 0.99 * old.residual
}
