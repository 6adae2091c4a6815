//! Training, one batch at a time. The adapters wrap a `Trainer`, which follows one of the rules.

pub mod adahessian;
pub mod fit;
pub mod full_batch;
pub mod nested;
pub mod nltgcr;
mod peers;
mod replicas;
pub mod rule;
mod stage;
pub mod step;
pub mod trainer;
