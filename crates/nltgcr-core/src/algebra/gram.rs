//! Large Gram matrices and their Cholesky factors, in lower triangles.
//!
//! Each is halved until a piece is small enough for one thread, and faer does the pieces. The cuts
//! do not depend on the threads, so neither do the results.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::ReborrowMut;
use faer::{Accum, MatMut, MatRef, Par};

use super::dense;
use crate::vector::blocks::threads::join;

/// The longest side of a piece. A shorter one would spend more of its time on reading its factors.
const PIECE: usize = 512;
/// faer's own Cholesky takes a block of this order.
const LEAF: usize = 128;

/// Near the middle, at a multiple of the width of faer's kernels.
fn middle(length: usize) -> usize {
    (length / 2).next_multiple_of(32)
}

/// Adds `weight * a a'` to the lower triangle of `sum`.
#[inline(never)]
pub fn add_gram(sum: MatMut<f64>, a: MatRef<f64>, weight: f64) {
    use BlockStructure::{Rectangular, TriangularLower};
    let (order, depth) = a.shape();
    if order <= PIECE {
        let (lower, whole, b) = (TriangularLower, Rectangular, a.transpose());
        return triangular::matmul(sum, lower, Accum::Add, a, whole, b, whole, weight, Par::Seq);
    }
    let (cut, work) = (middle(order), order * order * depth);
    let ((first, _, below, second), (top, bottom)) =
        (sum.split_at_mut(cut, cut), a.split_at_row(cut));
    join(
        work,
        || _ = join(work, || add_gram(first, top, weight), || add_gram(second, bottom, weight)),
        || add_product(below, bottom, top, weight),
    );
}

/// Adds `weight * a b'` to `sum`.
fn add_product(sum: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>, weight: f64) {
    let (rows, columns) = sum.shape();
    let (sums, a, b) = if rows.max(columns) <= PIECE {
        return matmul(sum, Accum::Add, a, b.transpose(), weight, Par::Seq);
    } else if rows > columns {
        (sum.split_at_row_mut(middle(rows)), a.split_at_row(middle(rows)), (b, b))
    } else {
        (sum.split_at_col_mut(middle(columns)), (a, a), b.split_at_row(middle(columns)))
    };
    let work = rows * columns * a.0.ncols();
    join(work, || add_product(sums.0, a.0, b.0, weight), || add_product(sums.1, a.1, b.1, weight));
}

/// Replaces a symmetric matrix by L, with L L' equal to it. It says whether that is positive definite.
/// On some processors faer writes above the diagonal too, so only the lower triangle may be read.
#[inline(never)]
pub fn factor(matrix: MatMut<f64>) -> bool {
    if matrix.nrows() <= LEAF {
        return dense::cholesky_in_place(matrix);
    }
    let cut = middle(matrix.nrows());
    let (mut first, _, mut below, mut second) = matrix.split_at_mut(cut, cut);
    if !factor(first.rb_mut()) {
        return false;
    }
    divide(first.as_ref(), below.rb_mut().transpose_mut());
    add_gram(second.rb_mut(), below.as_ref(), -1.0);
    factor(second)
}

/// b = inverse(L) b.
fn divide(lower: MatRef<f64>, b: MatMut<f64>) {
    if b.ncols() <= PIECE / 2 {
        return solve_lower_triangular_in_place(lower, b, Par::Seq);
    }
    let (work, cut) = (lower.nrows().pow(2) * b.ncols(), middle(b.ncols()));
    let (left, right) = b.split_at_col_mut(cut);
    join(work, || divide(lower, left), || divide(lower, right));
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::base::noise;

    #[test]
    fn the_pieces_make_up_the_whole_factor() {
        let (order, mut numbers) = (2 * PIECE + 77, noise::uniform(0));
        let a = Mat::from_fn(order, 9, |_, _| numbers.next().unwrap());
        let mut lower = Mat::identity(order, order);
        add_gram(lower.as_mut(), a.as_ref(), 2.0);
        assert!(factor(lower.as_mut()));
        let lower = Mat::from_fn(order, order, |i, j| if i < j { 0.0 } else { lower[(i, j)] });
        let expected = Mat::<f64>::identity(order, order) + 2.0 * &a * a.transpose();
        assert!((&lower * lower.transpose() - expected).norm_max() < 1e-11);

        let mut indefinite = Mat::identity(order, order);
        indefinite[(order - 1, order - 1)] = -1.0;
        assert!(!factor(indefinite.as_mut()));
    }
}
