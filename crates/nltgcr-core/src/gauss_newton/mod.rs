//! Damped Gauss-Newton steps on a sum of squares. Begin with `step`, which has the method.
//!
//! `slices` runs it on a few parameters, and `on_terms` on a model whose loss is in terms.

pub mod covariance;
mod differences;
pub mod jacobian;
pub mod slices;
mod step;
mod stopping;

// Only `Fit` has terms.
#[cfg(feature = "checkpoint")]
mod grouping;
#[cfg(feature = "checkpoint")]
pub mod on_terms;
#[cfg(feature = "checkpoint")]
mod rows;
#[cfg(feature = "checkpoint")]
mod sketch;
#[cfg(feature = "checkpoint")]
mod whitening;
