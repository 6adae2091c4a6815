//! The two small dense problems that the windows pose. Both work in place on row-major
//! matrices, because the solvers' loops must not allocate.

/// Solves the normal equations `gram * t = right_side` into `right_side`, by Cholesky. A column
/// that the earlier ones explain to within `tolerance` gets the coefficient 0.
pub fn solve_gram(gram: &mut [f64], right_side: &mut [f64], tolerance: f64) {
    let size = right_side.len();
    let at = |row: usize, column: usize| row * size + column;
    for column in 0..size {
        let explained = |gram: &[f64], row| {
            (0..column).map(|k| gram[at(row, k)] * gram[at(column, k)]).sum::<f64>()
        };
        let pivot = gram[at(column, column)] - explained(gram, column);
        let scale =
            if pivot > tolerance * gram[at(column, column)] { pivot.sqrt().recip() } else { 0.0 };
        for row in column + 1..size {
            gram[at(row, column)] = scale * (gram[at(row, column)] - explained(gram, row));
        }
        // The diagonal holds the reciprocal, so that a dropped column is simply a zero.
        gram[at(column, column)] = scale;
        let known: f64 = (0..column).map(|k| gram[at(column, k)] * right_side[k]).sum();
        right_side[column] = scale * (right_side[column] - known);
    }
    for row in (0..size).rev() {
        let known: f64 = (row + 1..size).map(|k| gram[at(k, row)] * right_side[k]).sum();
        right_side[row] = gram[at(row, row)] * (right_side[row] - known);
    }
}

/// Diagonalises a symmetric matrix by Jacobi rotations. The eigenvalues end up on its diagonal,
/// and the eigenvectors in the rows of `vectors`.
pub fn diagonalize(matrix: &mut [f64], vectors: &mut Vec<f64>, size: usize) {
    let at = |row: usize, column: usize| row * size + column;
    vectors.clear();
    vectors.extend((0..size * size).map(|index| f64::from(index % (size + 1) == 0)));
    let negligible =
        f64::EPSILON * matrix.iter().fold(0.0, |largest: f64, entry| largest.max(entry.abs()));
    for _ in 0..30 {
        let mut rotated = false;
        for (i, j) in (0..size).flat_map(|i| (i + 1..size).map(move |j| (i, j))) {
            if matrix[at(i, j)].abs() <= negligible {
                continue;
            }
            rotated = true;
            let angle =
                0.5 * (2.0 * matrix[at(i, j)] / (matrix[at(i, i)] - matrix[at(j, j)])).atan();
            let (sine, cosine) = angle.sin_cos();
            let rotate = |entries: &mut [f64], a: usize, b: usize| {
                (entries[a], entries[b]) = (
                    cosine * entries[a] + sine * entries[b],
                    cosine * entries[b] - sine * entries[a],
                );
            };
            for k in 0..size {
                rotate(matrix, at(i, k), at(j, k));
                rotate(vectors, at(i, k), at(j, k));
            }
            (0..size).for_each(|k| rotate(matrix, at(k, i), at(k, j)));
        }
        if !rotated {
            break;
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    #[test]
    fn eigenvectors_rebuild_an_indefinite_matrix() {
        let original = DMatrix::from_fn(6, 6, |i, j| ((i * j + i + j) as f64).cos());
        let (mut matrix, mut vectors) = (original.as_slice().to_vec(), Vec::new());
        diagonalize(&mut matrix, &mut vectors, 6);
        let values = DMatrix::from_diagonal(&DMatrix::from_vec(6, 6, matrix).diagonal());
        let vectors = DMatrix::from_row_slice(6, 6, &vectors);
        assert!((vectors.transpose() * values * vectors - original).norm() < 1e-13);
    }

    #[test]
    fn a_dependent_column_is_dropped() {
        let columns = DMatrix::from_column_slice(2, 3, &[1.0, 0.0, 2.0, 0.0, 1.0, 1.0]);
        let mut gram = columns.tr_mul(&columns);
        let mut t = columns.tr_mul(&DVector::from_vec(vec![5.0, 2.0]));
        solve_gram(gram.as_mut_slice(), t.as_mut_slice(), 1e-10);
        assert_eq!(t.as_slice(), [3.0, 0.0, 2.0]);
    }
}
