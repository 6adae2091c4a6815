//! The optimizers that nested nlTGCR can wrap.

mod adamw;
mod clipped;
mod coverage;
mod interface;
mod moments;
mod momentum;
mod muon;
mod native;

pub use adamw::AdamW;
pub use clipped::Clipped;
pub use interface::InnerOptimizer;
pub use momentum::Momentum;
pub use muon::Muon;
pub use native::Hooked;
