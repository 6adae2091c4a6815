//! The methods that use the learned metric. Each file gives a direction, and `descent` has the
//! iteration that they share.

pub mod beale_powell;
pub mod descent;
pub mod lbfgs;
pub mod nltgcr;
