//! A large symmetric matrix, of which only the lower triangle is read and written.
//!
//! It is stored as n columns of n numbers. Each function takes one pass over the triangle, since
//! fetching it is the whole cost. The columns are cut into stripes by n alone, so the result does
//! not depend on how many threads share them.

use crate::vector::kernels;

/// The stripes of a matrix that is large enough to repay waking the threads.
const STRIPES: usize = 8;
const PARALLEL_ORDER: usize = 1024;

/// A term `weight * vector * vector'`.
pub type RankOne<'a> = (f64, &'a [f64]);

/// `matrix * x`.
pub fn times(matrix: &mut [f64], x: &[f64]) -> Vec<f64> {
    sweep(matrix, [], x)
}

/// Adds the terms to the matrix, and returns the new matrix times `x`.
pub fn update_and_times(matrix: &mut [f64], terms: [RankOne; 3], x: &[f64]) -> Vec<f64> {
    sweep(matrix, terms, x)
}

fn sweep<const RANK: usize>(mut matrix: &mut [f64], terms: [RankOne; RANK], x: &[f64]) -> Vec<f64> {
    let n = x.len();
    let count = if n < PARALLEL_ORDER { 1 } else { STRIPES };
    // These columns cut the triangle into equal areas.
    let cut = |stripe: usize| n - (n as f64 * (1.0 - stripe as f64 / count as f64).sqrt()) as usize;
    let stripe = |index: usize| {
        let columns = matrix.split_off_mut(..n * (cut(index + 1) - cut(index)));
        (cut(index), columns.expect("the matrix has n columns"), vec![0.0; n])
    };
    let mut stripes: Vec<_> = (0..count).map(stripe).collect();
    let work = |(first, columns, product): &mut (usize, &mut [f64], Vec<f64>)| {
        kernels::dispatch(
            #[inline(always)]
            || {
                for (column, j) in columns.chunks_mut(n).zip(*first..) {
                    sweep_column(
                        &mut column[j..],
                        terms.map(|(w, v)| (w * v[j], &v[j..])),
                        &x[j..],
                        &mut product[j..],
                    );
                }
            },
        );
    };
    match count {
        #[cfg(feature = "threads")]
        STRIPES if crate::base::threads::count() > 1 => {
            use rayon::prelude::*;
            crate::base::threads::install(|| stripes.par_iter_mut().for_each(work));
        }
        _ => stripes.iter_mut().for_each(work),
    }
    (0..n).map(|i| stripes.iter().map(|(.., product)| product[i]).sum()).collect()
}

/// One column from its diagonal down. It stands for itself, and for its mirror image in the row.
#[inline(always)]
fn sweep_column<const RANK: usize>(
    column: &mut [f64],
    terms: [RankOne; RANK],
    x: &[f64],
    product: &mut [f64],
) {
    if RANK > 0 {
        kernels::combine(column, Some(1.0), terms);
    }
    // The column is in the cache by now.
    kernels::combine(&mut product[1..], Some(1.0), [(x[0], &column[1..])]);
    product[0] += kernels::dot(column, x);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_matches_the_whole_matrix_and_ignores_the_upper_triangle() {
        for n in [1, 37, PARALLEL_ORDER + 3] {
            let wave = |k: usize| (0..n).map(|i| ((i * k + k) as f64).sin()).collect::<Vec<_>>();
            let [u, v, w, x] = [1, 2, 3, 5].map(wave);
            let entry = |i: usize, j: usize| ((i + j) as f64).cos();
            let lower = |index: usize| {
                if index % n < index / n { f64::NAN } else { entry(index % n, index / n) }
            };
            let mut matrix: Vec<f64> = (0..n * n).map(lower).collect();

            let found = update_and_times(&mut matrix, [(2.0, &u), (-1.0, &v), (0.5, &w)], &x);
            for (i, found) in found.iter().enumerate() {
                let updated =
                    |j: usize| entry(i, j) + 2.0 * u[i] * u[j] - v[i] * v[j] + 0.5 * w[i] * w[j];
                assert!((found - (0..n).map(|j| updated(j) * x[j]).sum::<f64>()).abs() < 1e-10);
            }
            assert_eq!(times(&mut matrix, &x), found);
        }
    }
}
