//! When to examine x. The first residual helps with the timing, and has no say in the verdict.

use super::findings::{FEW_VARIABLES, HANDFUL, near};
use crate::base::stored::stored;
use crate::problem::context::{Context, Lookout};
use crate::vector::{Slot, Vector};

/// A small problem is examined after this many times an examination's cost, however it is going.
const AUDIT_PERIOD: usize = 25;

stored! {
    #[derive(Copy)]
    pub struct Watch {
        /// The residual norm at which the next examination is due.
        pub target as "target": f64,
        /// What the run had spent at the last one.
        examined_at as "examined_at": usize,
        /// Whether it is known how near the start is to the answer.
        has_looked as "has_looked": bool,
    }
}

impl Watch {
    pub fn new<V: Vector, E>(context: &Context<V, E>) -> Self {
        // An examination of a handful of variables finishes the job, so it can come sooner.
        let share = match context.space.dimension <= HANDFUL {
            true => near(context.space.precision),
            false => context.epsilon().sqrt(),
        };
        Self { target: share * context.point().residual, examined_at: 0, has_looked: false }
    }

    /// After an examination, the next is due at this residual.
    pub fn again_at(target: f64, spent: usize) -> Self {
        Self { target, examined_at: spent, has_looked: true }
    }

    /// Has the method's first evaluation show whether the start is at the answer already.
    pub fn post_lookout<V: Vector, E>(self, context: &mut Context<V, E>, scratch: Slot) {
        if !self.has_looked {
            context.lookout =
                Lookout::Waiting { share: 0.1 * near(context.space.precision), scratch };
        }
    }

    /// Takes in what the lookout saw, and says whether it interrupted the method.
    pub fn hear_lookout<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> bool {
        let Lookout::Saw { terms, is_close } = std::mem::take(&mut context.lookout) else {
            return false;
        };
        // A good start must not ask for a residual that rounding puts out of reach.
        let reachable = self.target.max(context.epsilon().powf(0.85) * terms);
        self.target = if is_close { context.point().residual } else { reachable };
        self.has_looked = true;
        is_close
    }

    /// Whether a small problem has gone on for long without an examination.
    pub fn is_overdue(self, spent: usize, dimension: usize) -> bool {
        dimension <= FEW_VARIABLES
            && spent.saturating_sub(self.examined_at) >= AUDIT_PERIOD * (dimension + 4)
    }
}
