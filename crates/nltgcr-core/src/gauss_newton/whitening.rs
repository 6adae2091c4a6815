//! The coordinates in which a network's step is damped.
//!
//! A layer's inputs are nearly dependent, and its weights can differ vastly in their effect, so a damping
//! of their plain squares holds most directions still. Each tensor is therefore whitened, by a Kronecker
//! product as in the learned metric. With B a row's block for the tensor, summed over the rows:
//!
//! ```text
//! L = sum of B B',   R = sum of B' B,   each scaled to a mean eigenvalue of 1
//! Z(B) = inverse_root(L + 0.01) B inverse_root(R + 0.01) / size of the B
//! ```
//!
//! Z is applied to each row, and to the step that is solved for.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::jacobian::Jacobian;
use super::step::squared_norm;
use crate::algebra::dense::Eigen;
use crate::base::stored::stored;
use crate::vector::blocks::threads::{ENTRY_WORK, join};
use crate::vector::{Layout, Parameter};

/// With less, the step fits single points, and the weights grow.
const FLOOR: f64 = 0.01;
/// A longer side is left as it is.
const LONGEST_SIDE: usize = 256;
/// L and R are taken from about so many of the rows.
const SAMPLED_ROWS: usize = 300;
/// One thread whitens so many rows at a time.
const PIECE: usize = 64;

stored! {
    #[derive(Default)]
    pub struct Whitening {
        tensors: Vec<Factors>,
    }

    struct Factors {
        shape: [usize; 2],
        scale: f64,
        /// Each side's inverse root, or nothing.
        roots: [Vec<f64>; 2],
    }
}

/// A tensor as its first axis by the others.
fn shape(parameter: &Parameter) -> [usize; 2] {
    let rows = *parameter.shape().first().unwrap_or(&1);
    [rows, parameter.size() / rows.max(1)]
}

fn is_whitened(side: usize) -> bool {
    (2..=LONGEST_SIDE).contains(&side)
}

/// The multiplications for one row.
pub fn work(layout: &Layout) -> f64 {
    let sides =
        |own: &Parameter| shape(own).into_iter().filter(|&side| is_whitened(side)).sum::<usize>();
    layout.parameters().iter().map(|own| (own.size() * sides(own)) as f64).sum()
}

impl Whitening {
    /// From a Jacobian that is finite, and not whitened yet.
    pub fn of(jacobian: &Jacobian, layout: &Layout) -> Self {
        let stride = jacobian.matrix().nrows().div_ceil(SAMPLED_ROWS);
        let rows: Vec<&[f64]> = jacobian.rows().step_by(stride).collect();
        let overall = rows.iter().map(|row| squared_norm(row)).sum::<f64>() / layout.size() as f64;
        let mut first = 0;
        let factors = |parameter: &Parameter| {
            let (shape @ [height, width], range) =
                (shape(parameter), first..first + parameter.size());
            first = range.end;
            let blocks = || {
                rows.iter()
                    .map(|row| MatRef::from_row_major_slice(&row[range.clone()], height, width))
            };
            let mean_square =
                blocks().map(|block| block.squared_norm_l2()).sum::<f64>() / range.len() as f64;
            let scale = Some((mean_square / overall + 1e-9).sqrt().recip())
                .filter(|scale| scale.is_finite());
            let roots = [
                inverse_root(height, blocks()),
                inverse_root(width, blocks().map(MatRef::transpose)),
            ];
            Factors { shape, scale: scale.unwrap_or(1.0), roots }
        };
        Self { tensors: layout.parameters().iter().map(factors).collect() }
    }

    pub fn fits(&self, layout: &Layout) -> bool {
        self.tensors.iter().map(|own| own.shape).eq(layout.parameters().iter().map(shape))
    }

    /// Applies Z to each of these vectors, which have so many entries and lie one after another.
    pub fn apply(&self, vectors: &mut [f64], length: usize) {
        let (count, work) = (vectors.len() / length, ENTRY_WORK * vectors.len());
        if count > PIECE {
            let (upper, lower) = vectors.split_at_mut(count / 2 * length);
            join(work, || self.apply(upper, length), || self.apply(lower, length));
            return;
        }
        let mut room = Vec::new();
        for mut rest in vectors.chunks_mut(length) {
            for factors in &self.tensors {
                let (block, later) = rest.split_at_mut(factors.shape[0] * factors.shape[1]);
                factors.apply(block, &mut room);
                rest = later;
            }
        }
    }
}

impl Factors {
    fn apply(&self, block: &mut [f64], room: &mut Vec<f64>) {
        let ([height, width], [left, right]) = (self.shape, &self.roots);
        room.resize(room.len().max(block.len()), 0.0);
        // faer is fastest on columns, so this is Z(B)' = R B' L.
        let mut half = MatMut::from_column_major_slice_mut(&mut room[..block.len()], width, height);
        let mut block = MatMut::from_column_major_slice_mut(block, width, height);
        let square = |entries, side| MatRef::from_column_major_slice(entries, side, side);
        match right.is_empty() {
            true => faer::zip!(&mut half, &block)
                .for_each(|faer::unzip!(half, own)| *half = self.scale * *own),
            false => matmul(
                half.as_mut(),
                Accum::Replace,
                square(right, width),
                block.as_ref(),
                self.scale,
                Par::Seq,
            ),
        }
        match left.is_empty() {
            true => block.copy_from(half),
            false => {
                matmul(block, Accum::Replace, half.as_ref(), square(left, height), 1.0, Par::Seq)
            }
        }
    }
}

/// Of the sum of B B' over these blocks, which have so many rows. It is empty if that side stays as it is.
fn inverse_root<'a>(side: usize, blocks: impl Iterator<Item = MatRef<'a, f64>>) -> Vec<f64> {
    if !is_whitened(side) {
        return Vec::new();
    }
    let (mut sum, mut eigen) = (Mat::<f64>::zeros(side, side), Eigen::default());
    blocks.for_each(|block| {
        matmul(sum.as_mut(), Accum::Add, block, block.transpose(), 1.0, Par::Seq)
    });
    let mean = sum.diagonal().column_vector().sum() / side as f64;
    let Some((values, vectors)) = eigen.decompose(sum.as_ref()).filter(|_| mean.is_normal()) else {
        return Vec::new();
    };
    let scaled =
        Mat::from_fn(side, side, |i, k| vectors[(i, k)] / (values[k] / mean + FLOOR).sqrt());
    let mut root = vec![0.0; side * side];
    let out = MatMut::from_column_major_slice_mut(&mut root, side, side);
    matmul(out, Accum::Replace, scaled.as_ref(), vectors.transpose(), 1.0, Par::Seq);
    root
}
