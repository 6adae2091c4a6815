use std::fmt::{Debug, Display, Formatter};

use nltgcr_core::{Kind, Peers, Problem};

use crate::World;

/// A closure failed on some rank. Every rank gets this error from the same evaluation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RankError<E> {
    /// The lowest rank that failed.
    pub rank: usize,
    /// This rank's own error, if it had one.
    pub cause: Option<E>,
}

impl<E: Display> Display for RankError<E> {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "rank {} failed", self.rank)?;
        self.cause.iter().try_for_each(|cause| write!(formatter, "; on this rank, {cause}"))
    }
}

impl<E: Debug + Display> std::error::Error for RankError<E> {}

/// Makes a problem on local slices one problem on [`Sharded`](crate::Sharded) vectors.
///
/// An objective returns its rank's part of the value, and the parts are added. A failure on one
/// rank becomes a [`RankError`] on all. Both take one small all-reduce an evaluation. A closure
/// that talks to other ranks must finish doing so before it returns an error.
#[derive(Debug)]
pub struct Synchronized<'a, P> {
    world: &'a World,
    problem: P,
    message: Vec<f64>,
}

impl<'a, P> Synchronized<'a, P> {
    /// Wraps this rank's part of the problem.
    pub fn new(world: &'a World, problem: P) -> Self {
        Self { world, problem, message: vec![0.0; 1 + world.size()] }
    }

    fn agree<E>(&mut self, result: Result<f64, E>) -> Result<f64, RankError<E>> {
        self.message.fill(0.0);
        match result {
            Ok(value) => self.message[0] = value,
            Err(_) => self.message[1 + self.world.rank()] = 1.0,
        }
        self.world.sum(&mut self.message);
        match self.message[1..].iter().position(|&failed| failed > 0.0) {
            Some(rank) => Err(RankError { rank, cause: result.err() }),
            None => Ok(self.message[0]),
        }
    }
}

impl<V, P: Problem<V>> Problem<V> for Synchronized<'_, P> {
    type Error = RankError<P::Error>;

    fn kind(&self) -> Kind {
        self.problem.kind()
    }

    fn evaluate(&mut self, x: &V, out: &mut V) -> Result<f64, Self::Error> {
        let result = self.problem.evaluate(x, out);
        self.agree(result)
    }

    fn product(&mut self, x: &V, direction: &V, out: &mut V) -> Option<Result<(), Self::Error>> {
        let result = self.problem.product(x, direction, out)?;
        Some(self.agree(result.map(|()| 0.0)).map(drop))
    }

    fn precondition(&mut self, residual: &V, out: &mut V) -> Option<Result<(), Self::Error>> {
        let result = self.problem.precondition(residual, out)?;
        Some(self.agree(result.map(|()| 0.0)).map(drop))
    }
}
