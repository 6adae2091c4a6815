#![doc = include_str!("../README.md")]

mod sharded;
mod synchronized;
mod world;

pub use mpi::traits::Equivalence;
pub use nltgcr_core::Peers;
pub use sharded::Sharded;
pub use synchronized::{RankError, Synchronized};
pub use world::{StartError, Traffic, World};
