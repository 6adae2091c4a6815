//! SOAP. `config` has the equations, and the departures from the paper.

mod basis;
pub mod blocks;
pub mod config;
pub mod on_vectors;
mod rounding;
pub mod slices;
mod step;
mod stored;
