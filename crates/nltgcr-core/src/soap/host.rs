//! A [`Stack`] in main memory, multiplied by faer.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::stack::Stack;
use crate::algebra::dense::dot;

#[derive(Clone, Debug)]
pub struct HostStack {
    pub entries: Vec<f64>,
    pub shape: [usize; 3],
}

impl HostStack {
    fn matrices(&self) -> impl Iterator<Item = MatRef<'_, f64>> {
        let [_, rows, columns] = self.shape;
        let matrices = self.entries.chunks(rows * columns);
        matrices.map(move |entries| MatRef::from_row_major_slice(entries, rows, columns))
    }

    /// A stack of this shape, with each of its matrices written by `fill` from one of `sources`.
    fn build<T>(
        shape @ [count, rows, columns]: [usize; 3],
        sources: impl Iterator<Item = T>,
        fill: impl Fn(MatMut<f64>, T),
    ) -> Self {
        let mut entries = vec![0.0; count * rows * columns];
        for (matrix, source) in entries.chunks_mut(rows * columns).zip(sources) {
            fill(MatMut::from_row_major_slice_mut(matrix, rows, columns), source);
        }
        Self { entries, shape }
    }

    fn zip_with(&self, other: &Self, entry: impl Fn(f64, f64) -> f64) -> Self {
        let pairs = self.entries.iter().zip(&other.entries);
        Self { entries: pairs.map(|(&own, &other)| entry(own, other)).collect(), shape: self.shape }
    }
}

impl Stack for HostStack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn like(&self, entries: &[f64], shape: [usize; 3]) -> Self {
        Self { entries: entries.to_vec(), shape }
    }

    fn entries(&self) -> Vec<f64> {
        self.entries.clone()
    }

    fn transposed(&self) -> Self {
        let [count, rows, columns] = self.shape;
        Self::build([count, columns, rows], self.matrices(), |mut out, own| {
            out.copy_from(own.transpose());
        })
    }

    fn times(&self, other: &Self) -> Self {
        let shape = [self.shape[0], self.shape[1], other.shape[2]];
        Self::build(shape, self.matrices().zip(other.matrices()), |out, (left, right)| {
            matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
        })
    }

    fn regrouped(&self, count: usize, rows: usize) -> Self {
        let (mut entries, columns) = (self.entries.clone(), self.shape[2]);
        entries.resize(count * rows * columns, 0.0);
        Self { entries, shape: [count, rows, columns] }
    }

    fn mix(&self, own: f64, weight: f64, other: &Self) -> Self {
        self.zip_with(other, |a, b| own * a + weight * b)
    }

    fn squared(&self) -> Self {
        self.zip_with(self, |a, b| a * b)
    }

    fn over_root(&self, squares: &Self, epsilon: f64) -> Self {
        self.zip_with(squares, |entry, square| entry / (square.sqrt() + epsilon))
    }

    fn clipped(&self, limit: f64) -> Self {
        self.mix((limit / dot(&self.entries, &self.entries).sqrt()).min(1.0), 0.0, self)
    }
}
