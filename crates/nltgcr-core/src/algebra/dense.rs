//! The small dense problems that the methods pose, solved by faer.
//!
//! Each solver keeps its own working memory, because the methods' loops must not allocate.

use std::mem::MaybeUninit;

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt::{factor, solve};
use faer::linalg::evd::{self, ComputeEigenvectors};
use faer::{ColMut, Mat, MatMut, MatRef, Par};

/// The pivot given to a dependent column. Dividing by it leaves nothing of that column.
const HUGE_PIVOT: f64 = 1e200;

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

/// Working memory for faer, which grows to the largest request.
#[derive(Clone, Debug, Default)]
struct Stack(Vec<MaybeUninit<u8>>);

impl Stack {
    fn fit(&mut self, request: StackReq) -> &mut MemStack {
        let bytes = request.unaligned_bytes_required().max(self.0.len());
        self.0.resize(bytes, MaybeUninit::uninit());
        MemStack::new(&mut self.0)
    }
}

/// Solves least squares problems from their Gram matrices, by Cholesky.
#[derive(Clone, Debug, Default)]
pub struct NormalEquations {
    gram: Vec<f64>,
    /// The reciprocal of each column's length.
    scales: Vec<f64>,
    stack: Stack,
}

impl NormalEquations {
    pub fn with_capacity(order: usize) -> Self {
        let mut stack = Stack::default();
        stack.fit(Self::request(order));
        Self { gram: Vec::with_capacity(order * order), scales: Vec::with_capacity(order), stack }
    }

    fn request(order: usize) -> StackReq {
        factor::cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default())
    }

    /// Solves `gram * t = right_side` into `right_side`. A column that the earlier ones explain to
    /// within `tolerance` gets the coefficient 0.
    pub fn solve(
        &mut self,
        gram: impl Iterator<Item = f64>,
        right_side: &mut [f64],
        tolerance: f64,
    ) {
        self.gram.clear();
        self.gram.extend(gram);
        let order = right_side.len();
        // Columns of unit length make faer's absolute threshold a relative one.
        let squares = self.gram.iter().step_by(order + 1);
        self.scales.clear();
        self.scales.extend(squares.map(|&s| if s > 0.0 { s.sqrt().recip() } else { 0.0 }));
        for (index, entry) in self.gram.iter_mut().enumerate() {
            *entry = *entry * self.scales[index / order] * self.scales[index % order];
        }
        let rescale = |t: &mut [f64]| t.iter_mut().zip(&self.scales).for_each(|(t, s)| *t *= s);

        let mut gram = MatMut::from_column_major_slice_mut(&mut self.gram, order, order);
        let stack = self.stack.fit(Self::request(order));
        let dropping = factor::LltRegularization {
            dynamic_regularization_delta: HUGE_PIVOT,
            dynamic_regularization_epsilon: tolerance,
        };
        if factor::cholesky_in_place(gram.as_mut(), dropping, Par::Seq, stack, Default::default())
            .is_err()
        {
            return right_side.fill(0.0);
        }
        // faer leaves about 0 on the diagonal of a column that it has dropped.
        for pivot in gram.as_mut().diagonal_mut().column_vector_mut().iter_mut() {
            *pivot = if *pivot > HUGE_PIVOT.recip().sqrt() { *pivot } else { HUGE_PIVOT };
        }
        rescale(right_side);
        let column = ColMut::from_slice_mut(right_side).as_mat_mut();
        solve::solve_in_place(gram.as_ref(), column, Par::Seq, stack);
        rescale(right_side);
        let dropped =
            right_side.iter_mut().enumerate().filter(|(i, _)| gram[(*i, *i)] == HUGE_PIVOT);
        dropped.for_each(|(_, t)| *t = 0.0);
    }
}

/// The lower triangle L with L L' equal to a symmetric matrix, if that is positive definite.
pub fn cholesky(mut matrix: Mat<f64>) -> Option<Mat<f64>> {
    cholesky_in_place(matrix.as_mut()).then_some(())?;
    (1..matrix.nrows()).for_each(|column| matrix.col_mut(column).subrows_mut(0, column).fill(0.0));
    Some(matrix)
}

/// Writes that triangle over the matrix's own, and says whether it is positive definite.
pub fn cholesky_in_place(matrix: MatMut<f64>) -> bool {
    let mut stack = Stack::default();
    let stack = stack.fit(NormalEquations::request(matrix.nrows()));
    factor::cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default())
        .is_ok()
}

