//! One examination of x.

use super::exact::Exact;
use super::findings::{FEW_VARIABLES, Finding, HANDFUL, SCRATCH, Scratch};
use super::{plateau, sampled};
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::problem::slots::{F, X};
use crate::solve::stop::Criterion;
use crate::vector::{Precision, Slot, Vector, Workspace};

/// What an examination may spend.
#[derive(Clone, Copy)]
pub enum Effort {
    /// A small share of this many evaluations, which the run has taken so far.
    ShareOf(usize),
    /// The same, where the run itself has given no sign of converging.
    Audit(usize),
    /// Whatever it takes, because the method can go no further.
    Last(usize),
}

/// The room for examinations. It carries nothing from one to the next.
#[derive(Clone, Debug, Default)]
pub struct Judge {
    exact: Option<Exact>,
}

impl Judge {
    /// Allocates what is not there yet, after the method's own vectors.
    pub fn make_room<V: Vector>(&mut self, space: &mut Workspace<V>, first: Slot) -> Scratch {
        space.grow_to(first + SCRATCH, F);
        if space.dimension <= FEW_VARIABLES {
            self.exact.get_or_insert_with(|| Exact::new(space.dimension));
        }
        std::array::from_fn(|index| first + index)
    }

    /// Examines x, and changes nothing that lasts.
    pub fn examine<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        first: Slot,
        effort: Effort,
    ) -> Flow<Finding, E> {
        let scratch = self.make_room(context.space, first);
        let (spent, is_last) = match effort {
            Effort::ShareOf(spent) | Effort::Audit(spent) => (spent, false),
            Effort::Last(spent) => (spent, true),
        };
        // The whole Jacobian takes an evaluation for each variable. f32 needs it sooner, since
        // a valley's slope can hide below its rounding.
        let affordable = spent / if context.space.precision == Precision::F32 { 2 } else { 6 };
        let is_affordable = is_last || context.space.dimension <= HANDFUL.max(affordable);
        let is_zero = context.point().residual == 0.0;
        let finding = match self.exact.as_mut().filter(|_| is_affordable) {
            _ if is_zero && !context.minimizing => Finding::Answer(Criterion::Zero, None),
            Some(exact) => exact.examine(context, scratch)?,
            None if is_zero => Finding::Answer(Criterion::Zero, None),
            None => sampled::examine(context, scratch, (spent, is_last))?,
        };
        let is_expected = is_zero || matches!(effort, Effort::ShareOf(_));
        Ok(match finding {
            Finding::Answer(..) if !is_expected && is_noisy(context, scratch)? => {
                Finding::Short(0.1)
            }
            Finding::Answer(_, trial) => {
                plateau::objection(context, scratch, trial)?.unwrap_or(finding)
            }
            finding => finding,
        })
    }
}

/// Whether f changes from call to call. Differences take noise for curvature, which makes every
/// Newton step short.
fn is_noisy<V: Vector, E>(context: &mut Context<V, E>, [again, ..]: Scratch) -> Flow<bool, E> {
    context.evaluate(X, again)?;
    context.space.set(again, [(1.0, again), (-1.0, F)]);
    let change = context.space.norm(again);
    Ok(change.is_nan() || change > 1e-4 * context.point().residual)
}
