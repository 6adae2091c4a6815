//! Hides the type of a closure's error from the rules, so that they are compiled once for each kind
//! of weights, and not again in every program that trains.

use crate::base::error::Error;
use crate::problem::evaluator::{Answer, Evaluator, Facts, Purpose};

/// Stands for the error that an [`Erased`] batch is holding.
pub struct Held;

/// A batch that keeps its error, until the step has ended.
pub struct Erased<'a, V, E> {
    batch: &'a mut dyn Evaluator<V, E>,
    error: Option<Error<E>>,
}

impl<'a, V, E> Erased<'a, V, E> {
    pub fn new(batch: &'a mut dyn Evaluator<V, E>) -> Self {
        Self { batch, error: None }
    }

    /// Puts the batch's own error back into one from a step on it.
    pub fn restore(self, error: Error<Held>) -> Error<E> {
        error.flat_map(|Held| self.error.expect("only `evaluate` makes a `Held`"))
    }
}

impl<V, E> Evaluator<V, Held> for Erased<'_, V, E> {
    fn evaluate(&mut self, x: &V, purpose: Purpose<V>) -> Answer<Held> {
        self.batch.evaluate(x, purpose).map_err(|error| {
            self.error = Some(error);
            Error::Closure(Held)
        })
    }

    fn facts(&mut self) -> Facts<'_> {
        self.batch.facts()
    }
}
