//! SOAP as one of burn's own optimizers.

pub mod optimizer;
mod stack;
pub mod state;
