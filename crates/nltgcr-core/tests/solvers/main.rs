//! The core's behaviour, through its public interface.

mod cases;
mod constrained;
mod contract;
mod linear;
mod metric;
mod network;
mod nltgcr;
#[cfg(feature = "checkpoint")]
mod released_files;
mod support;
mod training;
