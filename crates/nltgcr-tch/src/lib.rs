#![doc = include_str!("../README.md")]

mod accumulator;
mod batch;
mod checkpoint;
mod error;
mod fit;
mod inner;
mod layers;
mod matrix;
mod memory;
mod model;
mod optimizer;
mod parameters;
mod soap;
mod tensors;
mod terms;
mod variables;

pub use accumulator::Accumulator;
pub use fit::functions::{check_gradient, fit, fit_observed};
pub use fit::on_variables::{Fit, Measure};
pub use inner::{AdamW, Clipped, Hooked, InnerOptimizer, Momentum, Muon};
pub use nltgcr_core::checkpoint::CheckpointError;
pub use nltgcr_core::rand;
pub use nltgcr_core::training::*;
pub use optimizer::{Init, Optimizer, Wrap};
pub use soap::inner::Soap;
pub use soap::optimizer::{BuildSoap, SoapOptimizer};
pub use terms::{Terms, draw_by_residual};
pub use variables::Variables;

/// What a training loop needs: the usual configs, and the traits behind `init`, `build` and `wrap`.
pub mod prelude {
    pub use crate::{
        BuildSoap, Fit, FitConfig, Init, NestedConfig, NlTgcrConfig, SoapConfig, SoapOptimizer,
        Terms, Wrap, check_gradient,
    };
}
