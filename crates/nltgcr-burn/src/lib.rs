#![doc = include_str!("../README.md")]

mod accumulator;
mod batch;
mod blocks;
mod checkpoint;
mod device;
mod fit;
mod flat;
#[cfg(feature = "flex")]
mod host;
#[cfg(feature = "train")]
mod learner;
mod optimizer;
mod parameters;
mod soap;
mod statistics;

pub use accumulator::Accumulator;
pub use fit::{fit, fit_observed};
#[cfg(feature = "train")]
pub use learner::{ClosureLearner, LearnerError};
pub use nltgcr_core::checkpoint::CheckpointError;
pub use nltgcr_core::training::*;
pub use optimizer::{Init, Optimizer, Wrap};
pub use soap::optimizer::{InitSoap, Soap};
pub use soap::state::SoapState;

/// What a training loop needs: the usual configs, and the traits behind `init` and `wrap`.
pub mod prelude {
    pub use crate::{FitConfig, Init, InitSoap, NestedConfig, NlTgcrConfig, SoapConfig, Wrap};
}
