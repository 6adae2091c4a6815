//! The vectors that a solver owns.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::matrices::Matrices;
use super::pass::{Pass, Slot};
use super::scalar::Precision;
use super::shards::Shards;
use super::traits::Vector;
use crate::base::error::InputError;
use crate::base::noise;
use crate::base::peers::{Peers, follow_first};

const DISTINCT: &str = "solvers name distinct slots of their own";

/// Numbered vectors, with the operations on them held back until a result is needed. Solvers can
/// therefore write one formula a line, and still get one fused pass.
#[derive(Debug)]
pub(crate) struct Workspace<V> {
    vectors: Vec<V>,
    pass: Pass,
    pub matrices: Matrices<V>,
    pub precision: Precision,
    pub dimension: usize,
    /// Each rank's part of the dimension, if the vectors are distributed.
    shard_lengths: Vec<usize>,
    /// Passes that returned inner products: the host reads of a GPU, the all-reduces of MPI.
    pub reductions: usize,
    /// The ranks that each hold a copy of these vectors, in data-parallel training. A `Solver`
    /// never has any, and stays unwind safe.
    replicas: AssertUnwindSafe<Option<Arc<dyn Peers>>>,
}

impl<V: Vector> Workspace<V> {
    /// Zero vectors like `template`, but for a placeholder at `guest`, where one will be lent.
    pub fn new(template: &V, slots: usize, guest: Slot) -> Self {
        let make = |slot| if slot == guest { template.placeholder() } else { template.zeros() };
        Self {
            vectors: (0..slots).map(make).collect(),
            pass: Pass::for_slots(slots),
            matrices: Matrices::none(),
            precision: template.precision(),
            dimension: template.dimension(),
            shard_lengths: template.shards().map_or(Vec::new(), |shards| shards.lengths.to_vec()),
            reductions: 0,
            replicas: AssertUnwindSafe(None),
        }
    }

    /// Adds vectors until there are `count`.
    pub fn grow_to(&mut self, count: usize, like: Slot) {
        if self.vectors.len() < count {
            self.flush();
            self.pass = Pass::for_slots(count);
        }
        while self.vectors.len() < count {
            self.vectors.push(self.vectors[like].zeros());
        }
    }

    pub fn replicas(&self) -> Option<Arc<dyn Peers>> {
        self.replicas.0.clone()
    }

    pub fn set_replicas(&mut self, replicas: Option<Arc<dyn Peers>>) {
        self.replicas.0 = replicas;
    }

    /// Gives every rank the first one's numbers, where they were not computed by a pass.
    pub fn agree_on(&self, numbers: &mut [f64]) {
        self.replicas.iter().for_each(|replicas| follow_first(&**replicas, numbers));
    }

    pub fn slots(&self) -> usize {
        self.vectors.len()
    }

    /// Whether a vector can join a pass with these. Every rank gets the same answer.
    pub fn check_fits(&self, what: &'static str, vector: &V) -> Result<(), InputError> {
        InputError::check_length(what, self.dimension, vector.dimension())?;
        let lengths = vector.shards().into_iter().flat_map(|shards| shards.lengths);
        self.shard_lengths.iter().zip(lengths).try_for_each(|(&expected, &found)| {
            InputError::check_length("one rank's shard", expected, found)
        })
    }

    /// Fills a vector with noise that does not depend on how the vector is distributed.
    pub fn randomize(&mut self, slot: Slot, seed: u64) {
        let vector = self.get_mut(slot);
        let offset = vector.shards().map_or(0, Shards::offset);
        vector.assign(&mut noise::uniform_from(seed, offset as u64));
    }

    /// Adds a vector at the end.
    pub fn push(&mut self, vector: V) {
        self.vectors.push(vector);
    }

    /// `target = sum of coefficient * vector`. The target may be among the terms.
    pub fn set(&mut self, target: Slot, terms: impl IntoIterator<Item = (f64, Slot)>) {
        self.pass.combine(target, terms);
    }

    /// Adds inner products to the pass. Collect them with [`answers`](Self::answers) before any
    /// later pass runs.
    pub fn ask(&mut self, pairs: impl IntoIterator<Item = (Slot, Slot)>) -> Range<usize> {
        let start = self.pass.dots();
        pairs.into_iter().for_each(|(left, right)| self.pass.dot(left, right));
        start..self.pass.dots()
    }

    pub fn answers(&mut self, question: Range<usize>) -> &[f64] {
        if self.pass.dots() > 0 {
            self.flush();
        }
        self.pass.results.get(question).unwrap_or_default()
    }

