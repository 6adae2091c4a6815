//! Optimizer state in a file.
//!
//! # Format 1
//!
//! Numbers are little-endian.
//!
//! | Bytes | Content |
//! |---|---|
//! | 8 | `\x89nltgcr\n` |
//! | 4 | The format's number |
//! | 3 x 8 | The lengths in bytes of the next three parts |
//! | | The header, in JSON: `kind` (`solver`, `trainer`, `fit` or `soap`), `precision` (`F32` or `F64`), the number of `vectors`, their `length`, and `state`, which holds the settings and every scalar. A distributed solver adds `shard`, with its `offset` and the whole `dimension`. A method with matrices adds their `matrix_entries`, and the metric its tensors' shapes as `tiles`. |
//! | | The vectors, one after another, and then any matrices in f64: the metric's Z, W, M and N, and SSBroyden's H, of which the lower triangle counts |
//! | | The attachment: the inner optimizer's state, or nothing |
//! | 4 | The CRC-32 of everything before |
//!
//! | An attachment starts with | And then has |
//! |---|---|
//! | `burn` | Each parameter's id in 8 bytes, and burn's own `OptimizerRecord` |
//! | `\x89nltgcr` | A whole checkpoint of SOAP's, as below |
//! | `adam`, `muon` or `sgdm` | For each parameter: five 8-byte numbers (the name's length, the steps, the number of means, their length, and the bytes in an entry), the name, and the means |
//!
//! SOAP on slices and on tch writes the `kind` `soap`, with no vectors. Its `state` has the settings, the `groups`, a `context` with the rate
//! and the model, and each tensor's name, steps, `shapes`, `rotated_sides` and `precision`. The attachment has those matrices' entries: M and V in the
//! rotated coordinates, and for each rotated side the covariance, the rotation and any whitening. On burn they are in burn's own record, as
//! `part0` onward, beside `rotated_rows`, `rotated_columns` and any `remainder` of half precision. A tensor that does not say which sides are rotated is from
//! the second 0.1.0: they all are, its numbers are f64 except on burn, and its M is rotated when it is loaded.
//!
//! That release also gave the metric's thin tensors blocks as large as any other's. A state whose `matrix_entries` fit those blocks keeps them.
//!
//! `Fit` writes the `kind` `fit`, with no vectors. Its `state` has the report, the history and the `lengths` of the weights and of each buffer.
//! The attachment has those numbers in f64, for the present model and for each of the `snapshots` that it has: the best, the last, the one
//! that the points were drawn at, and on mini-batches the one to fall back to, the mean and the best trial's. A Gauss-Newton finish is all in `state`. Then comes a whole checkpoint of its trainer.
//!
//! The reader's memory grows with the bytes that it has read, never with a length that the file claims.
//!
//! The names in `state` and the order of the vectors are part of the format. They are the fields' names in the core's `stored!`
//! declarations, unless one is given another there. `tests/tests/fixtures` and the core's `tests/fixtures` hold files that each release wrote. A change
//! that stops one from loading needs a new format number and a migration, never a new fixture.

mod arrays;
mod files;
pub(crate) mod format;
pub(crate) mod migrations;
mod moments;
mod soap;
mod solver;
pub(crate) mod state;
mod training;

pub use crate::base::checkpoint_error::CheckpointError;
pub use files::{load_file, save_file, write_atomically};
#[doc(hidden)]
pub use soap::SoapContext;
