//! Shariff's conjugate gradients under linear equality constraints, and what he builds on them.

pub mod equalities;
pub mod general;
pub mod inverse;
pub mod subspace;
