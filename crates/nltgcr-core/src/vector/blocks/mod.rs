//! Products of a model's tensors with block-diagonal matrices, which the learned metric is made of.

pub mod copied;
pub mod host;
pub mod interface;
pub mod tiling;
