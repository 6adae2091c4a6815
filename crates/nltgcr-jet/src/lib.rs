#![doc = include_str!("../README.md")]

mod arithmetic;
mod array;
mod derivative;
mod error;
mod functions;
mod jet;
#[cfg(feature = "burn")]
mod on_burn;
#[cfg(feature = "tch")]
mod on_tch;
mod plan;
#[doc(hidden)]
pub mod recording;
mod rules;

pub use array::Array;
pub use derivative::{Derivative, d, laplacian};
pub use error::JetError;
pub use jet::Jet;
