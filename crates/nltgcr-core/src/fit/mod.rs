//! `Fit`, which trains from start to finish. Each adapter wraps it. Begin with `driver`, whose
//! `advance` is one step, and calls the rest in order.

pub mod config;
pub mod report;
pub mod schedule;

// A `Fit` can save itself, and so needs the files of `checkpoint`.
#[cfg(feature = "progress")]
mod bar;
#[cfg(feature = "checkpoint")]
pub mod batches;
#[cfg(feature = "checkpoint")]
mod builder;
#[cfg(feature = "checkpoint")]
mod decay_search;
#[cfg(feature = "checkpoint")]
mod diagnosis;
#[cfg(feature = "checkpoint")]
pub mod driver;
#[cfg(feature = "checkpoint")]
mod early_stopping;
#[cfg(feature = "checkpoint")]
pub mod error;
#[cfg(feature = "checkpoint")]
mod file;
#[cfg(feature = "checkpoint")]
mod finish;
#[cfg(feature = "checkpoint")]
mod fixed_loss;
#[cfg(feature = "checkpoint")]
pub mod history;
#[cfg(feature = "checkpoint")]
mod limits;
#[cfg(feature = "checkpoint")]
mod phases;
#[cfg(feature = "checkpoint")]
pub mod points;
#[cfg(feature = "checkpoint")]
mod progress;
#[cfg(feature = "checkpoint")]
mod ranks;
#[cfg(feature = "checkpoint")]
mod reopen;
#[cfg(feature = "checkpoint")]
mod requests;
#[cfg(feature = "checkpoint")]
mod run;
#[cfg(feature = "checkpoint")]
mod saving;
#[cfg(feature = "checkpoint")]
mod snapshot;
#[cfg(feature = "checkpoint")]
mod stepping;
#[cfg(feature = "checkpoint")]
mod validation;
#[cfg(feature = "checkpoint")]
mod validator;
