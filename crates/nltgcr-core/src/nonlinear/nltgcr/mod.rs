//! nlTGCR(m) for deterministic problems. Begin with `iteration`, which is Algorithm 2.
//!
//! | File | Its iterations |
//! |---|---|
//! | `iteration` | Probe, and evaluate each new point: Algorithm 2 |
//! | `sweep` | Probe, and predict each new residual: the linearised update of section 4.1 |
//! | `secant` | Evaluate, and skip the probe. They are not in the paper. |
//! | `krylov` | A cycle of GMRES, where equations stagnate. Nor are they. |
//!
//! `state` has what they share, `safeguards` their step lengths and restarts, and `phases` runs
//! whichever is due.

pub mod config;
mod iteration;
mod krylov;
mod phases;
mod safeguards;
mod secant;
pub mod state;
mod sweep;
