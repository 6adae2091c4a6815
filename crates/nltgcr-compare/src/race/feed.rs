//! Hands an optimizer the loss on the present batch. Both frameworks' sessions go through it.

use std::cell::RefCell;
use std::rc::Rc;

use nltgcr_core::{Curvature, FitError, FitReport, Generator, InputError, Step};
use rand::Rng;

use super::session::{Allowance, Halt, Objective, StepError};

pub struct Feed<'a, M, B, T, E> {
    pub objective: Objective<'a, M, B, T, E>,
    present: RefCell<Present<B, E>>,
}

enum Present<B, E> {
    Nothing,
    Batch {
        number: usize,
        batch: B,
        samples: usize,
    },
    /// `Fit` draws where it cannot fail, so the error waits for the next evaluation.
    Failure(E),
}

impl<'a, M, B, T, E> Feed<'a, M, B, T, E> {
    pub fn new(objective: Objective<'a, M, B, T, E>) -> Rc<Self> {
        Rc::new(Self { objective, present: RefCell::new(Present::Nothing) })
    }

    /// Makes the batch of this number the present one.
    pub fn select(&self, number: usize) {
        let mut present = self.present.borrow_mut();
        if !matches!(*present, Present::Batch { number: known, .. } if known == number) {
            *present = match (self.objective.batch)(number) {
                Ok((batch, samples)) => Present::Batch { number, batch, samples },
                Err(error) => Present::Failure(error),
            };
        }
    }

    /// For `Fit`'s `redraw`, which repeats a draw by repeating the generator.
    pub fn select_by(&self, generator: &mut Generator) {
        self.select((generator.next_u32() >> 2) as usize);
    }

    /// The loss on batch 0, outside any run.
    pub fn first_loss(&self, model: &M) -> Result<T, E> {
        (self.objective.loss)(model, &(self.objective.batch)(0)?.0)
    }

    /// One evaluation: the loss, and the samples that it is the mean of.
    pub fn loss(&self, model: &M, allowance: &mut Allowance) -> Result<(T, usize), Halt<E>> {
        allowance.spend()?;
        if let Present::Batch { batch, samples, .. } = &*self.present.borrow() {
            return Ok(((self.objective.loss)(model, batch).map_err(Halt::Closure)?, *samples));
        }
        match self.present.replace(Present::Nothing) {
            Present::Failure(error) => Err(Halt::Closure(error)),
            _ => unreachable!("a session selects a batch before it steps"),
        }
    }
}

/// What a `Fit` has done between two reports.
pub fn step_of<E>(
    before: FitReport,
    after: Result<FitReport, FitError<Halt<E>>>,
) -> Result<Step, StepError<E>> {
    let after = after.map_err(|error| match error {
        FitError::Step(error) => error,
        _ => InputError::unsuited("a race", "a `Fit` without a checkpoint").into(),
    })?;
    let curvature = if after.loss == before.loss { Curvature::NotTried } else { Curvature::Kept };
    let mut step = Step::new(after.loss, curvature);
    (step.outcome, step.metric_resets) =
        (after.outcome, after.metric_resets - before.metric_resets);
    Ok(step)
}
