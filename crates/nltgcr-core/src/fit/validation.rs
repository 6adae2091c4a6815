//! The weights that have validated best. A score, where higher is better, counts as its negative.

use super::config::FitConfig;
use super::early_stopping::Best;
use super::report::FitReport;
use super::snapshot::Snapshot;
use crate::base::error::InputError;
use crate::base::stored::stored;
use crate::train::model::Model;

stored! {
    #[derive(Default)]
    pub struct Validation {
        best: Option<Best>,
        /// The evaluations at which the patience last began anew.
        patient_since as "extended_at": usize,
        /// The step from which on the history is of today's loss and validation.
        #[serde(default)]
        comparable_since: usize,
        /// How many of the latest validations in a row were not finite.
        #[serde(default)]
        failures: usize,
    } scratch {
        best_weights: Option<Snapshot>,
        /// After the last step, while the model holds the best weights in their place.
        last_weights: Option<Snapshot>,
    }
}

impl Validation {
    pub fn best(&self) -> Option<Best> {
        self.best
    }

    pub fn best_weights(&self) -> Option<&Snapshot> {
        self.best_weights.as_ref()
    }

    pub fn comparable_since(&self) -> usize {
        self.comparable_since
    }

    pub fn failures(&self) -> usize {
        self.failures
    }

    pub fn snapshots(&mut self) -> [&mut Option<Snapshot>; 2] {
        [&mut self.best_weights, &mut self.last_weights]
    }

    /// Takes in the validation loss of the model's weights, and keeps them if they are the best so
    /// far. It says whether they are. `first` is the first validation loss.
    pub fn record(
        &mut self,
        [loss, first]: [f64; 2],
        report: &FitReport,
        model: &impl Model,
    ) -> Result<bool, InputError> {
        let is_best = loss.is_finite() && self.best.is_none_or(|best| loss < best.loss);
        if is_best {
            (self.best_weights, self.best) =
                (Some(Snapshot::of(model)?), Some(Best::new(loss, report)));
        }
        self.failures = if loss.is_finite() { 0 } else { self.failures + 1 };
        self.best.iter_mut().for_each(|best| best.note([loss, first], report));
        Ok(is_best)
    }

    /// Takes a new measurement of the best weights in place of the stored one.
    pub fn correct(&mut self, loss: f64) {
        match &mut self.best {
            Some(best) if loss.is_finite() => best.loss = loss,
            _ => (self.best, self.best_weights) = (None, None),
        }
    }

    /// Drops weights that are not this model's.
    pub fn forget_weights(&mut self) {
        (self.best, self.best_weights, self.last_weights) = (None, None, None);
    }

    /// From here on, the loss or the validation is another.
    pub fn begin_anew(&mut self, report: &FitReport) {
        (self.comparable_since, self.failures) = (report.steps + 1, 0);
        self.best.iter_mut().for_each(|best| best.training_loss = None);
    }

    pub fn renew_patience(&mut self, evaluations: usize) {
        self.patient_since = evaluations;
    }

    /// The evaluations for which the run has waited for better weights, not counting any before `since`.
    pub fn waited(&self, evaluations: usize, since: usize) -> Option<usize> {
        Some(evaluations - self.best?.evaluations.max(self.patient_since).max(since))
    }

    pub fn has_lost_patience(&self, config: &FitConfig, evaluations: usize) -> bool {
        self.best.is_some_and(|best| best.is_final(config, evaluations, self.patient_since))
    }

    /// Leaves the best weights in the model, if there are any, and says whether they are others than
    /// it had.
    pub fn go_to_best(&mut self, model: &mut impl Model) -> Result<bool, InputError> {
        let Some(best) = &self.best_weights else { return Ok(false) };
        let last = Snapshot::of(model)?;
        best.restore(model)?;
        Ok(self.last_weights.insert(last).weights() != best.weights())
    }

    /// Undoes that, since a method's state belongs to the last weights.
    pub fn go_to_last(&mut self, model: &mut impl Model) -> Result<(), InputError> {
        self.last_weights.as_ref().map_or(Ok(()), |last| last.restore(model))?;
        self.last_weights = None;
        Ok(())
    }
}
