//! The way on for equations where r.Jr is near 0. It is ours.
//!
//! There a new pair does not lower r, so the next p = r repeats the last and the window stops
//! growing. GMRES extends its space by J v in place of r, and cannot be stuck in that way. These
//! iterations run one cycle of it, in the vectors of the emptied window.

use super::state::{NlTgcrFull, Phase};
use crate::linear::recurrence::S;
use crate::problem::context::{Context, Trial};
use crate::problem::flow::Flow;
use crate::problem::slots::OWN;
use crate::search::backtrack::Backtrack;
use crate::vector::Vector;

/// An iteration that lowers |r|² by less than this share has stagnated.
const STAGNANT: f64 = 0.02;
/// The share of |r| that a cycle aims to leave.
const FORCING: f64 = 0.01;

/// The basis has the window's 2m vectors and the new pair's two, less one for the last product.
pub fn basis_size(window: usize) -> usize {
    2 * window + 1
}

impl NlTgcrFull {
    pub(super) fn may_extend<V: Vector, E>(&self, context: &Context<V, E>) -> bool {
        self.config.secant && self.config.backtrack && !context.minimizing
    }

    /// Whether the step to `trial` gains so little that the next should be one of these.
    pub(super) fn has_stagnated<V: Vector, E>(
        &self,
        context: &Context<V, E>,
        trial: &Trial,
    ) -> bool {
        self.may_extend(context) && trial.point.merit > (1.0 - STAGNANT) * context.point().merit
    }

    /// Empties the window, so that the next iteration is one of these.
    pub(super) fn extend<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        self.restart(context)?;
        self.phase = Phase::Krylov;
        Ok(())
    }

    pub(super) fn krylov_step<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let r_norm = context.point().residual;
        let goal = (FORCING * r_norm).max(0.5 * context.target);
        let left = self.gmres.cycle(context, (OWN, basis_size(self.config.window)), goal)?;
        let slope = left * left - r_norm * r_norm;
        let trial = Backtrack::PATIENT.search(context, &[(1.0, S)], slope, 1.0)??;
        context.advance_to(&trial);
        // A space that holds the whole step is worth building again.
        self.phase = if left <= goal { Phase::Krylov } else { Phase::Probe };
        Ok(())
    }
}
