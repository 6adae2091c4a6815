//! nlTGCR on mini-batches.

pub mod config;
pub mod iteration;
