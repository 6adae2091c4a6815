//! One cycle of GMRES (Saad and Schultz, 1986), for Newton-GMRES.
//!
//! ```text
//! v_1 = r / |r|,     h_ij = v_i.A v_j,     v_j+1 = (A v_j - sum of h_ij v_i) / h_j+1,j
//! s = V y,           y = argmin | |r| e_1 - H y |,   by Givens rotations
//! ```
//!
//! It departs from the paper in using two rounds of classical Gram-Schmidt, whose inner products
//! share a pass.

use super::recurrence::S;
use crate::algebra::dense::dot;
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::problem::slots::F;
use crate::vector::{Slot, Vector};

/// Where the basis starts, unless it is to share the slot of s.
pub const BASIS: Slot = S + 1;

/// The small dense part. Nothing in it outlasts a cycle.
#[derive(Clone, Debug, Default)]
pub struct Gmres {
    /// The triangular factor of the Hessenberg matrix, column after column.
    triangle: Vec<f64>,
    rotations: Vec<(f64, f64)>,
    right_side: Vec<f64>,
    column: Vec<f64>,
    correction: Vec<f64>,
}

impl Gmres {
    pub fn slots(window: usize) -> usize {
        BASIS + window + 1
    }

    pub fn new(window: usize) -> Self {
        let list = || Vec::with_capacity(window + 1);
        let (triangle, rotations) =
            (Vec::with_capacity(window * (window + 1) / 2), Vec::with_capacity(window));
        Self { triangle, rotations, right_side: list(), column: list(), correction: list() }
    }

    /// Writes to [`S`] the step that leaves the least residual, and returns that residual's norm.
    /// The basis takes `window + 1` slots from `first` on.
    pub fn cycle<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        (first, window): (Slot, usize),
        goal: f64,
    ) -> Flow<f64, E> {
        let start = context.point().residual;
        self.triangle.clear();
        self.rotations.clear();
        self.right_side.clear();
        self.right_side.push(start);
        context.space.set(first, [(-start.recip(), F)]);

        for size in 1..=window {
            let next = first + size;
            context.product(&[(1.0, next - 1)], 1.0, next)?;
            let remaining = self.orthogonalize(context, first, next);
            let Some(residual) = self.rotate(remaining, context.epsilon()) else { break };
            if residual <= goal || !context.space.precision.can_divide_by(remaining) {
                break;
            }
            context.space.set(next, [(remaining.recip(), next)]);
        }

        let residual = self.right_side.pop().unwrap_or(start).abs();
        self.back_substitute();
        context.space.set(S, self.right_side.iter().copied().zip(first..));
        Ok(residual)
    }

    /// Turns the rotated right side into y.
    fn back_substitute(&mut self) {
        for size in (1..=self.right_side.len()).rev() {
            let column = &self.triangle[size * (size - 1) / 2..][..size];
            let entry = self.right_side[size - 1] / column[size - 1];
            self.right_side[size - 1] = entry;
            self.right_side
                .iter_mut()
                .zip(&column[..size - 1])
                .for_each(|(above, weight)| *above -= weight * entry);
        }
    }

    /// Two rounds of classical Gram-Schmidt. Returns the norm of what remains.
    fn orthogonalize<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        first: Slot,
        next: Slot,
    ) -> f64 {
        let space = &mut *context.space;
        for coefficients in [&mut self.column, &mut self.correction] {
            let question = space.ask((first..next).map(|slot| (slot, next)));
            space.answers_into(question, coefficients);
            space.set(
                next,
                coefficients
                    .iter()
                    .map(|coefficient| -coefficient)
                    .zip(first..)
                    .chain([(1.0, next)]),
            );
        }
        self.column
            .iter_mut()
            .zip(&self.correction)
            .for_each(|(entry, correction)| *entry += correction);
        space.norm(next)
    }

    /// Folds the new column into the factor, and returns the residual's norm. A dependent or
    /// non-finite column is left out.
    fn rotate(&mut self, below: f64, epsilon: f64) -> Option<f64> {
        let size = dot(&self.column, &self.column).sqrt();
        for (row, &(cosine, sine)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (self.column[row], self.column[row + 1]);
            (self.column[row], self.column[row + 1]) =
                (cosine * upper + sine * lower, cosine * lower - sine * upper);
        }
        let last = self.rotations.len();
        let pivot = Some(self.column[last].hypot(below))
            .filter(|&pivot| pivot > epsilon * size && pivot.is_finite())?;
        let (cosine, sine) = (self.column[last] / pivot, below / pivot);
        self.column[last] = pivot;
        self.rotations.push((cosine, sine));
        self.triangle.extend(&self.column);
        let residual = -sine * self.right_side[last];
        self.right_side[last] *= cosine;
        self.right_side.push(residual);
        Some(residual.abs())
    }
}
