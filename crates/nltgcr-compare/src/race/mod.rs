//! The race itself, for a program that needs more than [`Comparison`](crate::Comparison) offers:
//! several metrics, pictures of what was learned, or several processes.

mod checks;
pub(crate) mod feed;
mod migrations;
pub(crate) mod plan;
mod progress;
pub(crate) mod protocol;
pub(crate) mod ranks;
pub(crate) mod record;
pub(crate) mod run_file;
pub(crate) mod runner;
mod schedule;
pub(crate) mod session;
pub(crate) mod tuning;

pub use plan::run;
pub use protocol::{Budget, Loss, Protocol};
pub use ranks::Ranks;
pub use record::Drawing;
pub use run_file::latest_identity;
pub use schedule::schedule;
pub use session::{Objective, Session};
pub use tuning::rates_around;
