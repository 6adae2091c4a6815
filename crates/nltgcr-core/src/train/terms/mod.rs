//! A loss that is a weighted sum of named terms. `problem/terms.rs` has what an evaluation keeps of them.

pub mod list;
pub mod report;
#[cfg(feature = "checkpoint")]
pub mod resample;
#[cfg(feature = "checkpoint")]
pub mod weighting;
