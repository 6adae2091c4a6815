//! When a solver stops.

use crate::base::settings::{self, Checked, settings};
use crate::vector::Precision;

settings! {
    /// When to stop.
    ///
    /// The residual is the gradient of an objective, f(x) of a system of equations, x - g(x) of a
    /// fixed point, or Ax - b. A run has converged when the Euclidean norm of a residual that was
    /// really evaluated meets either tolerance.
    Stop {
        /// The tolerance relative to the first residual, or to b in a linear system. `None` is
        /// the square root of the float type's epsilon.
        tolerance, with_tolerance(into): Option<f64> = None;
        /// The tolerance in the problem's own units.
        absolute_tolerance, with_absolute_tolerance: f64 = 0.0;
        /// The most evaluations to spend, probes, products and line-search trials included.
        budget, with_budget: usize = 100_000;
    }
}

impl Stop {
    /// The defaults, with this relative tolerance.
    pub fn at(tolerance: f64) -> Self {
        Self::new().with_tolerance(tolerance)
    }

    pub(crate) fn check(&self) -> Checked {
        settings::non_negative("tolerance", self.tolerance.unwrap_or(0.0))?;
        settings::non_negative("absolute_tolerance", self.absolute_tolerance)?;
        settings::at_least_one("budget", self.budget)
    }

    /// The residual norm that counts as converged.
    pub(crate) fn target(&self, reference: f64, precision: Precision) -> f64 {
        let relative = self.tolerance.unwrap_or(precision.epsilon().sqrt());
        self.absolute_tolerance.max(relative * reference)
    }
}
