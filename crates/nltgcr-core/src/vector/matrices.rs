//! The matrices that a method keeps besides its vectors.

use std::sync::{Mutex, PoisonError};

use super::blocks::interface::{BlockSet, Blocks};
use super::blocks::sets::blocks_by_copying;
use super::blocks::tiling::Tiling;
use super::layout::Layout;
use super::scalar::Precision;
use super::traits::Vector;

/// The lock is only there so that a solver can be shared between threads.
type Locked<V> = Mutex<Box<dyn Blocks<V>>>;

/// Most methods have none. They are too large to be part of a method's scalar state, which is
/// copied at every training step and stored as JSON.
pub struct Matrices<V> {
    /// A dense matrix on the host.
    pub dense: Vec<f64>,
    blocks: Option<(Tiling, Locked<V>)>,
}

impl<V> Matrices<V> {
    pub fn none() -> Self {
        Self { dense: Vec::new(), blocks: None }
    }

    /// Zero blocks of at most this order, beside `x`.
    pub fn of_blocks(x: &V, layout: &Layout, limit: usize) -> Self
    where
        V: Vector,
    {
        Self { dense: Vec::new(), blocks: Some(allocate(x, Tiling::new(layout, limit))) }
    }

    /// The most main memory that [`of_blocks`](Self::of_blocks) and a refresh of them need at once.
    pub fn bytes_of_blocks(x: &V, layout: &Layout, limit: usize) -> usize
    where
        V: Vector,
    {
        let (tiling, wide) = (Tiling::new(layout, limit), size_of::<f64>());
        let copy_to_refresh = BlockSet::ALL.len() * wide * tiling.entries();
        let own = if x.precision() == Precision::F32 { size_of::<f32>() } else { wide };
        let largest = tiling.tiles().iter().map(|tile| tile.size()).max().unwrap_or(0);
        // Two factors, two sums, and room for one tile.
        let kept = 2 * (own + wide) * tiling.entries() + wide * largest;
        copy_to_refresh + if x.is_in_main_memory() { kept } else { 0 }
    }

    #[cfg(feature = "checkpoint")]
    pub fn tiling(&self) -> Option<&Tiling> {
        self.blocks.as_ref().map(|(tiling, _)| tiling)
    }

    /// Replaces the blocks by zero ones of another tiling, beside `x`.
    #[cfg(feature = "checkpoint")]
    pub fn retile(&mut self, x: &V, tiling: Tiling)
    where
        V: Vector,
    {
        self.blocks = Some(allocate(x, tiling));
    }

    /// How many numbers they would hold under a tiling.
    pub fn count_with(&self, tiling: &Tiling) -> usize {
        self.dense.len() + BlockSet::ALL.len() * tiling.entries()
    }

    pub fn blocks(&mut self) -> (&Tiling, &mut dyn Blocks<V>) {
        let (tiling, blocks) = self.blocks.as_mut().expect("a method with a metric allocates it");
        (tiling, &mut **blocks.get_mut().unwrap_or_else(PoisonError::into_inner))
    }

    /// The shapes of the tensors that the blocks belong to.
    #[cfg(feature = "checkpoint")]
    pub fn tiles(&self) -> Vec<[usize; 2]> {
        self.blocks.iter().flat_map(|(tiling, _)| tiling.tiles()).map(|tile| tile.shape()).collect()
    }

    /// How many numbers they hold.
    pub fn count(&self) -> usize {
        self.blocks.as_ref().map_or(self.dense.len(), |(tiling, _)| self.count_with(tiling))
    }

    /// All of their numbers, exactly.
    pub fn entries(&self) -> Vec<f64> {
        let mut entries = self.dense.clone();
        entries.resize(self.count(), 0.0);
        if let Some((tiling, blocks)) = &self.blocks {
            let blocks = blocks.lock().unwrap_or_else(PoisonError::into_inner);
            let parts = entries[self.dense.len()..].chunks_mut(tiling.entries().max(1));
            parts.zip(BlockSet::ALL).for_each(|(part, set)| blocks.read(set, part));
        }
        entries
    }

    /// Takes back what [`entries`](Self::entries) gave.
    pub fn assign(&mut self, entries: &[f64]) {
        let (dense, rest) = entries.split_at(self.dense.len());
        self.dense.copy_from_slice(dense);
        if !rest.is_empty() {
            let (tiling, blocks) = self.blocks();
            let parts = rest.chunks(tiling.entries());
            parts.zip(BlockSet::ALL).for_each(|(part, set)| blocks.write(set, part));
        }
    }
}

fn allocate<V: Vector>(x: &V, tiling: Tiling) -> (Tiling, Locked<V>) {
    let blocks = x.block_matrices(&tiling).unwrap_or_else(|| blocks_by_copying(&tiling));
    (tiling, Mutex::new(blocks))
}

impl<V> std::fmt::Debug for Matrices<V> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Matrices").field("count", &self.count()).finish()
    }
}
