//! A free look at whether a run starts at its answer, from the method's own first evaluation.

use super::context::{Context, Lookout};
use super::flow::Flow;
use super::slots::{F, X};
use crate::base::outcome::Outcome;
use crate::vector::{Slot, Vector};

impl<V: Vector, E> Context<'_, V, E> {
    /// Looks at the residual `out` of the point `at`.
    pub(super) fn look_at_point(&mut self, at: Slot, out: Slot) -> Flow<(), E> {
        let Lookout::Waiting { scratch, .. } = self.lookout else { return Ok(()) };
        let [moved, changed] = [(at, X), (out, F)].map(|(new, old)| {
            self.space.set(scratch, [(1.0, new), (-1.0, old)]);
            self.space.norm(scratch)
        });
        self.note_steepness(changed / moved)
    }

    /// Looks at the product `out` with a direction of length `norm`.
    pub(super) fn look_at_product(&mut self, norm: f64, out: Slot) -> Flow<(), E> {
        let Lookout::Waiting { .. } = self.lookout else { return Ok(()) };
        let steepness = self.space.norm(out) / norm;
        self.note_steepness(steepness)
    }

    fn note_steepness(&mut self, steepness: f64) -> Flow<(), E> {
        let Lookout::Waiting { share, .. } = self.lookout else { return Ok(()) };
        let terms = Some(steepness * self.point().x_norm).filter(|terms| terms.is_finite());
        let terms = terms.unwrap_or(0.0);
        let is_close = self.point().residual <= share * terms;
        self.lookout = Lookout::Saw { terms, is_close };
        if is_close { Err(Outcome::Stopped.into()) } else { Ok(()) }
    }
}
