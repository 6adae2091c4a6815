//! Rules that step from a gradient alone: SOAP, AdamW, Muon and momentum.
//!
//! A rule turns one tensor's gradient into a direction. `optimizer` does the rest for all of them:
//! the checks, the groups, the clipping, the weight decay and the storage.

pub mod adamw;
pub mod groups;
pub mod momentum;
pub mod muon;
pub mod optimizer;
pub mod soap;
pub mod state;
pub mod stepper;
pub mod traits;
