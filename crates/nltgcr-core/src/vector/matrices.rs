//! The matrices that a method keeps besides its vectors.

use std::sync::{Mutex, PoisonError};

use super::blocks::copied::Copied;
use super::blocks::interface::{BlockSet, Blocks};
use super::blocks::tiling::Tiling;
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

    /// Zero blocks beside `x`.
    pub fn of_blocks(x: &V, tiling: Tiling) -> Self
    where
        V: Vector,
    {
        let blocks = x.block_matrices(&tiling).unwrap_or_else(|| Box::new(Copied::new(&tiling)));
        Self { dense: Vec::new(), blocks: Some((tiling, Mutex::new(blocks))) }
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
        let in_a_set = self.blocks.as_ref().map_or(0, |(tiling, _)| tiling.entries());
        self.dense.len() + BlockSet::ALL.len() * in_a_set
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

impl<V> std::fmt::Debug for Matrices<V> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Matrices").field("count", &self.count()).finish()
    }
}
