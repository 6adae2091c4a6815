//! Columns of a Jacobian by Fréchet differences.

use super::jacobian::Jacobian;
use super::step::{Evaluate, Point, squared_norm, sum};
use crate::base::stored::stored;
use crate::problem::flow::Flow;

/// A difference that rounding hides is taken again with a longer step, at most so often.
const RETRIES: i32 = 3;
/// A parameter at 0 says nothing of its units, so its step may grow to this length.
const LONGEST_FROM_ZERO: f64 = 1e12;

stored! {
    #[derive(Default)]
    pub struct Differences {
        /// Those of the last Jacobian.
        scales: Vec<f64>,
        pub is_central: bool,
    }
}

/// For each residual, the size of the terms that cancel in it. Its rounding is in proportion to that.
pub fn term_sizes(jacobian: &Jacobian, point: &Point) -> Vec<f64> {
    let size = |(row, r): (&[f64], &f64)| {
        r.abs() + row.iter().zip(&point.x).map(|(j, x)| (j * x).abs()).sum::<f64>()
    };
    jacobian.rows().zip(&point.residuals).map(size).collect()
}

/// For each parameter, the change that moves its residuals by as much as their terms. It is at least
/// the parameter's own size, and is a scale for it also where that is 0.
pub fn scales(jacobian: &Jacobian, point: &Point) -> Vec<f64> {
    let mut sums = vec![[0.0; 2]; point.x.len()];
    for (row, terms) in jacobian.rows().zip(term_sizes(jacobian, point)) {
        sums.iter_mut().zip(row).for_each(|([above, below], j)| {
            (*above, *below) = (*above + j.abs() * terms, *below + j * j)
        });
    }
    sums.into_iter()
        .map(|[above, below]| Some(above / below).filter(|scale| scale.is_finite()).unwrap_or(0.0))
        .collect()
}

impl Differences {
    /// Writes these columns. The others are in place already.
    pub fn fill<E>(
        &mut self,
        jacobian: &mut Jacobian,
        columns: impl IntoIterator<Item = usize>,
        (start, epsilon): (&Point, f64),
        evaluate: Evaluate<E>,
    ) -> Flow<(), E> {
        let share = if self.is_central { epsilon.cbrt() } else { epsilon.sqrt() };
        let rounding = (100.0 * epsilon).powi(2) * squared_norm(&start.residuals);
        for column in columns {
            let first = share * self.scale(column, start.x[column].abs());
            // A column that no length can show is left at 0.
            jacobian.set_column(column, std::iter::repeat(0.0));
            let steps = (0..).map(|retry| (retry, first * epsilon.powf(-0.2).powi(retry)));
            let is_tried = |&(retry, step): &(i32, f64)| {
                retry <= RETRIES || (start.x[column] == 0.0 && step <= LONGEST_FROM_ZERO)
            };
            for (retry, step) in steps.take_while(is_tried) {
                let (change, length) = self.difference(start, column, step, evaluate)?;
                let size = squared_norm(&change);
                let is_seen = size > rounding && size.is_finite();
                let is_taken = if retry == 0 {
                    is_seen || !size.is_finite()
                } else {
                    is_seen && self.is_slope(start, column, step, (&change, length), evaluate)?
                };
                if is_taken {
                    jacobian.set_column(column, change.iter().map(|change| change / length));
                    break;
                }
            }
        }
        self.scales = scales(jacobian, start);
        Ok(())
    }

    /// A lengthened step may have measured curvature. A slope is the same over half of it.
    fn is_slope<E>(
        &self,
        start: &Point,
        column: usize,
        step: f64,
        (change, length): (&[f64], f64),
        evaluate: Evaluate<E>,
    ) -> Flow<bool, E> {
        let (half, shorter) = self.difference(start, column, step / 2.0, evaluate)?;
        Ok(squared_norm(&sum(change, -length / shorter, &half)) <= 0.1 * squared_norm(change))
    }

    /// Between the parameter's own size and the usual max(1, size).
    fn scale(&self, column: usize, size: f64) -> f64 {
        let scale = self.scales.get(column).map_or(size, |scale| scale.min(1.0).max(size));
        if scale > f32::MIN_POSITIVE.sqrt().into() { scale } else { 1.0 }
    }

    /// The change of the residuals, and of the parameter. At the edge of their domain it takes the side that is finite.
    fn difference<E>(
        &self,
        start: &Point,
        column: usize,
        step: f64,
        evaluate: Evaluate<E>,
    ) -> Flow<(Vec<f64>, f64), E> {
        let mut moved = |step: f64| {
            let mut x = start.x.clone();
            x[column] += step;
            evaluate(x)
        };
        let ahead = moved(step)?;
        let behind =
            if self.is_central || !ahead.loss.is_finite() { Some(moved(-step)?) } else { None };
        let (high, low) = match &behind {
            Some(behind) if behind.loss.is_finite() => {
                (if ahead.loss.is_finite() { &ahead } else { start }, behind)
            }
            _ => (&ahead, start),
        };
        let change = high.residuals.iter().zip(&low.residuals).map(|(high, low)| high - low);
        Ok((change.collect(), high.x[column] - low.x[column]))
    }
}
