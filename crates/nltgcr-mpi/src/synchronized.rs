use nltgcr_core::{Kind, Problem};

use crate::error::RankError;
use crate::world::World;

/// Makes a problem on local slices one problem on [`Sharded`](crate::Sharded) vectors.
///
/// An objective returns its rank's part of the value, and the parts are added. A failure on one
/// rank becomes a [`RankError`] on all. Both take one small all-reduce an evaluation. A closure
/// that talks to other ranks must finish doing so before it returns an error.
#[derive(Debug)]
pub struct Synchronized<'a, P> {
    world: &'a World,
    problem: P,
}

impl<'a, P> Synchronized<'a, P> {
    /// Wraps this rank's part of the problem.
    pub fn new(world: &'a World, problem: P) -> Self {
        Self { world, problem }
    }
}

// Users hand it to a solver as a `Problem`, so it must forward every method that one has.
#[deny(clippy::missing_trait_methods)]
impl<V, P: Problem<V>> Problem<V> for Synchronized<'_, P> {
    type Error = RankError<P::Error>;

    fn kind(&self) -> Kind {
        self.problem.kind()
    }

    fn evaluate(&mut self, x: &V, out: &mut V) -> Result<f64, Self::Error> {
        let result = self.problem.evaluate(x, out);
        let mut value = *result.as_ref().unwrap_or(&0.0);
        self.world.agree_and_sum(result, &mut value).map(|_| value)
    }

    fn product(&mut self, x: &V, direction: &V, out: &mut V) -> Option<Result<(), Self::Error>> {
        let result = self.problem.product(x, direction, out)?;
        Some(self.world.agree(result))
    }

    fn precondition(&mut self, residual: &V, out: &mut V) -> Option<Result<(), Self::Error>> {
        let result = self.problem.precondition(residual, out)?;
        Some(self.world.agree(result))
    }
}
