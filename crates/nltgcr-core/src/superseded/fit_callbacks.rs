//! `Fit` for an adapter that calls the core back: each evaluation is one such call.

use super::callbacks::{Work, call_back};
use crate::base::error::InputError;
use crate::fit::driver::Fit;
use crate::fit::error::FitError;
use crate::fit::report::FitReport;
use crate::problem::evaluator::{Answer, Evaluator, Facts, Purpose};
use crate::problem::traits::Kind;
use crate::train::model::{Conditions, Model, ModelLoss, OpenModel, Opened};
use crate::vector::Weights;

/// A [`Loss`](super::callbacks::Loss) whose closure is also given the present points.
pub type LossOnPoints<'a, M, P, E> = &'a mut dyn FnMut(
    &mut M,
    &P,
    Conditions,
    Work<<M as Model>::Weights, E>,
) -> Result<(), InputError>;

impl<V: Weights, View: ?Sized, P> Fit<'_, V, View, P> {
    #[doc(hidden)]
    pub fn step<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: LossOnPoints<M, P, E>,
    ) -> Result<FitReport, FitError<E>> {
        self.take_step(model, &mut Callback(loss))
    }
}

struct Callback<'a, M: Model, P, E>(LossOnPoints<'a, M, P, E>);

struct Open<'a, M: Model, P, E> {
    loss: LossOnPoints<'a, M, P, E>,
    model: &'a mut M,
    points: &'a P,
    conditions: Conditions,
    /// The first evaluation's changes to them stay in the model, until an undo.
    first_buffers: Vec<Vec<f64>>,
    is_first: bool,
    samples: usize,
    used: Vec<bool>,
}

impl<M: Model, P, E> ModelLoss<M, P, E> for Callback<'_, M, P, E> {
    fn open<'a>(
        &'a mut self,
        model: &'a mut M,
        points: &'a P,
        conditions: Conditions,
    ) -> Result<Opened<'a, M::Weights, E>, InputError> {
        let mut has_moved = false;
        self.0(model, points, conditions, &mut |objective| {
            has_moved = objective.has_moved;
            false
        })?;
        let ((weights, layout), first_buffers) = (model.weights()?, model.buffers());
        let (loss, used) = (&mut *self.0, Vec::new());
        let open = Open {
            loss,
            model,
            points,
            conditions,
            first_buffers,
            is_first: true,
            samples: 1,
            used,
        };
        Ok(Opened { weights, layout, has_moved, model: Box::new(open) })
    }
}

impl<M: Model, P, E> Evaluator<M::Weights, E> for Open<'_, M, P, E> {
    fn evaluate(&mut self, x: &M::Weights, mut purpose: Purpose<M::Weights>) -> Answer<E> {
        let loss = &mut |model: &mut M, conditions, work: Work<_, E>| {
            (self.loss)(model, self.points, conditions, work)
        };
        let keeps = std::mem::take(&mut self.is_first);
        call_back((self.model, loss), self.conditions, keeps, |(_, _, batch, _)| {
            let answer = batch.evaluate(x, purpose.reborrow());
            let Facts { samples, used, .. } = batch.facts();
            (self.samples, self.used) = (samples, used.to_vec());
            answer
        })?
    }

    fn facts(&mut self) -> Facts<'_> {
        Facts { samples: self.samples, used: &mut self.used, ..Facts::new(Kind::Objective) }
    }
}

impl<M: Model, P, E> OpenModel<M::Weights, E> for Open<'_, M, P, E> {
    fn commit(self: Box<Self>, weights: M::Weights) -> Result<(), InputError> {
        self.model.restore(&weights, &self.model.buffers())
    }

    fn undo(self: Box<Self>, weights: M::Weights) -> Result<(), InputError> {
        self.model.restore(&weights, &self.first_buffers)
    }
}
