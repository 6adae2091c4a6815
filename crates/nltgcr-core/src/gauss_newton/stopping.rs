//! Whether a small model's sum of squares is at a minimum. Every test judges the point, whatever the
//! start and the units. The Jacobian's Gram matrix is J'J, and is formed already.

use super::covariance::Spectrum;
use super::differences::{scales, term_sizes};
use super::jacobian::Jacobian;
use super::step::{Evaluate, Point, squared_norm, sum};
use crate::base::noise;
use crate::problem::flow::Flow;
use crate::solve::stop::Criterion;

/// Just enough damping for the Cholesky factor of a singular J'J.
pub const LEAST_DAMPING: f64 = 1e-14;
/// A share of the loss that is not worth a step.
const NEGLIGIBLE: f64 = 2e-14;
/// J'J has next to no curvature along an eigenvector with less than this, so the loss may have a negative one.
const FLAT: f64 = 1e-6;

pub struct Test<'a> {
    pub jacobian: &'a mut Jacobian,
    pub point: &'a Point,
    pub epsilon: f64,
}

impl Test<'_> {
    /// Differences of the loss below this may be rounding alone.
    fn noise(&self) -> f64 {
        let terms = term_sizes(self.jacobian, self.point);
        10.0 * self.epsilon
            * terms.iter().zip(&self.point.residuals).map(|(terms, r)| terms * r.abs()).sum::<f64>()
    }

    /// The Gauss-Newton step with no damping, and the gain that J promises for it.
    fn undamped(&mut self) -> Option<(Vec<f64>, f64)> {
        let lengths: Vec<f64> = self.jacobian.squared_lengths().collect();
        let dampings = lengths.iter().map(|length| LEAST_DAMPING * length);
        let step =
            self.jacobian.factor(dampings).then(|| self.jacobian.solve(&self.point.residuals))?;
        let gain = squared_norm(&self.jacobian.times(&step));
        Some((step, gain))
    }

    pub fn is_gain_promised(&mut self) -> bool {
        self.undamped().is_none_or(|(_, gain)| gain > self.noise())
    }

    /// `largest` has each parameter's largest size so far, and `is_stuck` says that no step lowers the loss.
    pub fn criterion(&mut self, largest: &[f64], is_stuck: bool) -> Option<Criterion> {
        let Self { point: Point { residuals, loss, .. }, epsilon, .. } = *self;
        let lengths: Vec<f64> = self.jacobian.squared_lengths().collect();
        if *loss == 0.0 {
            return Some(Criterion::Zero);
        } else if lengths.contains(&0.0) {
            // A parameter with no effect here may be on a plateau, far from the answer.
            return (is_stuck && *loss <= self.noise()).then_some(Criterion::Rounding);
        }
        if let Some((step, gain)) = self.undamped() {
            // A parameter whose answer is 0 may have no scale there.
            let limits = scales(self.jacobian, self.point).into_iter().zip(largest);
            let limits = limits.map(|(scale, largest)| {
                (epsilon.powf(0.75) * scale).max(epsilon * epsilon * largest)
            });
            if gain <= NEGLIGIBLE * loss
                || step.iter().zip(limits).all(|(step, limit)| step.abs() <= limit)
            {
                return Some(Criterion::Distance);
            }
            // Towards a root at which J is singular, the steps end by crawling.
            let is_root =
                || *loss <= f64::EPSILON * squared_norm(&term_sizes(self.jacobian, self.point));
            if (is_stuck && gain <= self.noise())
                || (gain <= f64::EPSILON.powf(0.25) * loss && is_root())
            {
                return Some(Criterion::Rounding);
            }
        }
        // Where J is singular at a minimum, its step promises a gain that is not there. The residuals
        // are still at right angles to each column.
        let gradient = is_stuck.then(|| self.jacobian.transposed_times(residuals))?;
        let is_level =
            |(slope, length): (&f64, &f64)| slope.abs() <= epsilon.cbrt() * (length * loss).sqrt();
        gradient.iter().zip(&lengths).all(is_level).then_some(Criterion::Rounding)
    }

    /// A lower point nearby, if this is a saddle, as a symmetric start leads to. It looks along the
    /// directions in which J'J curves least.
    pub fn way_down<E>(&self, evaluate: Evaluate<E>) -> Flow<Option<Point>, E> {
        let (Point { x, loss, .. }, noise) = (self.point, self.noise());
        let Some(spectrum) = Spectrum::of(self.jacobian).filter(|_| *loss > 100.0 * noise) else {
            return Ok(None);
        };
        let flat = spectrum.values.iter().filter(|&&value| value < FLAT).count();
        for direction in (0..flat.max(1)).map(|index| spectrum.direction(index)) {
            let reach = x.iter().zip(&direction).map(|(x, along)| x.abs().max(1.0) / along.abs());
            let length = self.epsilon.powf(0.2) * reach.fold(f64::INFINITY, f64::min);
            let trial =
                evaluate(x.iter().zip(&direction).map(|(x, along)| x + length * along).collect())?;
            if trial.loss < loss - noise {
                return Ok(Some(trial));
            }
        }
        Ok(None)
    }

    /// Whether a user's Jacobian agrees with a central difference, along one direction.
    pub fn is_jacobian_right<E>(&self, evaluate: Evaluate<E>) -> Flow<bool, E> {
        let (x, share) = (&self.point.x, self.epsilon.cbrt());
        let steps = scales(self.jacobian, self.point).into_iter().zip(x).zip(noise::uniform(0));
        let steps = steps.map(|((scale, x), draw)| {
            share * draw * if scale > 0.0 { scale.min(1.0).max(x.abs()) } else { 1.0 }
        });
        let steps: Vec<f64> = steps.collect();
        let mut at =
            |sign: f64| evaluate(x.iter().zip(&steps).map(|(x, step)| x + sign * step).collect());
        let (ahead, behind) = (at(1.0)?, at(-1.0)?);
        let change = |high: &[f64], low: &[f64]| sum(high, -1.0, low);
        let (found, claimed) = (
            change(&ahead.residuals, &behind.residuals),
            self.jacobian.times(&change(&ahead.x, &behind.x)),
        );
        // Where the two sides disagree, as at a kink or the edge of the domain, it cannot tell.
        let [forward, backward] = [
            change(&ahead.residuals, &self.point.residuals),
            change(&self.point.residuals, &behind.residuals),
        ];
        let doubt = squared_norm(&change(&forward, &backward))
            + (100.0 * self.epsilon).powi(2) * squared_norm(&term_sizes(self.jacobian, self.point));
        let is_wrong = squared_norm(&change(&found, &claimed))
            > self.epsilon.sqrt().max(1e-6) * squared_norm(&found) + doubt;
        Ok(!is_wrong)
    }
}
