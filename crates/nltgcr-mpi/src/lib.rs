#![doc = include_str!("../README.md")]
//!
//! # Devices that round differently
//!
//! Two devices can round the same sum differently, so the first rank has the last word:
//!
//! - Every rank uses its inner products, and so takes the same branches.
//! - Each step ends by comparing a checksum of the weights. If they differ, every rank takes the first
//!   one's, which costs a message of the model's size in f64. If they differed by more than rounding, it
//!   takes the method's stored vectors too.
//!
//! This is tested with simulated rounding errors.
//!
//! # A model for 64 ranks
//!
//! This is arithmetic. No run on more than three ranks, or over a network, has been made.
//!
//! Take a latency a = 2 µs and a bandwidth B = 10 GB/s. On p ranks, a short all-reduce costs a log2(p),
//! which is 12 µs. A ring all-reduce of s bytes costs 2(p - 1)(a + s / (pB)).
//!
//! | Case | Traffic a step | Modelled time | Half the step is traffic when a rank computes for |
//! |---|---|---|---|
//! | ResNet-18 in f32, `nltgcr` | 2 gradients of 45 MB, and at most 7 short all-reduces | 18 ms | 9 ms an evaluation |
//! | The same, `nested-X` on noisy batches | 1 gradient, and 6 short all-reduces | 9 ms | 9 ms an evaluation |
//! | Bratu 8,000 x 8,000, `nltgcr-full` | 3 short all-reduces, and 2 halos of 64 kB | 53 µs | 53 µs; its million entries take milliseconds |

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
