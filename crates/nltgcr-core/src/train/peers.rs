//! Data-parallel training, on whatever can sum a buffer over processes.

use crate::base::error::{Error, InputError};
use crate::base::peers::Peers;
use crate::problem::traits::{Batch, Kind, Problem};
use crate::vector::{Precision, Vector};

/// Sums `numbers` over the ranks, unless any has failed. Then all fail alike.
fn exchange<T, E>(
    peers: &dyn Peers,
    result: Result<T, Error<E>>,
    numbers: &mut Vec<f64>,
) -> Result<T, Error<E>> {
    let count = numbers.len();
    numbers
        .extend((0..peers.size()).map(|rank| f64::from(rank == peers.rank() && result.is_err())));
    peers.sum(numbers);
    match numbers.drain(count..).position(|failed| failed > 0.0) {
        Some(rank) => Err(Error::Rank { rank, cause: result.err().map(Box::new) }),
        None => result,
    }
}

/// How many numbers the ranks compare before a step.
pub(super) const FACTS: usize = 4;

/// Starts a step: no rank has failed, and all hold the same `facts`.
pub(super) fn agree<E>(
    peers: &dyn Peers,
    result: Result<(), Error<E>>,
    facts: [f64; FACTS],
) -> Result<(), Error<E>> {
    let mut table = vec![0.0; facts.len() * peers.size()];
    table[facts.len() * peers.rank()..][..facts.len()].copy_from_slice(&facts);
    exchange(peers, result, &mut table)?;
    let differs =
        |row: &[f64]| row.iter().zip(&table).any(|(own, first)| own.total_cmp(first).is_ne());
    if table.chunks(facts.len()).any(differs) {
        let needs = "the same weights, settings, step count and rate on every rank; seed and load them alike";
        return Err(InputError::Unsuited { method: "data-parallel training", needs }.into());
    }
    Ok(())
}

/// A batch whose evaluations are averaged over the peers.
pub(super) struct Averaged<'a, B: ?Sized> {
    pub batch: &'a mut B,
    pub peers: &'a dyn Peers,
}

impl<B: ?Sized> Averaged<'_, B> {
    /// One small message settles the failures, weights and value. A second sums the vector.
    fn average<V: Vector>(
        &mut self,
        result: Result<f64, B::Error>,
        out: &mut V,
        size: usize,
    ) -> Result<f64, Error<B::Error>>
    where
        B: Batch<V>,
    {
        let result = result.map_err(Error::Closure).and_then(|value| {
            InputError::check_length("the gradient", size, out.dimension())?;
            Ok(value)
        });
        let samples = self.batch.samples() as f64;
        // A rank without samples has no say, even if its mean is NaN.
        let weighted = |number: f64| if samples == 0.0 { 0.0 } else { samples * number };
        let mut header = vec![samples, weighted(*result.as_ref().unwrap_or(&0.0))];
        header.extend(self.batch.used().iter().map(|&used| f64::from(used)));
        exchange(self.peers, result, &mut header)?;
        self.batch
            .used()
            .iter_mut()
            .zip(&header[2..])
            .for_each(|(used, &ranks)| *used = ranks > 0.0);

        let shares = out.entries().into_iter().map(|entry| weighted(entry) / header[0]);
        if out.precision() == Precision::F32 {
            let mut shares: Vec<f32> = shares.map(|share| share as f32).collect();
            self.peers.sum_f32(&mut shares);
            out.assign(&mut shares.into_iter().map(f64::from));
        } else {
            let mut shares: Vec<f64> = shares.collect();
            self.peers.sum(&mut shares);
            out.assign(&mut shares.into_iter());
        }
        Ok(header[1] / header[0])
    }
}

impl<V: Vector, B: Batch<V> + ?Sized> Problem<V> for Averaged<'_, B> {
    type Error = Error<B::Error>;

    fn kind(&self) -> Kind {
        self.batch.kind()
    }

    fn evaluate(&mut self, x: &V, out: &mut V) -> Result<f64, Self::Error> {
        let result = self.batch.evaluate(x, out);
        self.average(result, out, x.dimension())
    }

    fn product(&mut self, x: &V, direction: &V, out: &mut V) -> Option<Result<(), Self::Error>> {
        let result = self.batch.product(x, direction, out)?.map(|()| 0.0);
        Some(self.average(result, out, x.dimension()).map(drop))
    }

    fn precondition(&mut self, residual: &V, out: &mut V) -> Option<Result<(), Self::Error>> {
        let result = self.batch.precondition(residual, out)?.map(|()| 0.0);
        Some(self.average(result, out, residual.dimension()).map(drop))
    }
}

impl<V: Vector, B: Batch<V> + ?Sized> Batch<V> for Averaged<'_, B> {
    fn inner_step(
        &mut self,
        rate: f64,
        x: &V,
        gradient: &V,
        next: &mut V,
    ) -> Option<Result<(), Self::Error>> {
        let result = self.batch.inner_step(rate, x, gradient, next)?;
        Some(exchange(self.peers, result.map_err(Error::Closure), &mut Vec::new()))
    }

    fn keeps_gradient(&self) -> bool {
        self.batch.keeps_gradient()
    }

    fn has_product(&self) -> bool {
        self.batch.has_product()
    }

    fn used(&mut self) -> &mut [bool] {
        self.batch.used()
    }
}
