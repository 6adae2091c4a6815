//! Choosing the weight decay on validation data, for a run that overfits.
//!
//! A method that knows the curvature fits a table's noise within a few steps, so early stopping
//! alone can leave a worse model than Adam's. The run therefore goes back to its best weights, adds
//! a penalty, and raises it for as long as that helps.

use super::run::Run;
use super::state::DecayTrial;
use crate::base::error::InputError;
use crate::base::outcome::Outcome;
use crate::train::model::Model;
use crate::train::penalty::decayed_square_norm;
use crate::vector::Weights;

/// From one weight decay to the next.
const GROWTH: f64 = 4.0;

impl<V: Weights, View: ?Sized> Run<'_, V, View> {
    /// Begins the next trial, if one is due where the run would end. Returns how it ends otherwise.
    pub fn try_more_decay(
        &mut self,
        model: &mut impl Model<Weights = V>,
        outcome: Outcome,
    ) -> Result<Option<Outcome>, InputError> {
        let is_open = self.config.weight_decay.is_none() && self.config.patience.is_none();
        let has_ended_itself =
            matches!(outcome, Outcome::EarlyStopped | Outcome::Stalled | Outcome::Converged);
        if !(is_open && has_ended_itself) || self.limit().is_some() {
            return Ok(Some(outcome));
        }
        let state = &mut self.state;
        let (Some(best), Some(best_weights)) = (state.best, &state.snapshots.best) else {
            return Ok(Some(outcome));
        };
        let weight_decay = match (state.decay_trial, best.training_loss) {
            (Some(trial), _) if best.evaluations > trial.since => GROWTH * trial.weight_decay,
            (Some(_), _) => {
                // An extension goes on from the winner, and not from the trial that lost.
                let (winner, since) = (state.report.chosen_weight_decay, state.report.evaluations);
                best_weights.restore(model)?;
                self.trainer.set_weight_decay(winner.unwrap_or(0.0));
                state.decay_trial = winner.map(|weight_decay| DecayTrial { weight_decay, since });
                state.report.stall = None;
                return Ok(Some(Outcome::EarlyStopped));
            }
            // The first penalty is as large as the training loss, at the best weights.
            (None, Some(loss)) if best.is_overfitted_at(state.report.evaluations) => {
                2.0 * loss / decayed_square_norm(&best_weights.0[0], &model.weights()?.1)
            }
            (None, _) => return Ok(Some(outcome)),
        };
        if !(weight_decay.is_normal() && weight_decay > 0.0) {
            return Ok(Some(outcome));
        }
        best_weights.restore(model)?;
        self.trainer.set_weight_decay(weight_decay);
        let report = &mut state.report;
        state.decay_trial = Some(DecayTrial { weight_decay, since: report.evaluations });
        report.loss = best.training_loss.unwrap_or(f64::NAN);
        (report.validation_loss, report.stall) = (Some(best.loss), None);
        Ok(None)
    }
}
