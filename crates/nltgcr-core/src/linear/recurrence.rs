//! What the Krylov methods share. Each solves A s = b from s = 0, where A is the Jacobian at x
//! and b is -f(x). So s stands for the papers' x, and x itself does not move.

use crate::base::settings::Checked;
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::problem::slots::{F, OWN};
use crate::vector::{Slot, Vector};

/// The recurrence's residual, -f - J s.
pub const R: Slot = OWN;
/// The displacement from x so far.
pub const S: Slot = OWN + 1;

/// A recurrence that updates [`S`] and [`R`].
pub trait Recurrence: Sized {
    type Config;

    /// Where to keep the best displacement, if the residual can rise.
    const BEST: Option<Slot>;

    fn new(config: Self::Config) -> Self;

    fn check(config: &Self::Config) -> Checked;

    fn slots(config: &Self::Config) -> usize;

    /// Forgets its directions. [`R`] is new.
    fn reset(&mut self);

    /// Takes one step, and returns the new residual's norm, or `None` at a breakdown.
    fn iterate<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        residual: f64,
    ) -> Flow<Option<f64>, E>;

    /// The most negative direction met so far, and its curvature.
    fn negative_curvature(&self) -> Option<(Slot, f64)> {
        None
    }

    /// Starts from s = 0.
    fn begin<V: Vector, E>(&mut self, context: &mut Context<V, E>) {
        self.reset();
        context.space.set(R, [(-1.0, F)]);
        context.space.set(S, []);
    }
}
