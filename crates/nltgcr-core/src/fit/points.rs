//! The points of a fixed loss, which may be drawn anew as a run goes on.

use rand::SeedableRng;

use super::snapshot::Snapshot;
use crate::base::error::InputError;
use crate::base::stored::stored;
use crate::base::{noise, settings};
use crate::train::model::Model;

/// The generator that a `Fit` hands to the closures that draw its data. It is one of [`rand`]'s.
pub type Generator = rand::rngs::Xoshiro256PlusPlus;

pub(super) type Draw<'a, View, P> = Box<dyn FnMut(&View, &mut Generator) -> P + 'a>;

/// Seeds the framework for one draw, since a closure may as well use its generator.
pub(super) fn generator(model: &impl Model, [seed, rank, number]: [u64; 3]) -> Generator {
    let seed = noise::mix(noise::mix(seed, rank), number);
    model.seed(noise::mix(seed, 0));
    Generator::seed_from_u64(seed)
}

stored! {
    #[derive(Default)]
    pub struct Draws {
        count as "draws": u64,
        /// The evaluations at which the next points are due.
        next as "next_draw": usize,
    } scratch {
        /// The model when the present points were drawn. They cannot be saved, but can be drawn
        /// again from this.
        at: Option<Snapshot>,
    }
}

impl Draws {
    pub fn snapshot(&mut self) -> &mut Option<Snapshot> {
        &mut self.at
    }
}

pub(super) struct Points<'a, View: ?Sized, P> {
    /// `None` until they are drawn.
    present: Option<P>,
    /// With the evaluations from one draw to the next.
    redraw: Option<(usize, Draw<'a, View, P>)>,
    draws: Draws,
}

impl<'a, View: ?Sized, P> Points<'a, View, P> {
    pub fn fixed(points: P) -> Self {
        Self { present: Some(points), redraw: None, draws: Draws::default() }
    }

    pub fn redrawn(period: usize, draw: Draw<'a, View, P>) -> Self {
        Self { present: None, redraw: Some((period, draw)), draws: Draws::default() }
    }

    pub fn are_redrawn(&self) -> bool {
        self.redraw.is_some()
    }

    pub fn check(&self) -> Result<(), InputError> {
        settings::at_least_one("period", self.redraw.as_ref().map_or(1, |(period, _)| *period))
    }

    pub fn draws(&self) -> &Draws {
        &self.draws
    }

    pub fn resume(&mut self, draws: Draws) {
        self.draws = draws;
        self.present.take_if(|_| self.redraw.is_some());
    }

    /// Makes the next points due at once.
    pub fn use_up(&mut self) {
        self.draws.next = 0;
    }

    /// Draws new points if they are due after so many evaluations, and says whether it did.
    pub fn draw_if_due(
        &mut self,
        evaluations: usize,
        model: &impl Model<View = View>,
        [seed, rank]: [u64; 2],
    ) -> Result<bool, InputError> {
        let Some((period, draw)) = self.redraw.as_mut().filter(|_| evaluations >= self.draws.next)
        else {
            return Ok(false);
        };
        let (count, next) = (self.draws.count + 1, evaluations.saturating_add(*period));
        let at = Some(Snapshot::of(model)?);
        self.present = Some(draw(model.view(), &mut generator(model, [seed, rank, count])));
        self.draws = Draws { count, next, at };
        Ok(true)
    }

    /// The present points. After a load they are drawn again, at the weights that they were drawn at.
    pub fn present(
        &mut self,
        model: &mut impl Model<View = View>,
        [seed, rank]: [u64; 2],
    ) -> Result<&P, InputError> {
        if let (None, Some((_, draw)), Some(at)) = (&self.present, &mut self.redraw, &self.draws.at)
        {
            let key = [seed, rank, self.draws.count];
            self.present =
                Some(at.lend(model, |model| draw(model.view(), &mut generator(model, key)))?);
        } else if self.present.is_none() {
            self.draw_if_due(0, model, [seed, rank])?;
        }
        self.present.as_ref().ok_or(InputError::unsuited("`Fit`", "the points that it had drawn"))
    }
}
