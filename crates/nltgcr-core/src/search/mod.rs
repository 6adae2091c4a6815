//! Step lengths. A method chooses a direction, and one of these searches moves along it.

mod backtrack;
mod wolfe;

pub(crate) use backtrack::Backtrack;
pub(crate) use wolfe::Wolfe;

use crate::Outcome;
use crate::context::{Context, F, Flow, Trial};
use crate::settings::data;
use crate::vector::Vector;

/// The fraction of the predicted decrease that a step must deliver.
const SUFFICIENT_DECREASE: f64 = 1e-4;

/// The accepted trial, which is the last one evaluated, or why there is none.
pub(crate) type Found = Result<Trial, Outcome>;

data! {
    /// How closely a conjugate gradient method minimises along each direction.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum LineSearch {
        /// The strong Wolfe conditions with the factor 0.1 of Powell's (4.3). Where differences
        /// of the objective are lost in rounding, it goes by the slope alone: the approximate
        /// Wolfe conditions of Hager and Zhang (2005).
        Wolfe,
        /// The first local minimum along the line, to several digits. It takes about ten times
        /// the evaluations, and is for reproducing iteration counts.
        Accurate,
    }
}

/// A first step along the negative gradient that depends on the scale of x, not of the objective.
pub(crate) fn cautious_step<V: Vector, E>(context: &Context<V, E>) -> f64 {
    let point = context.point();
    0.01 * (1.0 + point.x_norm) / point.residual
}

/// The last resort of a minimiser: a search along the negative gradient.
pub(crate) fn steepest_descent<V: Vector, E>(context: &mut Context<V, E>) -> Flow<Trial, E> {
    let (slope, first) = (-context.point().residual.powi(2), cautious_step(context));
    Ok(Wolfe::TIGHT.search(context, (-1.0, F), slope, first, &[])??)
}
