//! Choosing points where a residual is large, by the rule RAD of Wu et al. (2023).

use rand::{Rng, RngExt};

use crate::base::error::InputError;

/// The numbers of `count` different rows among so many. `residuals` has each row's entries in turn. A
/// row's chance goes by 1 plus its residual's size over the mean size, so no region is left empty.
pub fn rows_by_residual(
    residuals: &[f64],
    rows: usize,
    count: usize,
    generator: &mut impl Rng,
) -> Result<Vec<i64>, InputError> {
    if !(1..=rows).contains(&count)
        || residuals.len() < rows
        || !residuals.len().is_multiple_of(rows)
    {
        let needs = "a row of residuals for each candidate, and a count from 1 to their number";
        return Err(InputError::unsuited("`draw_by_residual`", needs));
    }
    let size = |row: &[f64]| row.iter().fold(0.0, |norm: f64, &entry| norm.hypot(entry));
    let sizes: Vec<f64> = residuals.chunks(residuals.len() / rows).map(size).collect();
    let mean = sizes.iter().filter(|size| size.is_finite()).sum::<f64>() / rows as f64;
    // The lowest of these keys are a weighted sample (Efraimidis and Spirakis 2006). A point whose
    // residual is not finite would spoil the loss, and comes last.
    let mut key = |size: f64| match size.is_finite() {
        true => {
            -(1.0 - generator.random::<f64>()).ln() / (1.0 + size / mean.max(f64::MIN_POSITIVE))
        }
        false => f64::INFINITY,
    };
    let mut keyed: Vec<(f64, i64)> = sizes.into_iter().map(&mut key).zip(0..).collect();
    keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(keyed.into_iter().take(count).map(|(_, row)| row).collect())
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn half_of_the_points_follow_the_residual_and_none_comes_twice() {
        let generator = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(0);
        let mut residuals = vec![0.0; 100_000];
        residuals[..10_000].fill(-3.0);
        residuals[10_000] = f64::NAN;
        let mut rows = rows_by_residual(&residuals, 100_000, 1_000, generator).unwrap();
        rows.sort_unstable();
        rows.dedup();
        let near = rows.partition_point(|&row| row < 10_000);
        assert!(rows.len() == 1_000 && (470..630).contains(&near), "{near}");
        assert_eq!(rows_by_residual(&[f64::NAN, 0.0], 2, 1, generator), Ok(vec![1]));
        assert!(
            rows_by_residual(&[1.0; 3], 2, 1, generator).is_err()
                && rows_by_residual(&[], 0, 0, generator).is_err()
        );
    }
}
