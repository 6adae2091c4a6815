//! The Fréchet difference J p = (f(x + e p) - f(x)) / e, and the choice of e.
//!
//! The probe e p is the root of epsilon times the size of the variables that it moves. It is
//! lengthened if the difference is lost in rounding, and shortened if that is far from linear.

use super::context::Context;
use super::flow::Flow;
use super::slots::{F, SPARE_X, X};
use crate::vector::{Slot, Terms, Vector, scaled};

/// The point x + e p.
const PROBE: Slot = SPARE_X;

/// Up to this dimension, a look at each entry and at each difference costs next to nothing.
const WATCHED_DIMENSION: usize = 1000;
const MOST_LENGTHENINGS: usize = 4;

impl<V: Vector, E> Context<'_, V, E> {
    /// Writes the difference along `direction`, whose length is about `norm`, to `out`.
    pub(super) fn difference(&mut self, direction: Terms, norm: f64, out: Slot) -> Flow<(), E> {
        // A second probe needs the direction, which the first may have overwritten.
        let can_retry = self.checks_probes
            && direction.iter().all(|&(_, slot)| slot != PROBE)
            && norm.is_normal();
        let is_small = self.space.dimension <= WATCHED_DIMENSION;
        let size = match can_retry && is_small {
            true => self.size_along(direction, norm, out),
            false => self.point().x_norm + self.unit(),
        };
        let mut step = power_of_two(self.epsilon().sqrt() * size / norm);
        if !self.space.precision.can_divide_by(step) {
            self.space.set(out, []);
            return Ok(());
        }
        self.probe(direction, step, out)?;
        // Once x has moved, its size shows the problem's, and a large one is spared the check.
        if can_retry && (is_small || self.progress.iterations == 0) {
            step = self.correct(direction, (step, norm), out)?;
        }
        self.space.set(out, [(step.recip(), out)]);
        Ok(())
    }

    /// The size that variables near zero are taken to have: 1, unless x has always been far shorter.
    pub fn unit(&self) -> f64 {
        let is_tiny = |extent: &f64| *extent > 0.0 && extent.powi(4) < self.epsilon();
        self.progress.extent.filter(is_tiny).unwrap_or(1.0)
    }

    /// The length of x, or less if the direction moves variables that are far smaller than the rest.
    fn size_along(&mut self, direction: Terms, norm: f64, scratch: Slot) -> f64 {
        let (x_norm, root_n) = (self.point().x_norm, (self.space.dimension as f64).sqrt());
        let whole = x_norm + self.unit();
        // Any shorter, and the probe would be lost in the rounding of the large variables.
        let least = self.unit().max(self.epsilon().cbrt() * x_norm);
        if 16.0 * least > whole {
            return whole;
        }
        self.space.set(scratch, direction.iter().copied());
        self.space.map(scratch, X, |p, x| p / norm * whole / (root_n * x.abs() + least));
        let shortening = self.space.norm(scratch);
        if shortening > 16.0 { whole / shortening } else { whole }
    }

    /// Writes f(x + e p) - f(x) to `out`.
    fn probe(&mut self, direction: Terms, step: f64, out: Slot) -> Flow<(), E> {
        self.space.set(PROBE, scaled(step, direction).chain([(1.0, X)]));
        self.evaluate(PROBE, out)?;
        self.progress.products += 1;
        self.space.set(out, [(1.0, out), (-1.0, F)]);
        Ok(())
    }

    /// Probes again if the change in `out` cannot be trusted. Returns the step that it belongs to.
    fn correct(&mut self, direction: Terms, (step, norm): (f64, f64), out: Slot) -> Flow<f64, E> {
        let (point, change) = (self.point(), self.space.norm(out));
        if change < self.epsilon().powf(0.75) * point.residual {
            return self.lengthen(direction, step, out);
        }
        let dwarfs_x = point.x_norm > 0.0 && step * norm > 0.1 * point.x_norm;
        let own_step = power_of_two(self.epsilon().sqrt() * point.x_norm / norm);
        let is_modest = change <= point.residual;
        if is_modest || !dwarfs_x || !self.space.precision.can_divide_by(own_step) {
            return Ok(step);
        }
        self.probe(direction, step / 2.0, out)?;
        if (2.0 * self.space.norm(out) / change - 1.0).abs() < 0.01 {
            return Ok(step / 2.0);
        }
        self.probe(direction, own_step, out).map(|()| own_step)
    }

    /// Lengthens the probe until its change stands clear of the residual's rounding.
    fn lengthen(&mut self, direction: Terms, mut step: f64, out: Slot) -> Flow<f64, E> {
        let (factor, f_norm) = (power_of_two(self.epsilon().powf(-0.25)), self.point().residual);
        for _ in 0..MOST_LENGTHENINGS {
            if !self.space.precision.holds(factor * step) {
                break;
            }
            step *= factor;
            self.probe(direction, step, out)?;
            let change = self.space.norm(out) / f_norm;
            // Far more than a linear function could give: f is flat here, and steep further on.
            if change.is_nan() || change > 100.0 * self.epsilon().sqrt() {
                self.space.set(out, []);
            } else if change < self.epsilon().powf(0.75) {
                continue;
            }
            break;
        }
        Ok(step)
    }
}

/// Dividing by a power of two adds no rounding to the difference.
fn power_of_two(number: f64) -> f64 {
    number.log2().round().exp2()
}
