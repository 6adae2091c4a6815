//! The core's behaviour, through its public interface.

mod cases;
mod constrained;
mod contract;
#[cfg(feature = "checkpoint")]
mod fit;
mod gradient_check;
mod honesty;
mod least_squares;
mod linear;
mod metric;
mod network;
mod nltgcr;
#[cfg(feature = "checkpoint")]
mod released_files;
mod scales;
mod soap;
mod soap_on_devices;
mod soap_on_stacks;
mod stopping;
mod support;
mod textbook;
mod training;
