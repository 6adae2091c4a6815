#![doc = include_str!("../README.md")]

pub mod corpus;
pub mod download;
mod error;
mod fingerprint;
mod formats;
pub mod graph;
pub mod images;
mod source;
mod sparse;
pub mod table;
pub mod xyz;

pub use corpus::shakespeare;
pub use error::DataError;
pub use graph::cora;
pub use images::cifar10;
