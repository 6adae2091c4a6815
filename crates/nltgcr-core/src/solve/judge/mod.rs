//! The default test for convergence, which judges the point and not the start.
//!
//! It asks how far a Newton step would still move x. That does not depend on the scale of f, on a
//! constant added to it, or on the units of any variable. Begin with `examination`.
//!
//! | File | Job |
//! |---|---|
//! | `watch` | Decides when a point is worth examining |
//! | `examination` | Examines it, in one of the next two ways |
//! | `exact`, `jacobian` | Few variables: the whole Jacobian, and Newton steps with it |
//! | `sampled`, `krylov` | Many variables: random probes, and a few Krylov steps |
//! | `zeros` | Answers of exactly zero, which no relative test can pass |
//! | `plateau` | Gradients that are zero only by underflow |
//! | `findings` | What they share |

mod exact;
pub mod examination;
pub mod findings;
mod jacobian;
mod krylov;
mod plateau;
mod sampled;
pub mod watch;
mod zeros;