/// The eigenvalues and eigenvectors of a symmetric matrix.
#[derive(Clone, Debug, Default)]
pub struct Eigen {
    scaled: Vec<f64>,
    values: Vec<f64>,
    vectors: Vec<f64>,
    stack: Stack,
}

impl Eigen {
    pub fn with_capacity(order: usize) -> Self {
        let mut stack = Stack::default();
        (1..=order).for_each(|order| _ = stack.fit(Self::request(order)));
        let [scaled, vectors] = [(); 2].map(|()| Vec::with_capacity(order * order));
        Self { scaled, values: Vec::with_capacity(order), vectors, stack }
    }

    fn request(order: usize) -> StackReq {
        let wanted = ComputeEigenvectors::Yes;
        evd::self_adjoint_evd_scratch::<f64>(order, wanted, Par::Seq, Default::default())
    }

    /// The eigenvalues in ascending order, and the eigenvectors as columns. There are none for a
    /// matrix that is not finite.
    pub fn decompose(&mut self, matrix: MatRef<f64>) -> Option<(&[f64], MatRef<'_, f64>)> {
        if !matrix.is_all_finite() {
            return None;
        }
        let order = matrix.nrows();
        // faer cannot take subnormal entries, and its tolerance is absolute in large orders. A power
        // of two brings the entries near 1 without rounding them.
        let size = matrix.norm_max().log2().round().clamp(-1000.0, 1000.0).exp2();
        self.scaled.clear();
        self.scaled
            .extend(matrix.col_iter().flat_map(|column| column.iter()).map(|entry| entry / size));
        let matrix = MatRef::from_column_major_slice(&self.scaled, order, order);

        self.values.resize(order, 0.0);
        self.vectors.resize(order * order, 0.0);
        let values = ColMut::from_slice_mut(&mut self.values).as_diagonal_mut();
        let vectors = MatMut::from_column_major_slice_mut(&mut self.vectors, order, order);
        let stack = self.stack.fit(Self::request(order));
        evd::self_adjoint_evd(matrix, values, Some(vectors), Par::Seq, stack, Default::default())
            .ok()?;
        self.values.iter_mut().for_each(|value| *value *= size);
        Some((&self.values, MatRef::from_column_major_slice(&self.vectors, order, order)))
    }
}

#[cfg(test)]
mod tests {
    use faer::mat;

    use super::*;

    #[test]
    fn eigenvectors_rebuild_an_indefinite_matrix() {
        let original = Mat::from_fn(6, 6, |i, j| ((i * j + i + j) as f64).cos());
        let mut eigen = Eigen::default();
        let (values, vectors) = eigen.decompose(original.as_ref()).unwrap();
        let entry = |i, j| (0..6).map(|k| vectors[(i, k)] * values[k] * vectors[(j, k)]).sum();
        assert!((Mat::<f64>::from_fn(6, 6, entry) - original).norm_l2() < 1e-13);
        assert!(eigen.decompose(mat![[f64::NAN]].as_ref()).is_none());
    }

    #[test]
    fn eigenvalues_are_found_at_any_scale() {
        for (order, scale) in [(4, 1e-310), (4, 1e300), (140, 1e-20)] {
            // The identity plus a matrix of ones.
            let matrix = Mat::from_fn(order, order, |i, j| scale * if i == j { 2.0 } else { 1.0 });
            let mut eigen = Eigen::default();
            let (values, _) = eigen.decompose(matrix.as_ref()).unwrap();
            let errors = [values[0] / scale - 1.0, values[order - 1] / scale - (order + 1) as f64];
            assert!(errors.iter().all(|error| error.abs() < 1e-9), "{order} {scale}: {errors:?}");
        }
    }

    #[test]
    fn a_dependent_column_is_dropped() {
        // The columns (1, 0), (2, 0) and (1, 1), and the target (5, 2).
        let gram = [1.0, 2.0, 1.0, 2.0, 4.0, 2.0, 1.0, 2.0, 2.0];
        let mut t = [5.0, 10.0, 7.0];
        NormalEquations::default().solve(gram.into_iter(), &mut t, 1e-10);
        assert!(t[1] == 0.0 && (t[0] - 3.0).abs() + (t[2] - 2.0).abs() < 1e-14, "{t:?}");
    }
}