    /// The answer to a question of one inner product, or 0 if it asked for none.
    pub fn answer(&mut self, question: Range<usize>) -> f64 {
        self.answers(question).first().copied().unwrap_or(0.0)
    }

    /// [`answers`](Self::answers), copied out so that they can be coefficients.
    pub fn answers_into(&mut self, question: Range<usize>, list: &mut Vec<f64>) {
        list.clear();
        list.extend_from_slice(self.answers(question));
    }

    pub fn dots<const N: usize>(&mut self, pairs: [(Slot, Slot); N]) -> [f64; N] {
        let question = self.ask(pairs);
        let answers = self.answers(question);
        std::array::from_fn(|index| answers[index])
    }

    pub fn dot(&mut self, left: Slot, right: Slot) -> f64 {
        self.dots([(left, right)])[0]
    }

    pub fn norm(&mut self, slot: Slot) -> f64 {
        self.dot(slot, slot).sqrt()
    }

    /// The root of a vector's squared norm. If the squares may have underflowed, it measures
    /// again at a larger scale, so that a tiny residual is never taken for zero.
    pub fn root(&mut self, slot: Slot, squared: f64) -> f64 {
        if !(self.precision == Precision::F64 && squared < 1e-290) {
            return squared.sqrt();
        }
        // Scaling by a power of two and back changes no bit.
        let scale = 2f64.powi(600);
        self.set(slot, [(scale, slot)]);
        let question = self.ask([(slot, slot)]);
        self.set(slot, [(scale.recip(), slot)]);
        self.answers(question)[0].sqrt() / scale
    }

    /// [`Blocks::transform`](super::Blocks::transform), from one slot to another.
    pub fn transform(&mut self, factor: usize, transposed: bool, source: Slot, target: Slot) {
        self.flush();
        let [source, target] = self.vectors.get_disjoint_mut([source, target]).expect(DISTINCT);
        self.matrices.blocks().1.transform(factor, transposed, source, target);
    }

    /// [`Blocks::accumulate`](super::Blocks::accumulate), from a slot.
    pub fn accumulate(&mut self, sum: usize, keep: f64, source: Slot) {
        self.flush();
        self.matrices.blocks().1.accumulate(sum, keep, &self.vectors[source]);
    }

    /// [`Matrices::retile`], beside the vector in a slot.
    #[cfg(feature = "checkpoint")]
    pub fn retile(&mut self, beside: Slot, tiling: super::blocks::tiling::Tiling) {
        self.matrices.retile(&self.vectors[beside], tiling);
    }

    pub fn flush(&mut self) {
        if !self.pass.is_empty() {
            self.reductions += usize::from(self.pass.dots() > 0);
            self.pass.zero_results();
            V::run(&mut self.vectors, &mut self.pass);
            // Two devices can round a sum differently, and every branch depends on these numbers.
            if let Some(replicas) = self.replicas.as_deref().filter(|_| self.pass.dots() > 0) {
                follow_first(replicas, self.pass.results_mut());
            }
            self.pass.clear();
        }
    }

    pub fn swap(&mut self, left: Slot, right: Slot) {
        // Held-back operations on other vectors can go on waiting, and join the next pass.
        if self.pass.names(left) || self.pass.names(right) {
            self.flush();
        }
        self.vectors.swap(left, right);
    }

    /// Trades the vector in `slot` for one from outside.
    pub fn exchange(&mut self, slot: Slot, outsider: &mut V) {
        std::mem::swap(self.get_mut(slot), outsider);
    }

    /// Runs `work` with an outsider in `slot`, and gives it back even if a user's closure panics.
    pub fn lend<R>(
        &mut self,
        slot: Slot,
        outsider: &mut V,
        work: impl FnOnce(&mut Self) -> R,
    ) -> R {
        self.exchange(slot, outsider);
        let result = catch_unwind(AssertUnwindSafe(|| work(self)));
        self.exchange(slot, outsider);
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// A vector that no held-back operation writes.
    pub fn get(&self, slot: Slot) -> &V {
        &self.vectors[slot]
    }

    pub fn get_mut(&mut self, slot: Slot) -> &mut V {
        self.flush();
        &mut self.vectors[slot]
    }

    pub fn get_many<const N: usize>(&mut self, slots: [Slot; N]) -> [&mut V; N] {
        self.flush();
        self.vectors.get_disjoint_mut(slots).expect(DISTINCT)
    }
}
