//! SOAP's parts. You need this module only to run it on a new kind of tensor.
//!
//! Implement [`Stack`], and keep a [`TensorState`] for each parameter, or [`States`] for them all.

mod basis;
pub(crate) mod config;
pub(crate) mod host;
pub(crate) mod slices;
mod stack;
mod states;
mod step;

pub use stack::{Stack, matrix_shape};
pub use states::States;
pub use step::TensorState;
