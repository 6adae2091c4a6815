//! The driver of the deterministic methods: their list, when to stop, and constraints.

pub mod constrained;
mod course;
pub mod judge;
pub mod method;
mod plain;
pub mod report;
pub mod run;
pub mod solver;
pub mod stop;
