//! nlTGCR's step lengths (He et al., section 4.4), and what it does when there is none.

use super::config::PAPER_GROWTH;
use super::state::{NlTgcrFull, Phase};
use crate::algebra::window::Restart;
use crate::base::outcome::Outcome;
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::search::backtrack::{Backtrack, Found};
use crate::search::steepest::steepest_descent;
use crate::vector::{Precision, Vector};

/// A direction that rests on old pairs gets few trials, because a restart is the better remedy.
pub const FEW_TRIALS: Backtrack = Backtrack { shrink: None, trials: 6 };

impl NlTgcrFull {
    pub(super) fn growth_limit<V: Vector, E>(&self, context: &Context<V, E>) -> Restart {
        Restart::Beyond(match context.space.precision {
            // It has too few digits to lose more to the recurrence.
            Precision::F32 => self.config.growth.min(PAPER_GROWTH),
            Precision::F64 => self.config.growth,
        })
    }

    /// Backtracks along d.
    pub(super) fn search<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        slope: f64,
        has_old_pairs: bool,
    ) -> Flow<Found, E> {
        if !self.config.backtrack {
            return Ok(context.trial(context.step_scale, &self.d)?.ok_or(Outcome::NonFinite));
        }
        let backtrack = match self.config.shrink {
            None if has_old_pairs => FEW_TRIALS,
            shrink => Backtrack { shrink, ..Backtrack::PATIENT },
        };
        let found = backtrack.search(context, &self.d, slope, self.first_step)?;
        if let (Some(shrink), Ok(trial)) = (self.config.shrink, found) {
            // Equation 55: start further out if the first trial was taken, and closer if not.
            self.first_step = match trial.step == self.first_step * context.step_scale {
                true => (self.first_step / shrink).min(1.0),
                false => self.first_step * shrink,
            };
        }
        Ok(found)
    }

    /// Empties the window, so that the next iteration is a first one.
    pub(super) fn restart<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        self.window.clear();
        self.phase = Phase::Probe;
        context.progress.restarts += 1;
        Ok(())
    }

    /// What is left when a fresh pair gives no step: -g for a minimiser, and otherwise GMRES.
    pub(super) fn fall_back<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        outcome: Outcome,
    ) -> Flow<(), E> {
        if self.may_extend(context) && outcome != Outcome::NonFinite {
            return self.extend(context);
        }
        if !context.minimizing {
            return Err(outcome.into());
        }
        let trial = steepest_descent(context)?;
        context.advance_to(&trial);
        self.first_step = 1.0;
        self.restart(context)
    }
}
