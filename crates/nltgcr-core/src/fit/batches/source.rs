//! Where batches come from, and a run's position among them.

use rand::seq::SliceRandom;

use crate::base::error::InputError;
use crate::base::stored::stored;
use crate::fit::points::{Generator, generator};
use crate::train::model::Model;

/// Keeps the seeds of epochs apart from those of batches.
const EPOCH_SEEDS: u64 = 1 << 63;

stored! {
    /// The place of a batch.
    #[derive(Copy, Default, PartialEq, PartialOrd)]
    pub struct Position {
        epoch: usize,
        /// Within its epoch.
        index: usize,
        /// Within the run.
        number: usize,
    }
}

/// The batches of a run, in order.
pub struct Batches<'a, P> {
    source: Source<'a, P>,
    /// Of the batch that the next step takes.
    position: Position,
    /// That batch, once it has been made. It stays until a step on it has succeeded.
    present: Option<P>,
}

#[allow(clippy::type_complexity, reason = "an alias would only hide its arguments")]
enum Source<'a, P> {
    Numbered(Box<dyn FnMut(usize, &mut Generator) -> P + 'a>),
    /// With the place of the next batch, if an epoch is open.
    Epochs(Box<dyn Epochs<P> + 'a>, Option<Position>),
}

/// A closure and the iterator that it last made. A boxed closure that returned a boxed iterator would
/// make `Fit` invariant in its lifetime.
trait Epochs<P> {
    fn open(&mut self, epoch: usize, generator: &mut Generator);

    fn batches(&mut self) -> &mut dyn Iterator<Item = P>;
}

impl<F: FnMut(usize, &mut Generator) -> I, I: IntoIterator> Epochs<I::Item>
    for (F, Option<I::IntoIter>)
{
    fn open(&mut self, epoch: usize, generator: &mut Generator) {
        // The last one may hold a copy of all the data.
        self.1 = None;
        self.1 = Some(self.0(epoch, generator).into_iter());
    }

    fn batches(&mut self) -> &mut dyn Iterator<Item = I::Item> {
        self.1.as_mut().expect("an epoch has been opened")
    }
}

impl<'a, P> Batches<'a, P> {
    /// Each batch is made from its number.
    pub fn numbered(make: impl FnMut(usize, &mut Generator) -> P + 'a) -> Self {
        Self::of(Source::Numbered(Box::new(make)))
    }

    /// Each epoch's batches are made from its number.
    pub fn in_epochs<I>(make: impl FnMut(usize, &mut Generator) -> I + 'a) -> Self
    where
        I: IntoIterator<Item = P, IntoIter: 'a>,
    {
        Self::of(Source::Epochs(Box::new((make, None)), None))
    }

    fn of(source: Source<'a, P>) -> Self {
        Self { source, position: Position::default(), present: None }
    }

    pub(crate) fn position(&self) -> Position {
        self.position
    }

    pub(crate) fn resume(&mut self, position: Position) {
        (self.position, self.present) = (position, None);
    }

    /// The batches in the first epoch. If its iterator cannot say, and they are not `known`, it is
    /// gone through. It is made in any case, since a loader may shuffle by how often it has been asked.
    pub(crate) fn epoch_length(
        &mut self,
        known: Option<usize>,
        model: &impl Model,
        [seed, rank]: [u64; 2],
    ) -> Result<usize, InputError> {
        let no_end =
            InputError::unsuited("`with_epochs`", "batches that come in epochs, each with an end");
        let Source::Epochs(epochs, next) = &mut self.source else { return Err(no_end) };
        epochs.open(0, &mut generator(model, [seed, rank, EPOCH_SEEDS]));
        *next = None;
        let epoch = epochs.batches();
        match (known, epoch.size_hint()) {
            (Some(length), _) => Ok(length),
            (_, (usize::MAX, None)) => Err(no_end),
            (_, (least, Some(most))) if least == most => Ok(least),
            _ => Ok(epoch.count()),
        }
    }

    /// The batch that the next step takes.
    pub(crate) fn present(&mut self, model: &impl Model, key: [u64; 2]) -> Result<&P, InputError> {
        if self.present.is_none() {
            let (batch, position) = self.make(self.position, model, key)?;
            (self.present, self.position) = (Some(batch), position);
        }
        Ok(self.present.as_ref().expect("it has just been made"))
    }

    /// Goes on to the next batch, and returns the present one with its place.
    pub(crate) fn advance(&mut self) -> Option<(P, Position)> {
        let left @ Position { epoch, index, number } = self.position;
        self.position = Position { epoch, index: index + 1, number: number + 1 };
        self.present.take().map(|batch| (batch, left))
    }

    /// The batch at this place, or the first of the next epoch if that one has ended.
    pub(crate) fn make(
        &mut self,
        mut wanted: Position,
        model: &impl Model,
        [seed, rank]: [u64; 2],
    ) -> Result<(P, Position), InputError> {
        let of_batch = |number: usize| generator(model, [seed, rank, number as u64]);
        let (epochs, open) = match &mut self.source {
            Source::Numbered(make) => {
                return Ok((make(wanted.number, &mut of_batch(wanted.number)), wanted));
            }
            Source::Epochs(epochs, open) => (epochs, open),
        };
        open.take_if(|next| *next > wanted);
        loop {
            // No epoch is left out, for the sake of a loader that shuffles by its count.
            for epoch in open.map_or(0, |next| next.epoch + 1)..=wanted.epoch {
                epochs.open(epoch, &mut generator(model, [seed, rank, EPOCH_SEEDS + epoch as u64]));
                *open = Some(Position { epoch, ..Position::default() });
            }
            let (batches, next) = (epochs.batches(), open.get_or_insert_default());
            // The seed is for an iterator that draws as it goes, as one that augments does.
            let mut draw = |index: usize| {
                of_batch(wanted.number - (wanted.index - index));
                batches.next()
            };
            match (next.index..=wanted.index).map(&mut draw).last().flatten() {
                Some(batch) => {
                    *next =
                        Position { index: wanted.index + 1, number: wanted.number + 1, ..wanted };
                    return Ok((batch, wanted));
                }
                None if wanted.index == 0 => {
                    *open = None;
                    return Err(InputError::unsuited("`Fit`", "at least one batch in every epoch"));
                }
                None => wanted = Position { epoch: wanted.epoch + 1, index: 0, ..wanted },
            }
        }
    }
}

impl Batches<'_, Vec<i64>> {
    /// The numbers of so many rows, shuffled for each epoch, in batches of at most this size. Their
    /// sizes differ by one at most, so that no batch is a small remainder.
    pub fn of_rows(rows: usize, batch_size: usize) -> Self {
        let count = if batch_size == 0 { 0 } else { rows.div_ceil(batch_size) };
        Self::in_epochs(move |_, generator| {
            let mut order: Vec<i64> = (0..).take(rows).collect();
            order.shuffle(generator);
            (0..count)
                .map(move |batch| order[batch * rows / count..(batch + 1) * rows / count].to_vec())
        })
    }
}
