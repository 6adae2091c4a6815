//! Hides the type of a closure's error from the rules, so that they are compiled once for each kind
//! of weights, and not again in every program that trains.

use crate::base::error::Error;
use crate::problem::traits::{Batch, Kind, Problem};

/// Stands for the error that an [`Erased`] batch is holding.
pub struct Held;

/// A batch that keeps its error, until the step has ended.
pub struct Erased<'a, V, E> {
    batch: &'a mut dyn Batch<V, Error = E>,
    error: Option<E>,
}

impl<'a, V, E> Erased<'a, V, E> {
    pub fn new(batch: &'a mut dyn Batch<V, Error = E>) -> Self {
        Self { batch, error: None }
    }

    /// Puts the batch's own error back into one from a step on it.
    pub fn restore(self, error: Error<Held>) -> Error<E> {
        error.flat_map(|Held| Error::Closure(self.error.expect("only `hold` makes a `Held`")))
    }

    fn hold(&mut self, error: E) -> Held {
        self.error = Some(error);
        Held
    }
}

impl<V, E> Problem<V> for Erased<'_, V, E> {
    type Error = Held;

    fn kind(&self) -> Kind {
        self.batch.kind()
    }

    fn evaluate(&mut self, x: &V, out: &mut V) -> Result<f64, Held> {
        self.batch.evaluate(x, out).map_err(|error| self.hold(error))
    }

    fn product(&mut self, x: &V, direction: &V, out: &mut V) -> Option<Result<(), Held>> {
        Some(self.batch.product(x, direction, out)?.map_err(|error| self.hold(error)))
    }

    fn precondition(&mut self, residual: &V, out: &mut V) -> Option<Result<(), Held>> {
        Some(self.batch.precondition(residual, out)?.map_err(|error| self.hold(error)))
    }
}

impl<V, E> Batch<V> for Erased<'_, V, E> {
    fn inner_step(
        &mut self,
        rate: f64,
        x: &V,
        gradient: &V,
        next: &mut V,
    ) -> Option<Result<(), Held>> {
        Some(self.batch.inner_step(rate, x, gradient, next)?.map_err(|error| self.hold(error)))
    }

    fn keeps_gradient(&self) -> bool {
        self.batch.keeps_gradient()
    }

    fn has_product(&self) -> bool {
        self.batch.has_product()
    }

    fn samples(&self) -> usize {
        self.batch.samples()
    }

    fn used(&mut self) -> &mut [bool] {
        self.batch.used()
    }
}
