//! Tasks on burn.

mod first_order;
mod lbfgs;
mod session;
mod tasks;

pub use first_order::{muon, muon_on_hidden_layers};
pub use session::{Own, session, session_in_terms};
pub use tasks::{batched, fixed, residuals, try_batched, try_fixed};
