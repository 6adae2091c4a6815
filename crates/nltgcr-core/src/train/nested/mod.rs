//! Nested nlTGCR: `cycle` is the rule, and `galerkin` the small problem in its curvature step.

pub mod config;
pub mod cycle;
mod galerkin;
