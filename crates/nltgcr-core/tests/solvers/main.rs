//! The core's behaviour, through its public interface.

mod cases;
mod constrained;
mod contract;
mod linear;
mod nltgcr;
mod support;
mod training;
