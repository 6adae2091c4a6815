#![doc = include_str!("../README.md")]

mod error;
mod sharded;
mod synchronized;
mod world;

pub use error::RankError;
pub use mpi::traits::Equivalence;
pub use nltgcr_core::Peers;
pub use sharded::Sharded;
pub use synchronized::Synchronized;
pub use world::{StartError, Traffic, World};
