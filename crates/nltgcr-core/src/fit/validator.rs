//! The user's validation closure, and what a run does with its results.

use super::history::HistoryEntry;
use super::run::Run;
use super::snapshot::Snapshot;
use crate::base::error::InputError;
use crate::train::model::Model;

pub struct Validator<'a, View: ?Sized> {
    closure: Box<dyn FnMut(&View) -> f64 + 'a>,
    /// Whether higher is better.
    is_score: bool,
}

/// A new validation of the best weights.
#[derive(Clone, Copy)]
pub struct Remeasured {
    pub loss: f64,
    /// Whether the closure or its data must be others than when they were stored.
    pub has_changed: bool,
}

impl<'a, View: ?Sized> Validator<'a, View> {
    pub fn new(closure: impl FnMut(&View) -> f64 + 'a, is_score: bool) -> Self {
        Self { closure: Box::new(closure), is_score }
    }

    pub fn is_score(&self) -> bool {
        self.is_score
    }

    /// The mean over the ranks, with lower as better.
    pub fn measure(&mut self, run: &Run, model: &impl Model<View = View>) -> f64 {
        let result = run.ranks.mean((self.closure)(model.view()));
        if self.is_score { -result } else { result }
    }

    /// Puts a result of [`measure`](Self::measure) in the report, as the user's closure gave it.
    pub fn show(&self, run: &mut Run, loss: f64) {
        run.report.validation_loss = (!self.is_score).then_some(loss);
        run.report.validation_score = self.is_score.then_some(-loss);
    }

    /// Validates the model, unless that has been done since the last step. It says whether these
    /// are new best weights.
    pub fn validate(
        &mut self,
        run: &mut Run,
        model: &impl Model<View = View>,
    ) -> Result<bool, InputError> {
        if run.report.validation().is_some() {
            return Ok(false);
        }
        let loss = self.measure(run, model);
        let is_best =
            run.validation.record([loss, first(run).unwrap_or(loss)], &run.report, model)?;
        self.show(run, loss);
        run.report.best_step = run.validation.best().map(|best| best.step);
        if let Some(&last) = run.history.entries().last() {
            let HistoryEntry { validation_loss, validation_score, .. } =
                HistoryEntry::of(&run.report, 0.0);
            run.history.record(HistoryEntry { validation_loss, validation_score, ..last });
        }
        Ok(is_best)
    }

    /// Validates the best weights again, if there are any.
    pub fn remeasure_best<M: Model<View = View>>(
        &mut self,
        run: &Run,
        model: &mut M,
    ) -> Result<Option<Remeasured>, InputError> {
        let Some((best, weights)) = run.validation.best().zip(run.validation.best_weights()) else {
            return Ok(None);
        };
        let remeasure = |model: &mut M| {
            let (loss, first) = (self.measure(run, model), first(run).unwrap_or(best.loss));
            // A closure that draws its own points differs from itself too.
            let has_changed = run.differ([best.loss, loss], first)
                && !run.differ([loss, self.measure(run, model)], first);
            Remeasured { loss, has_changed }
        };
        Snapshot::lend(weights, model, remeasure).map(Some)
    }
}

/// The first validation result that today's can be compared with.
fn first(run: &Run) -> Option<f64> {
    run.history.since(run.validation.comparable_since()).iter().find_map(HistoryEntry::validation)
}
