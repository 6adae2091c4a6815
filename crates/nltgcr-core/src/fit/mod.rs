//! `Fit`, which trains on a fixed loss from start to finish. Each adapter wraps it. Begin with
//! `trainer`, whose `step` calls the rest in order.

pub mod config;
pub mod report;

// A `Fit` can save itself, and so needs the files of `checkpoint`.
#[cfg(feature = "checkpoint")]
mod decay_search;
#[cfg(feature = "checkpoint")]
mod early_stopping;
#[cfg(feature = "checkpoint")]
pub mod error;
#[cfg(feature = "checkpoint")]
mod file;
#[cfg(feature = "checkpoint")]
pub mod history;
#[cfg(feature = "checkpoint")]
mod limits;
#[cfg(feature = "progress")]
mod progress;
#[cfg(feature = "checkpoint")]
pub mod redraw;
#[cfg(feature = "checkpoint")]
mod run;
#[cfg(feature = "checkpoint")]
mod snapshot;
#[cfg(feature = "checkpoint")]
mod state;
#[cfg(feature = "checkpoint")]
pub mod trainer;
