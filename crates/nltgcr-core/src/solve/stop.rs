//! When a solver stops.

use crate::base::settings::{self, Checked, data, settings};
use crate::vector::Precision;

settings! {
    /// When to stop.
    ///
    /// The residual is the gradient of an objective, f(x) of a system of equations, x - g(x) of a
    /// fixed point, or Ax - b.
    ///
    /// - **With no tolerance,** a run has converged when a Newton step would barely move any
    ///   variable. That judges the point, whatever the start and the units. It takes a few
    ///   evaluations and 4 more vectors, and x takes that step where it helps. A linear system
    ///   must instead have a residual of the root of epsilon times b.
    /// - **With one tolerance,** that alone is the test, on the Euclidean norm of a residual that
    ///   was really evaluated. With both, either will do.
    ///
    /// The default test runs when the residual has fallen far, or the method can go no further:
    ///
    /// - With up to 100 variables it can measure the whole Jacobian, at an evaluation for each. It then takes
    ///   the Newton step if that helps, which rescues many badly scaled runs, and it leaves a saddle.
    /// - With more, it sets each entry of the residual against the size of its own terms, and estimates the step
    ///   from a few Krylov iterations. It cannot repair bad scales there, so the run spends its budget.
    /// - It holds 4 more vectors. On well-scaled problems it takes about 15% more evaluations than `Stop::at` the
    ///   root of epsilon, and in f32 about 60% more, where that tolerance stops short of the answer. The
    ///   share is larger in a run of a dozen evaluations.
    Stop {
        /// The tolerance relative to the first residual, or to b in a linear system. The worse
        /// the start, the looser it is.
        tolerance, with_tolerance(into): Option<f64> = None;
        /// The tolerance in the problem's own units, or 0 for none.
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

    /// Whether no tolerance is given.
    pub(crate) fn is_default(&self) -> bool {
        self.tolerance.is_none() && self.absolute_tolerance == 0.0
    }

    /// The residual norm that meets a tolerance.
    pub(crate) fn target(&self, reference: f64, precision: Precision) -> f64 {
        let unset = if self.is_default() { precision.epsilon().sqrt() } else { 0.0 };
        self.absolute_tolerance.max(self.tolerance.unwrap_or(unset) * reference)
    }

    /// Which tolerance a residual meets that is within the [`target`](Self::target).
    pub(crate) fn criterion(&self, residual: f64) -> Criterion {
        let is_absolute = self.absolute_tolerance > 0.0 && residual <= self.absolute_tolerance;
        if is_absolute { Criterion::Absolute } else { Criterion::Relative }
    }
}

data! {
    /// The test that a converged run has met.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Criterion {
        /// The residual is within the relative tolerance.
        Relative,
        /// The residual is within the absolute tolerance.
        Absolute,
        /// The default test: the residual is exactly zero.
        Zero,
        /// The default test: a Newton step would barely move x.
        Distance,
        /// The default test: x is near the answer, and rounding hides the rest of the way.
        Rounding,
    }
}
