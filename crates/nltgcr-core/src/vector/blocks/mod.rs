//! The block algebra: products of a model's tensors with block-diagonal matrices, and formulas on
//! their entries. The learned metric and the first-order rules are both made of it.
//!
//! An [`Array`](array::Array) is in main memory, where `host` works on it in place, or it is a
//! framework's [`Matrix`](matrix::Matrix), which `device` works on in the framework's operations.

pub mod array;
mod device;
mod entries;
pub mod formula;
mod host;
pub mod interface;
pub mod matrix;
pub mod scratch;
pub mod sets;
pub mod threads;
pub mod tiling;
