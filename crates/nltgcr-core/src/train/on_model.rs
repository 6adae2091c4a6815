//! A trainer's work on a framework's model: a step, the loss alone, and a check of the gradient.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::model::{Conditions, Model, ModelLoss, Opened, Trainee};
use super::step::Step;
use super::trainer::Trainer;
use crate::base::error::Error;
use crate::problem::evaluator::Purpose;
use crate::problem::gradient_check::{DIRECTIONS, GradientCheck};
use crate::problem::terms::TermTable;
use crate::vector::Weights;

/// What becomes of the weights that some work leaves.
#[derive(PartialEq)]
pub(super) enum Close {
    Commit,
    Undo,
}

/// Makes the user's own draws before the next step the same whether or not the run was resumed.
/// Call it after loading a checkpoint.
pub fn reseed<M: Model>(trainer: &mut Trainer<M::Weights>, model: &M) {
    if trainer.steps() > 0 {
        trainer.seed_user(model);
    }
}

/// Lends the table to an open model, or takes it back.
fn swap_terms<V, E>(table: &mut TermTable, open: &mut Opened<V, E>) {
    open.model.facts().terms.into_iter().for_each(|own| std::mem::swap(own, table));
}

impl<V: Weights> Trainer<V> {
    /// One step on a model. After an error or a panic, both are as they were.
    pub fn step_model<M: Model<Weights = V>, E>(
        &mut self,
        rate: f64,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, (), E>,
    ) -> Result<Step, Error<E>> {
        self.step_trainee(usize::MAX, rate, Trainee { model, loss, points: &() })
    }

    /// [`check_gradient`](crate::check_gradient) at a model's weights, which stay as they are.
    pub fn check_model<M: Model<Weights = V>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, (), E>,
    ) -> Result<GradientCheck, Error<E>> {
        self.check_trainee(usize::MAX, DIRECTIONS, Trainee { model, loss, points: &() })
    }

    pub(crate) fn step_trainee<M: Model<Weights = V>, P, E>(
        &mut self,
        allowance: usize,
        rate: f64,
        trainee: Trainee<M, P, E>,
    ) -> Result<Step, Error<E>> {
        let conditions = self.conditions(trainee.model);
        let step = self.on_open_model(trainee, conditions, Close::Commit, |trainer, open| {
            trainer.step_within(allowance, rate, &mut open.weights, &open.layout, &mut *open.model)
        })?;
        Ok(self.with_plain_losses(step))
    }

    /// A method's losses are under the terms' weights, and a user's are not.
    pub(super) fn with_plain_losses(&mut self, mut step: Step) -> Step {
        let terms = &mut self.terms;
        if step.loss.is_finite() {
            let (after, loss_after) = terms.find(step.loss_after.unwrap_or(step.loss));
            (terms.before_step, step.loss) = terms.find(step.loss);
            (terms.shown, terms.after_step) = (after.clone(), after);
            step.loss_after = step.loss_after.and(Some(loss_after));
        }
        step
    }

    pub(crate) fn check_trainee<M: Model<Weights = V>, P, E>(
        &mut self,
        allowance: usize,
        directions: u64,
        trainee: Trainee<M, P, E>,
    ) -> Result<GradientCheck, Error<E>> {
        let conditions = self.conditions(trainee.model);
        self.on_open_model(trainee, conditions, Close::Undo, |trainer, open| {
            trainer.check_gradient(allowance, directions, &open.weights, &mut *open.model)
        })
    }

    /// The loss at the model's weights. Any dropout has the coming step's masks, or those of `seed`.
    #[cfg_attr(not(feature = "checkpoint"), allow(dead_code, reason = "only `Fit` calls it"))]
    pub(crate) fn measure<M: Model<Weights = V>, P, E>(
        &mut self,
        trainee: Trainee<M, P, E>,
        seed: Option<u64>,
    ) -> Result<f64, Error<E>> {
        let mut conditions = self.conditions(trainee.model);
        conditions.seed = seed.unwrap_or(conditions.seed);
        let value = self.on_open_model(trainee, conditions, Close::Undo, |trainer, open| {
            let x = &open.weights;
            trainer.outside_a_step(&mut *open.model, |loss| loss.evaluate(x, Purpose::Value))
        })?;
        let (sample, plain) = self.terms.find(value.unwrap_or(f64::NAN));
        self.terms.shown = sample;
        Ok(plain)
    }

    /// The squared norm of the gradient under a [`TermTable`]'s `probe`.
    #[cfg(feature = "checkpoint")]
    pub(crate) fn probe_term<M: Model<Weights = V>, P, E>(
        &mut self,
        trainee: Trainee<M, P, E>,
        probe: (usize, u64),
    ) -> Result<f64, Error<E>> {
        let conditions = self.conditions(trainee.model);
        self.evaluations += 1;
        self.on_open_model(trainee, conditions, Close::Undo, |trainer, open| {
            open.model.facts().terms.into_iter().for_each(|table| table.probe = Some(probe));
            let (x, mut gradient) = (&open.weights, open.weights.zeros());
            trainer.outside_a_step(&mut *open.model, |loss| {
                loss.evaluate(x, Purpose::Gradient(&mut gradient))
            })?;
            Ok(gradient.entries().iter().map(|entry| entry * entry).sum())
        })
    }

    /// A panic, as of a framework's operation on a wrong shape, goes on only once the model has been
    /// put back.
    pub(super) fn on_open_model<M: Model<Weights = V>, P, E, T>(
        &mut self,
        Trainee { model, loss, points }: Trainee<M, P, E>,
        conditions: Conditions,
        close: Close,
        work: impl FnOnce(&mut Self, &mut Opened<V, E>) -> Result<T, Error<E>>,
    ) -> Result<T, Error<E>> {
        let (result, closed) = {
            let mut open =
                loss.open(model, points, conditions).map_err(|error| self.refuse(error.into()))?;
            if open.has_moved {
                self.restart();
            }
            self.terms.samples.clear();
            swap_terms(&mut self.terms, &mut open);
            let result = catch_unwind(AssertUnwindSafe(|| work(self, &mut open)));
            swap_terms(&mut self.terms, &mut open);
            (self.terms.probe, self.terms.reading) = (None, None);
            let closed = match result {
                Ok(Ok(_)) if close == Close::Commit => open.model.commit(open.weights),
                _ => open.model.undo(open.weights),
            };
            (result.unwrap_or_else(|panic| resume_unwind(panic)), closed)
        };
        self.seed_user(model);
        closed.map_err(Error::from).and(result)
    }

    pub(crate) fn seed_user(&mut self, model: &impl Model) {
        model.seed(self.seeds(|| model.draw_seed())[1]);
    }

    pub(crate) fn conditions(&mut self, model: &impl Model) -> Conditions {
        Conditions {
            seed: self.seeds(|| model.draw_seed())[0],
            is_distributed: self.has_peers(),
            is_first: self.steps() == 0,
            compares_losses: self.rule().method().is_some(),
        }
    }
}
