//! The training experiments: their models, batches and metrics.

pub(crate) mod burgers;
pub mod cifar;
pub mod cora;
pub(crate) mod cubic_spiral;
pub(crate) mod fit;
mod network;
mod regression;
mod runge_kutta;
pub(crate) mod spiral;
pub(crate) mod surface;
pub(crate) mod text;

use network::{Layer, Perceptron, uniform};

use crate::cli::Choice::{self, *};

/// The optimizers of the full comparison.
const COMPARED: &[Choice] =
    &[Soap, Nltgcr, Normalized, Adam, NestedAdam, Muon, NestedMuon, Adamw, Momentum, Adahessian];
