//! Choosing the weight decay on validation data, for a run that overfits.
//!
//! A method that knows the curvature fits a table's noise within a few steps, so early stopping
//! alone can leave a worse model than Adam's. The run therefore goes back to its best weights and
//! adds a penalty, until it has one that is too weak and one that is too strong. Only differences
//! and comparisons of losses enter, so a constant in the loss changes nothing.

use super::early_stopping::{Best, PATIENCE_IF_OVERFITTED};
use super::run::Run;
use crate::base::stored::stored;
use crate::train::penalty::decayed_square_norm;
use crate::vector::Layout;

/// From one weight decay to the next, until the best lies between two. Its root is then tried.
const GROWTH: f64 = 4.0;
const MOST_TRIALS: usize = 12;
/// The training loss goes on falling if it loses this share of what it lost before the best weights.
const LATER_FALL: f64 = 0.02;

stored! {
    #[derive(Default)]
    pub struct DecaySearch {
        /// The weight decay in force, if the search has set one.
        trial as "decay_trial": Option<Trial>,
        #[serde(default)]
        ended as "ended_decay_trials": Vec<Ended>,
    }

    #[derive(Copy)]
    struct Trial {
        weight_decay: f64,
        /// The evaluations at which it began.
        since: usize,
    }

    #[derive(Copy)]
    struct Ended {
        weight_decay: f64,
        /// Where it settled. Its best says less, since every trial starts from the best weights.
        validation_loss: f64,
        /// It gave no better weights, and fitted the training data less well than the best do.
        is_too_strong: bool,
    }
}

/// What the run is to do from its best weights.
pub enum Next {
    Try(f64),
    /// The search is over. Any extension is to have this weight decay.
    End(f64),
}

impl DecaySearch {
    pub fn weight_decay(&self) -> Option<f64> {
        self.trial.map(|trial| trial.weight_decay)
    }

    /// The earlier trials say nothing of another loss.
    pub fn loss_changed(&mut self) {
        self.ended.clear();
    }

    /// Whether the decay under trial has had its chance, if there is one.
    pub fn is_trial_over(&self, run: &Run) -> Option<bool> {
        let waited = run.validation.waited(run.report.evaluations, self.trial?.since);
        Some(waited >= Some(PATIENCE_IF_OVERFITTED))
    }

    /// Call it where a validated run would end by itself. With `None`, it is to end as it is.
    pub fn next(&mut self, run: &Run, layout: &Layout) -> Option<Next> {
        let (best, report) = (run.validation.best()?, &run.report);
        let next = match self.trial {
            None => Some(first_decay(run, best, layout)?),
            Some(Trial { weight_decay, since }) => {
                let is_too_strong =
                    best.evaluations <= since && best.training_loss <= Some(report.loss);
                let validation_loss =
                    report.validation().filter(|loss| loss.is_finite()).unwrap_or(f64::MAX);
                self.ended.push(Ended { weight_decay, validation_loss, is_too_strong });
                self.untried().filter(|decay| decay.is_normal() && best.training_loss.is_some())
            }
        };
        let weight_decay = next.or(report.chosen_weight_decay);
        self.trial =
            weight_decay.map(|weight_decay| Trial { weight_decay, since: report.evaluations });
        Some(next.map_or(Next::End(weight_decay.unwrap_or(0.0)), Next::Try))
    }

    fn untried(&self) -> Option<f64> {
        let decays = || self.ended.iter().map(|trial| trial.weight_decay);
        let candidates = match self.ended.iter().filter(|trial| trial.is_too_strong).count() {
            0 => vec![decays().reduce(f64::max)? * GROWTH],
            count if count == self.ended.len() => vec![decays().reduce(f64::min)? / GROWTH],
            _ => {
                let best = self
                    .ended
                    .iter()
                    .min_by(|a, b| a.validation_loss.total_cmp(&b.validation_loss))?;
                vec![best.weight_decay * GROWTH.sqrt(), best.weight_decay / GROWTH.sqrt()]
            }
        };
        // The factors are powers of two, so a decay that has been tried is found exactly.
        let is_new = |candidate: &f64| decays().all(|decay| decay != *candidate);
        candidates.into_iter().find(is_new).filter(|_| self.ended.len() < MOST_TRIALS)
    }
}

/// The one whose penalty at the best weights is as large as the training loss's fall before them or
/// after them, whichever is less. There is none unless the run overfits.
fn first_decay(run: &Run, best: Best, layout: &Layout) -> Option<f64> {
    let loss = best.training_loss?;
    let first = run.history.since(run.validation.comparable_since()).first()?.loss;
    let (before, after) = (first - loss, loss - run.report.loss);
    // A validation loss that stays level, while the training loss goes on falling, is overfitting too.
    if !(best.is_overfitted_at(run.report.evaluations) || after > LATER_FALL * before) {
        return None;
    }
    let decay = 2.0 * before.min(after)
        / decayed_square_norm(run.validation.best_weights()?.weights(), layout);
    (decay.is_normal() && decay > 0.0).then_some(decay)
}
