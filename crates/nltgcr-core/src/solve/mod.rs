//! The driver of the deterministic methods: their list, when to stop, and constraints.

pub mod constrained;
pub mod memory;
pub mod method;
pub mod report;
pub mod solver;
pub mod solver_state;
pub mod stop;
pub mod termination;
