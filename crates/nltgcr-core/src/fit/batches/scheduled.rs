//! Any rule on mini-batches, under the user's own schedule. Each step is the rule's, and no more.

use super::source::{Batches, Position};
use crate::base::error::Error;
use crate::base::outcome::Outcome;
use crate::base::stored::stored;
use crate::fit::limits::Spent;
use crate::fit::run::{Run, Taken};
use crate::train::model::{Model, ModelLoss, Trainee};
use crate::train::step::Step;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

stored! {
    /// What is saved of a [`Scheduled`], besides its trainer.
    #[derive(Default)]
    pub struct ScheduledState {
        position: Position,
        has_trained: bool,
    }
}

pub struct Scheduled<'a, V, P> {
    pub trainer: Trainer<V>,
    pub batches: Batches<'a, P>,
    /// The rate, from the share of the run that is done.
    schedule: Box<dyn FnMut(f64) -> f64 + 'a>,
    /// Whether the last step was on the present batch. The next is not made until a step needs it.
    has_trained: bool,
    last_step: Option<Step>,
}

impl<'a, V: Weights, P> Scheduled<'a, V, P> {
    pub fn new(
        trainer: Trainer<V>,
        batches: Batches<'a, P>,
        schedule: impl FnMut(f64) -> f64 + 'a,
    ) -> Self {
        Self { trainer, batches, schedule: Box::new(schedule), has_trained: false, last_step: None }
    }

    pub fn last_step(&self) -> Option<Step> {
        self.last_step
    }

    pub fn state(&self) -> ScheduledState {
        ScheduledState { position: self.batches.position(), has_trained: self.has_trained }
    }

    pub fn resume(&mut self, state: ScheduledState) {
        self.batches.resume(state.position);
        self.has_trained = state.has_trained;
    }

    /// By default every 10 steps, and from step 200 on some 10 times while the steps double.
    pub fn is_validation_due(&self, run: &Run) -> bool {
        let steps = run.report.steps;
        steps.is_multiple_of(
            run.config.validation_period.unwrap_or(10 << (steps / 100).max(1).ilog2()),
        )
    }

    /// The loss on the last batch. That forward pass is not counted, so that the
    /// rule has the whole budget, as it would in a loop of the user's.
    pub fn measure<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(f64, usize), Error<E>> {
        let key = run.seed_and_rank(&mut self.trainer, model);
        let points = self.batches.present(model, key)?;
        Ok((self.trainer.measure(Trainee { model, loss, points }, None)?, 0))
    }

    pub fn step<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Taken, Error<E>> {
        if std::mem::take(&mut self.has_trained) {
            self.batches.advance();
        }
        let (key, rate) = (
            run.seed_and_rank(&mut self.trainer, model),
            (self.schedule)(run.share_since(Spent::default())),
        );
        let points = self.batches.present(model, key)?;
        run.weigh_terms(&mut self.trainer, Trainee { model, loss, points }, false)?;
        let before = self.trainer.evaluations;
        let result = self.trainer.step_trainee(
            run.evaluations_left(),
            rate,
            Trainee { model, loss, points },
        );
        run.report.evaluations += self.trainer.evaluations - before;
        let step = result?;
        // A step that needs more evaluations than are left is not taken, and has no loss.
        self.last_step = Some(step).filter(|step| !step.loss.is_nan());
        if self.last_step.is_some() {
            self.has_trained = true;
            (run.report.loss, run.report.steps) = (step.loss, run.report.steps + 1);
            run.report.metric_resets += step.metric_resets;
        }
        Ok(Taken {
            loss_before: step.loss,
            ending: step.outcome.filter(|&outcome| outcome == Outcome::BudgetSpent),
        })
    }
}
