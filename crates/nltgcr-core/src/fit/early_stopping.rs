//! When to validate, and when the validation loss has stopped improving.
//!
//! A noisy table is at its best within a few steps, and then overfits. A physics-informed loss can
//! lie on a plateau for a thousand evaluations, and then fall by orders of magnitude. So the default
//! patience is short while a run overfits, and long while both its losses are level.

use super::config::FitConfig;
use super::report::FitReport;
use crate::base::stored::stored;

pub const PATIENCE_IF_OVERFITTED: usize = 300;
const PATIENCE_IF_LEVEL: usize = 2_000;
/// A run overfits once its validation loss is above the best by this share of the best's size,
const RISE: f64 = 0.25;
/// or its training loss has fallen to this share of what it was then.
const FALL: f64 = 0.01;
/// A constant in the loss would hide both. So it also overfits once the two losses have risen and
/// fallen by these shares of what the validation had gained.
const RISE_OF_GAIN: f64 = 0.1;
const FALL_OF_GAIN: f64 = 0.01;

stored! {
    /// The lowest validation loss so far.
    #[derive(Copy)]
    pub struct Best {
        pub loss: f64,
        pub step: usize,
        pub evaluations: usize,
        /// It is unknown for the first weights.
        pub training_loss: Option<f64>,
        /// The evaluations at the last validation that showed no overfitting.
        level_until: usize,
    }
}

impl Best {
    pub fn new(loss: f64, report: &FitReport) -> Self {
        let FitReport { steps: step, evaluations, .. } = *report;
        let training_loss = Some(report.loss).filter(|loss| loss.is_finite());
        Self { loss, step, evaluations, training_loss, level_until: evaluations }
    }

    /// Takes in a validation loss that is no better. `first` is the run's first.
    pub fn note(&mut self, [loss, first]: [f64; 2], report: &FitReport) {
        let has_fallen =
            self.training_loss.is_some_and(|then| (0.0..FALL * then).contains(&report.loss));
        let (rise, gain) = (loss - self.loss, first - self.loss);
        let have_parted = gain > 0.0
            && rise > RISE_OF_GAIN * gain
            && self.training_loss.is_some_and(|then| then - report.loss > FALL_OF_GAIN * gain);
        if rise <= RISE * self.loss.abs() && !has_fallen && !have_parted {
            self.level_until = report.evaluations;
        }
    }

    /// Whether the validation after these evaluations showed overfitting.
    pub fn is_overfitted_at(self, evaluations: usize) -> bool {
        self.level_until < evaluations
    }

    /// Whether the run has waited long enough for a better one. It has not waited before `since`.
    pub fn is_final(self, config: &FitConfig, evaluations: usize, since: usize) -> bool {
        let has_waited = |from: usize, patience: usize| evaluations - from.max(since) >= patience;
        match config.patience {
            Some(patience) => has_waited(self.evaluations, patience),
            None => {
                has_waited(self.level_until, PATIENCE_IF_OVERFITTED.max(self.evaluations))
                    || has_waited(self.evaluations, PATIENCE_IF_LEVEL.max(self.evaluations))
            }
        }
    }
}

/// The first steps change a model most, so each of them is validated.
pub fn is_due(config: &FitConfig, step: usize) -> bool {
    step.is_multiple_of(config.validation_period.unwrap_or((step / 20).clamp(1, 10)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When a run ends whose two losses are 1 after 20 evaluations, and these from then on.
    fn end(config: FitConfig, [training, validation]: [f64; 2]) -> usize {
        let report = |loss, evaluations| FitReport { loss, evaluations, ..FitReport::default() };
        let mut best = Best::new(1.0, &report(1.0, 20));
        let is_final = |&evaluations: &usize| {
            best.note([validation, 5.0], &report(training, evaluations));
            best.is_final(&config, evaluations, 0)
        };
        (21..).find(is_final).unwrap()
    }

    #[test]
    fn overfitting_ends_a_run_sooner_than_a_plateau() {
        let later = [[0.5, 2.0], [0.5, f64::NAN], [1e-3, 1.1], [0.5, 1.1]];
        assert_eq!(later.map(|later| end(FitConfig::new(), later)), [320, 320, 320, 2020]);
        assert_eq!(end(FitConfig::new().with_patience(50), [1.0, 1.0]), 70);
    }
}
