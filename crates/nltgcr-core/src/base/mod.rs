//! What every other folder uses: errors, outcomes, and the shapes of configs and stored state.

#[cfg(feature = "checkpoint")]
pub mod checkpoint_error;
pub mod error;
pub mod noise;
pub mod outcome;
pub mod peers;
pub mod settings;
pub mod stored;
pub mod threads;
