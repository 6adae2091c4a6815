//! When a run ends. Begin with `monitor`, which both drivers use.
//!
//! The default test for convergence asks how far a Newton step would still move x. That does not
//! depend on the start, the scale of f, a constant added to it, or the units of any variable.
//!
//! | File | Job |
//! |---|---|
//! | `monitor` | Chooses between an iteration and a test, and acts on the verdict |
//! | `schedule` | When a solver's point is worth testing |
//! | `convergence` | Has it converged? It answers with a `verdict`, in one of the next two ways |
//! | `newton_test`, `newton_steps`, `jacobian` | Few variables: Newton steps with the whole Jacobian |
//! | `sampled`, `krylov` | Many variables: random probes, and a few Krylov steps |
//! | `plateau` | Gradients that are zero only by underflow |
//! | `minimum` | In training: is the converged point a minimum, or only flat? |
//! | `rescue` | If it has not converged: a better point, from what the test has paid for |
//! | `picard` | Plain iteration on a fixed point, where the method is slower |

mod convergence;
mod jacobian;
mod krylov;
mod minimum;
pub mod monitor;
mod newton_steps;
mod newton_test;
mod picard;
mod plateau;
mod rescue;
mod sampled;
mod schedule;
pub mod verdict;
