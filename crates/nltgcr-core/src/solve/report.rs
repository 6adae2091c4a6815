//! What a solver says about a run.

use super::stop::Criterion;
use crate::base::outcome::Outcome;
use crate::base::settings::data;

data! {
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
        /// How often a learned metric had gone bad, and was reset.
        pub metric_resets: usize,
        /// Which test was met, if the run has converged.
        pub criterion: Option<Criterion>,
    }
}

/// JSON writes NaN as `null`. Binary formats keep it, and have no such tag to read.
#[cfg(feature = "serde")]
pub(crate) fn null_as_nan<'de, D: serde::Deserializer<'de>>(source: D) -> Result<f64, D::Error> {
    use serde::Deserialize;
    if source.is_human_readable() {
        Ok(Option::deserialize(source)?.unwrap_or(f64::NAN))
    } else {
        f64::deserialize(source)
    }
}

impl Report {
    /// Whether the [`Stop`](crate::Stop) was met.
    pub fn converged(&self) -> bool {
        self.outcome == Some(Outcome::Converged)
    }
}
