//! Released names that something else has replaced. They keep working, and nothing else uses them.

pub mod callbacks;
#[cfg(feature = "checkpoint")]
pub mod fit_callbacks;
pub mod fit_loop;
pub mod soap;
