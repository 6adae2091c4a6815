//! Tasks on tch.

mod first_order;
mod session;
mod tasks;

pub use first_order::muon_on_hidden_layers;
pub use session::{Own, session};
pub use tasks::{batched, fixed, residuals, try_batched, try_fixed};
