//! The interface of an adapter that sets a model up and then calls the core back, in place of
//! [`ModelLoss`](crate::train::model::ModelLoss).

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::base::error::{Error, InputError};
use crate::problem::evaluator::{Evaluator, OfBatch};
use crate::problem::gradient_check::{DIRECTIONS, GradientCheck};
use crate::problem::traits::Batch;
use crate::train::full_batch::FullBatchConfig;
use crate::train::model::{Conditions, Model};
use crate::train::step::Step;
use crate::train::trainer::Trainer;
use crate::vector::Layout;

/// A model and its loss, as a [`Trainer`] steps on them.
pub struct Objective<'a, V, E> {
    /// The model's present weights.
    pub weights: &'a mut V,
    /// Their shapes.
    pub layout: &'a Layout,
    /// The loss at any weights.
    pub batch: &'a mut dyn Batch<V, Error = Error<E>>,
    /// Whether the model is on another device than at the last step.
    pub has_moved: bool,
}

/// Works on an objective, and says whether to keep the weights that it leaves there.
pub type Work<'a, V, E> = &'a mut dyn FnMut(Objective<V, E>) -> bool;

/// Sets the model and the user's closure up as an [`Objective`], and calls the work once. It then
/// writes the weights to the model, or leaves all of it as it was.
pub type Loss<'a, M, E> =
    &'a mut dyn FnMut(&mut M, Conditions, Work<<M as Model>::Weights, E>) -> Result<(), InputError>;

type Open<'a, V, E> = (&'a mut V, &'a Layout, &'a mut dyn Evaluator<V, Error<E>>, bool);

/// Runs `work` through `loss`, and keeps the weights only if it succeeds and `keeps`. The outer error
/// is of a call that did not reach the work.
pub(super) fn call_back<M: Model, E, T>(
    (model, loss): (&mut M, Loss<M, E>),
    conditions: Conditions,
    keeps: bool,
    mut work: impl FnMut(Open<M::Weights, E>) -> Result<T, Error<Error<E>>>,
) -> Result<Result<T, Error<E>>, InputError> {
    let mut result = None;
    let written =
        loss(model, conditions, &mut |Objective { weights, layout, batch, has_moved }| {
            let work = || work((weights, layout, &mut OfBatch(batch), has_moved));
            matches!(result.insert(catch_unwind(AssertUnwindSafe(work))), Ok(Ok(_))) && keeps
        });
    let Some(result) = result else {
        return Err(written.err().unwrap_or(InputError::NoParameters));
    };
    let result = result.unwrap_or_else(|panic| resume_unwind(panic));
    Ok(written.map_err(Error::from).and(result.map_err(|error| error.flat_map(|own| own))))
}

/// [`Trainer::step_model`].
pub fn step_model<M: Model, E>(
    trainer: &mut Trainer<M::Weights>,
    rate: f64,
    model: &mut M,
    loss: Loss<M, E>,
) -> Result<Step, Error<E>> {
    let conditions = trainer.conditions(model);
    let result = call_back((model, loss), conditions, true, |(x, layout, batch, has_moved)| {
        if has_moved {
            trainer.restart();
        }
        trainer.step_within(usize::MAX, rate, x, layout, batch)
    });
    let result = result.map_err(|error| trainer.refuse(error.into()))?;
    trainer.seed_user(model);
    result
}

/// [`Trainer::check_model`].
pub fn check_model_gradient<M: Model, E>(
    model: &mut M,
    loss: Loss<M, E>,
) -> Result<GradientCheck, Error<E>> {
    let mut trainer = Trainer::new(FullBatchConfig::new());
    let conditions = trainer.conditions(model);
    call_back((model, loss), conditions, false, |(x, _, batch, _)| {
        trainer.check_gradient(usize::MAX, DIRECTIONS, x, batch)
    })?
}
