//! The Jacobian J of some residuals, and the damped least squares problems that it poses.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, ColMut, ColRef, MatMut, MatRef, Par};

use crate::algebra::gram;
use crate::base::error::InputError;
use crate::solve::memory;

/// Its room serves iteration after iteration.
#[derive(Clone, Debug, Default)]
pub struct Jacobian {
    rows: usize,
    columns: usize,
    /// One row after another.
    entries: Vec<f64>,
    /// The lower triangle of J J' if `is_wide`, and otherwise of J'J.
    gram: Vec<f64>,
    /// The Cholesky factor of that, damped.
    factor: Vec<f64>,
    is_wide: bool,
}

impl Jacobian {
    /// What a Jacobian of this shape takes, with its Gram matrix and the factor.
    pub fn bytes([rows, columns]: [usize; 2], is_wide: bool) -> usize {
        let order = if is_wide { rows } else { columns };
        let numbers = rows
            .saturating_mul(columns)
            .saturating_add(order.saturating_mul(order).saturating_mul(2));
        numbers.saturating_mul(size_of::<f64>())
    }

    /// Makes room for other entries, which are left as they come. `is_wide` chooses J J'.
    pub fn reshape(
        &mut self,
        shape @ [rows, columns]: [usize; 2],
        is_wide: bool,
    ) -> Result<(), InputError> {
        if rows.saturating_mul(columns) > self.entries.capacity() {
            memory::check_bytes(Self::bytes(shape, is_wide))?;
            self.entries.reserve_exact(rows * columns - self.entries.len());
        }
        (self.rows, self.columns, self.is_wide) = (rows, columns, is_wide);
        self.entries.resize(rows * columns, 0.0);
        Ok(())
    }

    /// One row after another.
    pub fn entries_mut(&mut self) -> &mut [f64] {
        &mut self.entries
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.entries.chunks(self.columns)
    }

    pub(super) fn set_column(&mut self, column: usize, entries: impl Iterator<Item = f64>) {
        self.entries[column..]
            .iter_mut()
            .step_by(self.columns)
            .zip(entries)
            .for_each(|(own, new)| *own = new);
    }

    pub(super) fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(&self.entries, self.rows, self.columns)
    }

    fn order(&self) -> usize {
        if self.is_wide { self.rows } else { self.columns }
    }

    /// J v.
    pub fn times(&self, v: &[f64]) -> Vec<f64> {
        product(self.matrix(), v)
    }

    /// J' b.
    pub fn transposed_times(&self, b: &[f64]) -> Vec<f64> {
        product(self.matrix().transpose(), b)
    }

    /// Call it once the entries are in place. It says whether they are finite.
    pub fn form_gram(&mut self) -> bool {
        let (order, mut sum) = (self.order(), std::mem::take(&mut self.gram));
        sum.clear();
        sum.resize(order * order, 0.0);
        let long_rows = if self.is_wide { self.matrix() } else { self.matrix().transpose() };
        gram::add_gram(MatMut::from_column_major_slice_mut(&mut sum, order, order), long_rows, 1.0);
        self.gram = sum;
        self.squared_lengths().sum::<f64>().is_finite()
    }

    /// Its lower triangle.
    pub fn gram(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.gram, self.order(), self.order())
    }

    /// Of the rows if it is wide, and otherwise of the columns.
    pub fn squared_lengths(&self) -> impl Iterator<Item = f64> {
        self.gram.iter().step_by(self.order() + 1).copied()
    }

    /// Factors the Gram matrix with these added to its diagonal, and says whether rounding has let it.
    pub fn factor(&mut self, dampings: impl Iterator<Item = f64>) -> bool {
        let order = self.order();
        self.factor.clone_from(&self.gram);
        self.factor
            .iter_mut()
            .step_by(order + 1)
            .zip(dampings)
            .for_each(|(own, damping)| *own += damping);
        gram::factor(MatMut::from_column_major_slice_mut(&mut self.factor, order, order))
    }

    /// The s with the least |J s + b|² + damping |s|². It has two forms, which are equal:
    ///
    /// ```text
    /// s = -J' inverse(J J' + damping) b = -inverse(J'J + damping) J' b
    /// ```
    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        let minus_b: Vec<f64> = b.iter().map(|entry| -entry).collect();
        match self.is_wide {
            true => self.transposed_times(&self.divide(minus_b)),
            false => self.divide(self.transposed_times(&minus_b)),
        }
    }

    fn divide(&self, mut b: Vec<f64>) -> Vec<f64> {
        let lower = MatRef::from_column_major_slice(&self.factor, b.len(), b.len());
        solve_lower_triangular_in_place(
            lower,
            ColMut::from_slice_mut(&mut b).as_mat_mut(),
            Par::Seq,
        );
        solve_upper_triangular_in_place(
            lower.transpose(),
            ColMut::from_slice_mut(&mut b).as_mat_mut(),
            Par::Seq,
        );
        b
    }
}

fn product(matrix: MatRef<f64>, v: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; matrix.nrows()];
    let (out, v) =
        (ColMut::from_slice_mut(&mut product).as_mat_mut(), ColRef::from_slice(v).as_mat());
    matmul(out, Accum::Replace, matrix, v, 1.0, Par::Seq);
    product
}
