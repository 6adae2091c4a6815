//! Deterministic test problems.

pub mod bratu;
pub mod lennard_jones;
pub mod mgh;
