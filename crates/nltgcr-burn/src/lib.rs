#![doc = include_str!("../README.md")]

mod accumulator;
mod batch;
mod buffers;
mod checkpoint;
mod device;
mod fit;
mod flat;
#[cfg(feature = "flex")]
mod host;
mod inner_state;
mod layers;
#[cfg(feature = "train")]
mod learner;
mod matrix;
mod migrations;
mod model;
mod optimizer;
mod parameters;
mod schedule;
mod soap;
mod statistics;
mod terms;

pub use accumulator::Accumulator;
pub use buffers::unshare as unshare_statistics;
pub use fit::functions::{check_gradient, fit, fit_observed};
pub use fit::on_module::{Fit, Measure};
#[cfg(feature = "train")]
pub use learner::{ClosureLearner, LearnerError};
pub use nltgcr_core::Group;
pub use nltgcr_core::checkpoint::CheckpointError;
pub use nltgcr_core::rand;
pub use nltgcr_core::training::*;
pub use optimizer::{Init, Optimizer, Wrap};
pub use schedule::Scheduler;
pub use soap::optimizer::{InitSoap, Soap};
pub use soap::state::SoapState;
pub use terms::{Terms, draw_by_residual};

/// What a training loop needs: the usual configs, and the traits behind `init` and `wrap`.
pub mod prelude {
    pub use crate::{
        Fit, FitConfig, Init, InitSoap, NestedConfig, NlTgcrConfig, SoapConfig, Terms, Wrap,
        check_gradient,
    };
}
