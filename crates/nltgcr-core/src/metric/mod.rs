//! A preconditioner that learns: a Kronecker product for each tensor, fitted to the steps that a
//! line search has paid for. `config` has the equations.

pub mod config;
pub mod kronecker;
mod refresh;
