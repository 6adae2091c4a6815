//! The method of `fit`: L-BFGS from the learned metric, and then on a small model SSBroyden from
//! the matrix that L-BFGS has arrived at. [`KronLbfgsConfig`] has the equations.
//!
//! The metric learns a network's coarse curvature in a few hundred steps, where SSBroyden alone
//! needs about as many as there are weights. The dense matrix then keeps every later step, where
//! the window would forget.

use faer::{Mat, MatMut};

use super::descent::{D, Descent};
use super::lbfgs::{KronLbfgs, KronLbfgsConfig};
use crate::algebra::gram::add_gram;
use crate::base::settings::Checked;
use crate::base::stored::stored;
use crate::nonlinear::ssbroyden::{SsBroyden, bfgs_update};
use crate::problem::algorithm::{Algorithm, Scope};
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::problem::slots::SPARE_X;
use crate::vector::{Layout, Matrices, Vector, Workspace};

/// The iterations of L-BFGS before SSBroyden takes over, at the start and after a failed search.
const LIMITED_ITERATIONS: usize = 300;
/// With more variables, a dense iteration can cost several of the window's, and must earn that.
const CHEAP_VARIABLES: usize = 1_000;
/// The window then keeps a run for as long as the value falls as this power of the iterations.
const GOOD_POWER: f64 = 2.0;

type Limited = Descent<KronLbfgs>;

stored! {
    pub struct DenseFinish {
        #[cfg_attr(feature = "serde", serde(flatten))]
        limited: Limited,
        /// It has no matrix while L-BFGS is at work.
        #[cfg_attr(feature = "serde", serde(default))]
        dense: SsBroyden,
        #[cfg_attr(feature = "serde", serde(default))]
        limited_iterations: usize,
        /// A run that was stored without it hands over by the count alone.
        #[cfg_attr(feature = "serde", serde(default))]
        pace: Option<Pace>,
    }

    /// How fast the value falls, as a power of the iterations.
    #[derive(Copy, Default)]
    struct Pace {
        /// The iterations and the value when it was last taken.
        mark: (usize, f64),
        /// When the window was last left.
        of_window: f64,
        /// The dense matrix is not tried before so many iterations.
        barred_until: usize,
    }
}

impl Pace {
    /// The power since the last time, once the run has grown by half. It is 0 unless the values are positive.
    fn take(&mut self, iterations: usize, value: f64) -> Option<f64> {
        let (then, earlier) = self.mark;
        (iterations >= then + (then / 2).max(LIMITED_ITERATIONS / 2)).then(|| {
            self.mark = (iterations, value);
            let power = (earlier / value).ln() / (iterations as f64 / then as f64).ln();
            if value > 0.0 && power.is_finite() { power.max(0.0) } else { 0.0 }
        })
    }
}

impl DenseFinish {
    fn iterate<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let was_dense = self.dense.has_matrix();
        if was_dense {
            self.dense.iterate(context, self.limited.noise(context))?;
        } else {
            self.limited.advance(context)?;
            self.limited_iterations += 1;
        }
        let mut is_due = self.limited_iterations >= LIMITED_ITERATIONS;
        let is_dear = context.space.matrices.dense.len() > CHEAP_VARIABLES.pow(2);
        if let Some(pace) = self.pace.as_mut().filter(|_| is_dear) {
            let iterations = context.progress.iterations;
            let power = pace.take(iterations, context.point().merit);
            is_due &=
                iterations >= pace.barred_until && power.is_some_and(|power| power < GOOD_POWER);
            if is_due {
                pace.of_window = power.unwrap_or(0.0);
            } else if was_dense
                && power.is_some_and(|power| power < (2.0 * pace.of_window).min(GOOD_POWER))
            {
                (self.dense, pace.barred_until) = (SsBroyden::default(), 8 * iterations);
            }
        }
        if is_due && !context.space.matrices.dense.is_empty() && !self.limited.metric.is_blank() {
            self.form_inverse_hessian(context.space);
            self.limited.clear_window();
            (self.dense, self.limited_iterations) = (SsBroyden::from_matrix(), 0);
        }
        Ok(())
    }

    /// Writes the matrix that the two-loop recursion applies: gamma H, updated by BFGS with each
    /// pair. It is built in f64 from the factor Z of H = Z Z', which keeps it positive definite.
    fn form_inverse_hessian<V: Vector>(&self, space: &mut Workspace<V>) {
        let (n, metric) = (space.dimension, &self.limited.metric);
        let mut factor = Mat::zeros(n, n);
        for j in 0..n {
            space.scatter(SPARE_X, (0..n).map(|i| f64::from(i == j)));
            metric.unwhiten(space, SPARE_X, D);
            factor.col_as_slice_mut(j).copy_from_slice(&space.get_mut(D).entries());
        }
        let gamma = self.limited.search_direction.gamma(metric);
        space.matrices.dense.fill(0.0);
        let matrix = MatMut::from_column_major_slice_mut(&mut space.matrices.dense, n, n);
        add_gram(matrix, factor.as_ref(), gamma);
        for pair in self.limited.pairs().iter() {
            let [s, y] = [pair.s, pair.y].map(|slot| space.get_mut(slot).entries());
            bfgs_update(&mut space.matrices.dense, &s, &y);
        }
    }
}

/// The entries of the dense matrix, under a config that has been sized.
fn dense_entries<V: Vector>(config: &KronLbfgsConfig, x: &V) -> usize {
    config.dense_limit.map_or(0, |_| x.dimension().pow(2))
}

impl Algorithm for DenseFinish {
    type Config = KronLbfgsConfig;

    fn new(config: KronLbfgsConfig) -> Self {
        Self {
            limited: Limited::new(config),
            dense: SsBroyden::default(),
            limited_iterations: 0,
            pace: Some(Pace::default()),
        }
    }

    fn check(config: &KronLbfgsConfig) -> Checked {
        Limited::check(config)
    }

    fn check_suits<V: Vector>(config: &KronLbfgsConfig, x: &V) -> Checked {
        Limited::check_suits(config, x)
    }

    fn sized_for<V: Vector>(config: KronLbfgsConfig, x: &V) -> KronLbfgsConfig {
        config.sized_for(x.dimension())
    }

    fn scope(config: &KronLbfgsConfig) -> Scope {
        Limited::scope(config)
    }

    fn slots(config: &KronLbfgsConfig) -> usize {
        Limited::slots(config)
    }

    fn matrix_bytes<V: Vector>(config: &KronLbfgsConfig, x: &V, layout: &Layout) -> usize {
        // Writing the matrix out takes as much again, for a moment.
        Limited::matrix_bytes(config, x, layout) + 2 * size_of::<f64>() * dense_entries(config, x)
    }

    fn matrices<V: Vector>(config: &KronLbfgsConfig, x: &V, layout: &Layout) -> Matrices<V> {
        let mut matrices = Limited::matrices(config, x, layout);
        matrices.dense = vec![0.0; dense_entries(config, x)];
        matrices
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        self.iterate(context)
    }
}
