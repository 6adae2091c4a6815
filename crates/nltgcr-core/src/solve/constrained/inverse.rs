use crate::algebra::dense::dot;
use crate::base::error::InputError;
use crate::vector::Scalar;

/// The result of [`invert`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inverse<T> {
    /// The inverse X, row-major.
    pub entries: Vec<T>,
    /// The Frobenius norm of AX - I. Read it before you trust X.
    pub residual: f64,
}

/// Shariff's direct inverse of a row-major matrix, which needs no pivoting.
///
/// From J = I and K = 0, for each row a of the matrix, with e its unit vector:
///
/// ```text
/// t = J a,   s = t / a.t,   J -= t s',   K -= s (K'a + e)'                (38)
/// ```
///
/// K ends as minus the inverse. The work is done in `f64`.
///
/// - **Storage:** 2n² numbers. **Cost:** O(n³).
/// - **Limit:** it loses accuracy far sooner than LU, roughly with the square of the condition
///   number. [`ProjectionSolver`](crate::ProjectionSolver) does not.
///
/// ```
/// let inverse = nltgcr_core::invert(&[0.0, 2.0, 4.0, 0.0], 2)?;
/// assert_eq!(inverse.entries, [0.0, 0.25, 0.5, 0.0]);
/// # Ok::<(), nltgcr_core::InputError>(())
/// ```
///
/// Shariff (1995), section 3.
pub fn invert<T: Scalar>(matrix: &[T], order: usize) -> Result<Inverse<T>, InputError> {
    check_square(matrix, order)?;
    let unit = |i: usize, j: usize| f64::from(i == j);
    let rows: Vec<Vec<f64>> = matrix
        .chunks(order.max(1))
        .map(|row| row.iter().map(|entry| entry.to_f64()).collect())
        .collect();
    let mut j: Vec<Vec<f64>> =
        (0..order).map(|row| (0..order).map(|column| unit(row, column)).collect()).collect();
    let mut k_columns = vec![vec![0.0; order]; order];

    for (index, a) in rows.iter().enumerate() {
        let t: Vec<f64> = j.iter().map(|row| dot(row, a)).collect();
        let gamma = dot(a, &t);
        let is_independent = gamma > 0.0 && dot(&t, &t) > (16.0 * f64::EPSILON).powi(2) * dot(a, a);
        if !is_independent {
            return Err(InputError::Singular { row: index });
        }
        let subtract_s = |list: &mut [f64], weight: f64| {
            list.iter_mut().zip(&t).for_each(|(entry, t)| *entry -= weight * (t / gamma));
        };
        j.iter_mut().zip(&t).for_each(|(row, &weight)| subtract_s(row, weight));
        for (column, entries) in k_columns.iter_mut().enumerate().take(index + 1) {
            let weight = dot(entries, a) + unit(column, index);
            subtract_s(entries, weight);
        }
    }

    let cells = || (0..order).flat_map(|row| (0..order).map(move |column| (row, column)));
    k_columns.iter_mut().flatten().for_each(|entry| *entry = T::from_f64(-*entry).to_f64());
    let residual = cells()
        .map(|(row, column)| (dot(&rows[row], &k_columns[column]) - unit(row, column)).powi(2))
        .sum::<f64>()
        .sqrt();
    if !residual.is_finite() {
        return Err(InputError::NonFinite { what: "the inverse" });
    }
    Ok(Inverse {
        entries: cells().map(|(row, column)| T::from_f64(k_columns[column][row])).collect(),
        residual,
    })
}

pub(super) fn check_square<T: Scalar>(matrix: &[T], order: usize) -> Result<(), InputError> {
    InputError::check_length("the matrix", order.saturating_mul(order), matrix.len())?;
    match matrix.iter().all(|entry| entry.to_f64().is_finite()) {
        true => Ok(()),
        false => Err(InputError::NonFinite { what: "the matrix" }),
    }
}
