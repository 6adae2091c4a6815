//! Hands a `Fit` its batches and their loss. Both frameworks' sessions go through it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use nltgcr_core::Generator;
use rand::Rng;

use super::session::Objective;

pub struct Feed<'a, M, B, T, E> {
    pub objective: Objective<'a, M, B, T, E>,
    /// The number of the batch that the race wants the next step to take.
    pub chosen: Cell<usize>,
    last: RefCell<Option<(usize, Drawn<B>)>>,
    /// A `Fit` draws where it cannot fail, so the error waits for the next evaluation.
    failure: Cell<Option<E>>,
}

/// A batch with its count of samples, or `None` after a failure.
pub type Drawn<B> = Option<Rc<(B, usize)>>;

impl<'a, M, B, T, E> Feed<'a, M, B, T, E> {
    pub fn new(objective: Objective<'a, M, B, T, E>) -> Rc<Self> {
        Rc::new(Self {
            objective,
            chosen: Cell::new(0),
            last: RefCell::new(None),
            failure: Cell::new(None),
        })
    }

    /// The batch of this number. A fixed loss has only one, which is made once.
    pub fn draw(&self, number: usize) -> Drawn<B> {
        let mut last = self.last.borrow_mut();
        last.take_if(|(known, batch)| *known != number || batch.is_none());
        let make = || (self.objective.batch)(number).map_err(|error| self.failure.set(Some(error)));
        last.get_or_insert_with(|| (number, make().ok().map(Rc::new))).1.clone()
    }

    pub fn draw_chosen(&self) -> Drawn<B> {
        self.draw(self.chosen.get())
    }

    /// For `Fit`'s `redraw`, which repeats a draw by repeating the generator.
    pub fn draw_by(&self, generator: &mut Generator) -> Drawn<B> {
        self.draw((generator.next_u32() >> 2) as usize)
    }

    /// The loss on batch 0, outside any run.
    pub fn first_loss(&self, model: &M) -> Result<T, E> {
        (self.objective.loss)(model, &(self.objective.batch)(0)?.0)
    }

    /// One evaluation: the loss, and the samples that it is the mean of.
    pub fn loss(&self, model: &M, drawn: &Drawn<B>) -> Result<(T, usize), E> {
        let Some((batch, samples)) = drawn.as_deref() else {
            return Err(self
                .failure
                .take()
                .expect("a failed draw leaves its error, which ends the race"));
        };
        Ok(((self.objective.loss)(model, batch)?, *samples))
    }
}
