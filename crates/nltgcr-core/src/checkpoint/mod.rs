//! Optimizer state in a file. `docs/checkpoints.md` in the repository describes the format.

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
