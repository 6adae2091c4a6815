//! Data-parallel training, on whatever can sum a buffer over processes.

use crate::base::error::{Error, InputError};
use crate::base::noise;
use crate::base::peers::Peers;
use crate::problem::evaluator::{Answer, Evaluator, Facts, Purpose};
use crate::problem::terms::TermTable;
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
pub(super) struct Averaged<'a, V, E> {
    pub batch: &'a mut dyn Evaluator<V, E>,
    pub peers: &'a dyn Peers,
}

impl<V: Vector, E> Evaluator<V, E> for Averaged<'_, V, E> {
    /// One small message settles the failures, weights and value. A second sums the vector.
    fn evaluate(&mut self, x: &V, mut purpose: Purpose<V>) -> Answer<E> {
        let Some(result) = self.batch.evaluate(x, purpose.reborrow()).transpose() else {
            return Ok(None);
        };
        if let Purpose::InnerStep { .. } = purpose {
            return exchange(self.peers, result, &mut Vec::new()).map(Some);
        }
        let size = purpose.derivative().map_or(x.dimension(), |out| out.dimension());
        let fits = InputError::check_length("the gradient", x.dimension(), size);
        let result = result.and_then(|value| Ok(fits.map(|()| value)?));

        let Facts { samples, used, terms, .. } = self.batch.facts();
        let has_terms = terms.as_ref().is_some_and(|table| !table.terms.is_empty());
        // A rank without samples has no say, even if its mean is NaN.
        let weighted = |number: f64| if samples == 0 { 0.0 } else { samples as f64 * number };
        let mut header =
            vec![samples as f64, weighted(*result.as_ref().unwrap_or(&0.0)), has_terms.into()];
        header.extend(used.iter().map(|&used| f64::from(used)));
        exchange(self.peers, result, &mut header)?;
        used.iter_mut().zip(&header[3..]).for_each(|(used, &ranks)| *used = ranks > 0.0);
        if let Some(out) = purpose.derivative() {
            sum_shares(self.peers, out, |entry| weighted(entry) / header[0]);
        }
        let mean = header[1] / header[0];
        if header[2] == 0.0 {
            return Ok(Some(mean));
        }
        average_terms(self.peers, terms, |value| weighted(value) / header[0]).map(Some)
    }

    fn facts(&mut self) -> Facts<'_> {
        self.batch.facts()
    }
}

/// Replaces the last evaluation's terms by the sum of every rank's `share` of them, and returns its loss.
fn average_terms<E>(
    peers: &dyn Peers,
    table: Option<&mut TermTable>,
    share: impl Fn(f64) -> f64,
) -> Result<f64, Error<E>> {
    let mut none = TermTable::default();
    let table = table.unwrap_or(&mut none);
    let mut sample = table.samples.pop().unwrap_or_default();
    let present = table
        .terms
        .iter()
        .zip(&sample.values)
        .map(|(term, value)| value.and(Some((&term.name, term.given))));
    let description = format!("{:?}", present.collect::<Vec<_>>());
    let fingerprint = description
        .bytes()
        .zip(noise::uniform(0))
        .map(|(byte, weight)| f64::from(byte) * weight)
        .sum();
    agree(peers, Ok::<_, Error<E>>(()), [fingerprint, 0.0, 0.0, 0.0]).map_err(|_| {
        InputError::unsuited("data-parallel training", "the same terms on every rank")
    })?;

    let mut numbers: Vec<f64> =
        sample.values.iter().flatten().chain([&sample.rest]).map(|&value| share(value)).collect();
    peers.sum(&mut numbers);
    sample
        .values
        .iter_mut()
        .flatten()
        .chain([&mut sample.rest])
        .zip(numbers)
        .for_each(|(own, mean)| *own = mean);
    let loss = table.weighted(&sample);
    table.samples.push(sample);
    Ok(loss)
}

/// Replaces each entry by the sum of every rank's `share` of it.
fn sum_shares<V: Vector>(peers: &dyn Peers, vector: &mut V, share: impl Fn(f64) -> f64) {
    let shares = vector.entries().into_iter().map(share);
    if vector.precision() == Precision::F32 {
        let mut shares: Vec<f32> = shares.map(|share| share as f32).collect();
        peers.sum_f32(&mut shares);
        vector.assign(&mut shares.into_iter().map(f64::from));
    } else {
        let mut shares: Vec<f64> = shares.collect();
        peers.sum(&mut shares);
        vector.assign(&mut shares.into_iter());
    }
}
