//! One side of a tensor: the covariance of its gradients, and that matrix's eigenvectors.
//!
//! Each matrix here is block diagonal, and stored as a stack of its blocks. The last block is
//! padded with zeros.

use faer::MatRef;

use super::config::{SoapConfig, SoapVariant};
use super::stack::Stack;
use crate::algebra::dense::Eigen;

/// The inverse in the KL variant takes this share of the mean eigenvalue as a floor.
const DAMPING: f64 = 0.01;
/// A vector adds one direction a step to its covariance, which cannot fill a larger block.
const VECTOR_BLOCK: usize = 64;

/// Where a side's matrices stand in a product with the tensor.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    /// B X on the left, and X B' on the right.
    pub fn apply<S: Stack>(self, blocks: &S, x: &S) -> S {
        let ([count, order, _], [_, rows, _]) = (blocks.shape(), x.shape());
        match self {
            Self::Left if count == 1 => blocks.times(x),
            Self::Left => blocks.times(&x.regrouped(count, order)).regrouped(1, rows),
            Self::Right if count == 1 => x.times(&blocks.transposed()),
            Self::Right => Self::Left.apply(blocks, &x.transposed()).transposed(),
        }
    }

    /// The sides of a matrix of this shape, with their lengths. A single row has no left one.
    pub fn all_of([_, rows, columns]: [usize; 3]) -> impl Iterator<Item = (Self, usize)> {
        (rows > 1).then_some((Self::Left, rows)).into_iter().chain([(Self::Right, columns)])
    }
}

/// For each side of a matrix of this shape, its length and the fewest equal blocks that cover it.
pub fn blocks_of(
    shape @ [_, rows, _]: [usize; 3],
    config: &SoapConfig,
) -> impl Iterator<Item = (usize, [usize; 3])> + use<> {
    let limit = if rows == 1 { config.block.min(VECTOR_BLOCK) } else { config.block };
    Side::all_of(shape).map(move |(_, length)| {
        let count = length.div_ceil(limit);
        (length, [count, length.div_ceil(count), length.div_ceil(count)])
    })
}

#[derive(Clone, Debug)]
pub struct Basis<S> {
    /// L or R.
    pub covariance: S,
    /// Q'. Its rows are the eigenvectors.
    pub rotation: S,
    /// In the KL variant, the rotation with each row over the root of its eigenvalue.
    pub whitening: Option<S>,
}

impl<S: Stack> Basis<S> {
    /// No covariance yet, and the identity as a basis.
    pub fn new(beside: &S, (length, shape): (usize, [usize; 3]), config: &SoapConfig) -> Self {
        let [count, order, _] = shape;
        let mut entries = vec![0.0; count * order * order];
        let covariance = beside.like(&entries, shape);
        (0..length).for_each(|row| entries[row * order + row % order] = 1.0);
        let identity = || beside.like(&entries, shape);
        let whitening = (config.variant == SoapVariant::Kl).then(identity);
        Self { covariance, rotation: identity(), whitening }
    }

    /// Averages G G' into the left side's covariance, or G' G into the right one's.
    pub fn gather(&mut self, side: Side, gradient: &S, decay: f64) {
        let [count, order, _] = self.covariance.shape();
        let turned = (side == Side::Right).then(|| gradient.transposed());
        let rows = turned.as_ref().unwrap_or(gradient);
        let grouped = (count > 1).then(|| rows.regrouped(count, order));
        let rows = grouped.as_ref().unwrap_or(rows);
        self.covariance = self.covariance.mix(decay, 1.0 - decay, &rows.times(&rows.transposed()));
    }

    /// Takes the covariance's eigenvectors as the basis, and returns the old one. A block that is
    /// zero, or whose decomposition fails, keeps its own.
    pub fn renew(&mut self, length: usize) -> S {
        let shape @ [_, order, _] = self.covariance.shape();
        let (covariance, mut rotation) = (self.covariance.entries(), self.rotation.entries());
        let (mut eigenvalues, mut eigen) = (vec![0.0; length], Eigen::default());
        let blocks = covariance.chunks(order * order).zip(rotation.chunks_mut(order * order));
        for ((block, rotation), eigenvalues) in blocks.zip(eigenvalues.chunks_mut(order)) {
            let size = eigenvalues.len();
            let block =
                MatRef::from_row_major_slice(block, order, order).submatrix(0, 0, size, size);
            if block.norm_max() > 0.0
                && let Some((values, vectors)) = eigen.decompose(block)
            {
                eigenvalues.copy_from_slice(values);
                for (row, vector) in rotation.chunks_mut(order).zip(vectors.col_iter()) {
                    row.iter_mut().zip(vector.iter()).for_each(|(entry, new)| *entry = *new);
                }
            }
        }
        let renewed = self.rotation.like(&rotation, shape);
        if let Some(whitening) = &mut self.whitening {
            whiten(&mut rotation, order, &eigenvalues);
            *whitening = renewed.like(&rotation, shape);
        }
        std::mem::replace(&mut self.rotation, renewed)
    }
}

/// Divides each row by the root of its eigenvalue over their mean. Only the product of the two
/// sides' scales has a meaning, so neither carries one.
fn whiten(rows: &mut [f64], order: usize, eigenvalues: &[f64]) {
    let mean = eigenvalues.iter().sum::<f64>() / eigenvalues.len() as f64;
    for (row, eigenvalue) in rows.chunks_mut(order).zip(eigenvalues) {
        let share = if mean > 0.0 { eigenvalue.max(0.0) / mean } else { 1.0 };
        row.iter_mut().for_each(|entry| *entry /= (share + DAMPING).sqrt());
    }
}
