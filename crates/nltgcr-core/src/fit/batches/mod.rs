//! How a `Fit` steps on mini-batches. Begin with `automatic`.

pub mod automatic;
mod average;
mod divergence;
mod rate_search;
pub mod scheduled;
pub mod source;
