//! Training, one batch at a time. The adapters wrap a `Trainer`, which follows one of the rules.

pub mod adahessian;
mod erased;
pub mod full_batch;
#[cfg(feature = "checkpoint")]
pub mod gauss_newton;
pub mod loss_sum;
pub mod model;
pub mod nested;
pub mod nltgcr;
pub mod on_model;
mod peers;
pub mod penalty;
mod replicas;
pub mod rule;
mod soap;
pub mod step;
mod step_context;
pub mod terms;
pub mod trainer;
