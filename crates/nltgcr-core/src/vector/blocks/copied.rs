//! [`Blocks`] for a kind of vector that has none of its own: each product copies it to the host.

use super::host::blocks_on_host;
use super::interface::{BlockSet, Blocks};
use super::tiling::Tiling;
use crate::vector::scalar::Precision;
use crate::vector::traits::Vector;

pub struct Copied(Box<dyn Blocks<Vec<f64>>>);

impl Copied {
    pub fn new(tiling: &Tiling) -> Self {
        Self(blocks_on_host::<f64, _>(tiling))
    }
}

impl<V: Vector> Blocks<V> for Copied {
    fn transform(&mut self, factor: usize, transposed: bool, source: &V, target: &mut V) {
        let source = source.entries();
        let mut product = vec![0.0; source.len()];
        self.0.transform(factor, transposed, &source, &mut product);
        target.assign(&mut product.into_iter());
    }

    fn accumulate(&mut self, sum: usize, keep: f64, source: &V) {
        self.0.accumulate(sum, keep, &source.entries());
    }

    fn sum_precision(&self) -> Precision {
        self.0.sum_precision()
    }

    fn read(&self, set: BlockSet, entries: &mut [f64]) {
        self.0.read(set, entries);
    }

    fn write(&mut self, set: BlockSet, entries: &[f64]) {
        self.0.write(set, entries);
    }
}
