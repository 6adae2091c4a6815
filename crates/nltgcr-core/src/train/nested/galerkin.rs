//! The step s = -P |P'V|^-1 P'g, from inner products alone.

use std::ops::Range;

use faer::MatRef;

use crate::algebra::dense::{Eigen, dot};
use crate::vector::{Slot, Vector, Workspace};

/// The problem on the span of P. Matrices are row-major, with the newest pair last.
#[derive(Clone, Debug, Default)]
pub struct Galerkin {
    p_v: Vec<f64>,
    p_p: Vec<f64>,
    p_g: Vec<f64>,
    /// The coefficients of s.
    weights: Vec<f64>,
    eigen: Eigen,
}

/// Where the workspace will have P'V, P'P and P'g.
pub struct Questions([Range<usize>; 3]);

impl Galerkin {
    pub fn with_capacity(window: usize) -> Self {
        let [p_v, p_p, p_g, weights] = [(); 4].map(|()| Vec::with_capacity(window * window));
        Self { p_v, p_p, p_g, weights, eigen: Eigen::with_capacity(window) }
    }

    /// Adds the inner products to the coming pass.
    pub fn ask<V: Vector>(
        space: &mut Workspace<V>,
        pairs: impl Iterator<Item = (Slot, Slot)> + Clone,
        gradient: Slot,
    ) -> Questions {
        let square = pairs.clone().flat_map(|left| pairs.clone().map(move |right| (left, right)));
        Questions([
            space.ask(square.clone().map(|((p, _), (_, v))| (v, p))),
            space.ask(square.map(|((p, _), (other, _))| (other, p))),
            space.ask(pairs.clone().map(|(p, _)| (p, gradient))),
        ])
    }

    pub fn collect<V: Vector>(
        &mut self,
        space: &mut Workspace<V>,
        Questions([p_v, p_p, p_g]): Questions,
    ) {
        space.answers_into(p_v, &mut self.p_v);
        space.answers_into(p_p, &mut self.p_p);
        space.answers_into(p_g, &mut self.p_g);
    }

    /// The coefficients of s, which is at most `reach` times as long as the newest p. No
    /// eigenvalue counts for less than `floor` times the largest.
    pub fn solve(&mut self, floor: f64, reach: f64) -> Option<&[f64]> {
        let m = self.p_g.len();
        let length = |i: usize| self.p_p[i * m + i].sqrt();
        // With each p at unit length, the eigenvalues are curvatures.
        for i in 0..m {
            self.p_g[i] /= length(i);
            for j in 0..=i {
                let mean =
                    0.5 * (self.p_v[i * m + j] + self.p_v[j * m + i]) / (length(i) * length(j));
                (self.p_v[i * m + j], self.p_v[j * m + i]) = (mean, mean);
            }
        }
        let (values, vectors) =
            self.eigen.decompose(MatRef::from_row_major_slice(&self.p_v, m, m))?;
        let floor = floor * values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));

        self.weights.clear();
        self.weights.resize(m, 0.0);
        for (value, vector) in values.iter().zip(vectors.col_iter()) {
            let slope: f64 = vector.iter().zip(&self.p_g).map(|(entry, p_g)| entry * p_g).sum();
            for (i, weight) in self.weights.iter_mut().enumerate() {
                *weight -= slope / value.abs().max(floor) * vector[i] / length(i);
            }
        }

        let rows = self.p_p.chunks(m).zip(&self.weights);
        let s_norm = rows.map(|(row, weight)| weight * dot(row, &self.weights)).sum::<f64>().sqrt();
        let shortening = (reach * length(m - 1) / s_norm).min(1.0);
        self.weights.iter_mut().for_each(|weight| *weight *= shortening);
        (s_norm > 0.0 && s_norm.is_finite()).then_some(&self.weights)
    }
}
