//! Armijo backtracking, on the objective or on the residual norm (He et al., equation 49).

use crate::base::outcome::Outcome;
use crate::problem::context::{Context, Trial};
use crate::problem::flow::Flow;
use crate::problem::slots::F_TRIAL;
use crate::vector::{Terms, Vector, weighted};

/// The fraction of the predicted decrease that a step must deliver.
pub(super) const SUFFICIENT_DECREASE: f64 = 1e-4;

/// The accepted trial, which is the last one evaluated, or why there is none.
pub type Found = Result<Trial, Outcome>;

#[derive(Clone, Copy)]
pub struct Backtrack {
    /// The factor between trials, or `None` to go to the minimum of a fitted parabola.
    pub shrink: Option<f64>,
    pub trials: usize,
}

impl Backtrack {
    pub const PATIENT: Self = Self { shrink: None, trials: 40 };

    /// `slope` is the merit's derivative along the direction.
    pub fn search<V: Vector, E>(
        self,
        context: &mut Context<V, E>,
        direction: Terms,
        slope: f64,
        first: f64,
    ) -> Flow<Found, E> {
        let (mut step, mut failure) = (first * context.step_scale, Outcome::Stalled);
        if !(slope < 0.0 && slope.is_finite()) {
            return Ok(Err(failure));
        }
        for _ in 0..self.trials {
            let Some(trial) = context.trial(step, direction)? else {
                (step, failure) = (0.1 * step, Outcome::NonFinite);
                continue;
            };
            if Self::accepts(context, direction, slope, &trial) {
                return Ok(Ok(trial));
            }
            failure = Outcome::Stalled;
            if trial.point == context.point() {
                break;
            }
            let excess = trial.point.merit - context.point().merit - step * slope;
            step *= self.shrink.unwrap_or((-0.5 * step * slope / excess).clamp(0.1, 0.5));
        }
        Ok(Err(failure))
    }

    /// Whether the last trial lowers the merit enough.
    pub fn accepts<V: Vector, E>(
        context: &mut Context<V, E>,
        direction: Terms,
        slope: f64,
        trial: &Trial,
    ) -> bool {
        let change = trial.point.merit - context.point().merit;
        if change < SUFFICIENT_DECREASE * trial.step * slope {
            return true;
        }
        if !context.minimizing || change > context.merit_noise() {
            return false;
        }
        // Rounding may hide the decrease. A slope that has flattened without overshooting shows it.
        let question = context.space.ask(direction.iter().map(|&(_, slot)| (F_TRIAL, slot)));
        weighted(direction, context.space.answers(question)).abs() < 0.99 * -slope
    }
}
