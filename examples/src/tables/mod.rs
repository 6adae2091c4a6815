//! The experiments of the three conjugate gradient papers.

mod bicg;
pub mod constrained;
pub mod planar;
pub mod powell;
