//! When a solver stops, and what it says about the run.

use crate::settings::{self, Checked, data, settings};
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

data! {
    /// How a run ended. Whatever it is, x is the last good point and the report describes that x.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Outcome {
        /// An evaluated residual met the tolerance.
        Converged,
        /// No step makes progress at this precision.
        Stalled,
        /// The value rises where the gradient says that it falls.
        LineSearchFailed,
        /// The evaluations are used up.
        BudgetSpent,
        /// The start, or everything near the last point, gives a NaN or an infinity.
        NonFinite,
        /// The recurrence cannot continue, as on a singular system.
        Breakdown,
        /// The observer asked to stop.
        Stopped,
    }

    /// The state of a run.
    #[derive(Copy, Default)]
    #[cfg_attr(feature = "serde", serde(default))]
    #[non_exhaustive]
    pub struct Report {
        /// How the run ended, or `None` while it goes on.
        pub outcome: Option<Outcome>,
        /// The objective at x, when one is being minimised.
        pub value: Option<f64>,
        /// The norm of the evaluated residual at x.
        #[cfg_attr(feature = "serde", serde(deserialize_with = "null_as_nan"))]
        pub residual: f64,
        /// That norm over the first residual's, or over b's in a linear system.
        #[cfg_attr(feature = "serde", serde(deserialize_with = "null_as_nan"))]
        pub relative_residual: f64,
        /// While a linear recurrence runs ahead of x, the relative residual that it predicts.
        pub estimate: Option<f64>,
        /// Iterations so far.
        pub iterations: usize,
        /// Calls to the problem so far, probes, products and line-search trials included.
        pub evaluations: usize,
        /// How many of the evaluations were Jacobian or matrix products.
        pub products: usize,
        /// How often the method has restarted its recurrence.
        pub restarts: usize,
    }
}

/// JSON writes NaN as `null`. Binary formats keep it, and have no such tag to read.
#[cfg(feature = "serde")]
fn null_as_nan<'de, D: serde::Deserializer<'de>>(source: D) -> Result<f64, D::Error> {
    use serde::Deserialize;
    if source.is_human_readable() {
        Ok(Option::deserialize(source)?.unwrap_or(f64::NAN))
    } else {
        f64::deserialize(source)
    }
}

impl Report {
    /// Whether the tolerance was met.
    pub fn converged(&self) -> bool {
        self.outcome == Some(Outcome::Converged)
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Converged => "converged",
            Self::Stalled => "stalled: no step makes progress; loosen the tolerance or use f64",
            Self::LineSearchFailed => {
                "the line search failed: the value rises where the gradient says that it falls; \
                 run `check_gradient`"
            }
            Self::BudgetSpent => "the budget of evaluations is spent",
            Self::NonFinite => "the problem returned a NaN or an infinity",
            Self::Breakdown => "breakdown: the system may be singular, or unsuited to this method",
            Self::Stopped => "stopped by the observer",
        })
    }
}
