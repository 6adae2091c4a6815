//! Krylov methods for J s = -f at a fixed point. They solve linear systems, and they are the
//! inner loops of the Newton methods.

pub mod cg;
pub mod gmres;
pub mod planar;
pub mod recurrence;
pub mod tgcr;
pub mod verified;
