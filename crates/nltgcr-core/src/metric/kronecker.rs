//! The metric at work: applying it, and learning from a step.

use super::config::MetricConfig;
use super::refresh::refresh;
use crate::base::error::InputError;
use crate::base::settings::Checked;
use crate::base::stored::stored;
use crate::problem::context::Context;
use crate::problem::slots::SPARE_X;
use crate::vector::{BlockSet, Layout, Matrices, Precision, Slot, Vector, Workspace};

/// The numbers of the factors and of the sums.
const Z: usize = 0;
const W: usize = 1;
const M: usize = 0;
const N: usize = 1;

/// A vector in the metric's own coordinates, for the length of one call.
const WHITENED: Slot = SPARE_X;

/// s.y / y.Hy is ruled by the stiffest directions of the last step, and is too short for the rest.
/// Twice that gains about half a digit of the final loss, and is still accepted at the first trial.
pub const SCALE: f64 = 2.0;

stored! {
    /// The metric's scalars. Its matrices are in the workspace.
    pub struct Metric {
        config: MetricConfig,
        /// The pairs learned since the start or the last reset.
        pairs: u64,
        /// y.Hy of the last pair, whose s.y is 1.
        y_h_y: f64,
    }
}

impl Metric {
    pub fn new(config: MetricConfig) -> Self {
        Self { config, pairs: 0, y_h_y: 1.0 }
    }

    pub fn check_suits<V: Vector>(x: &V) -> Checked {
        let needs =
            "whole tensors, and this vector is sharded; train data-parallel, or use `LbfgsConfig`";
        if x.shards().is_some() {
            Err(InputError::unsuited("the learned metric", needs))
        } else {
            Ok(())
        }
    }

    /// Room for its matrices. The first pair fills it.
    pub fn matrices<V: Vector>(config: &MetricConfig, x: &V, layout: &Layout) -> Matrices<V> {
        Matrices::of_blocks(x, layout, config.block)
    }

    /// The most bytes of main memory that they need at once, which is during a refresh.
    pub fn bytes<V: Vector>(config: &MetricConfig, x: &V, layout: &Layout) -> usize {
        Matrices::bytes_of_blocks(x, layout, config.block)
    }

    /// Whether it has learned nothing, and cannot be applied yet.
    pub fn is_blank(&self) -> bool {
        self.pairs == 0
    }

    /// The factor that gives H the scale of an inverse Hessian.
    pub fn gamma(&self) -> f64 {
        SCALE / self.y_h_y
    }

    /// Writes Z0' G Z1, whose plain inner products are those of G in H.
    pub fn whiten<V: Vector>(&self, space: &mut Workspace<V>, source: Slot, target: Slot) {
        space.transform(Z, true, source, target);
    }

    /// Writes Z0 G Z1', which finishes what [`whiten`](Self::whiten) began.
    pub fn unwhiten<V: Vector>(&self, space: &mut Workspace<V>, source: Slot, target: Slot) {
        space.transform(Z, false, source, target);
    }

    /// Writes H(G), which may replace G.
    pub fn apply<V: Vector>(&self, space: &mut Workspace<V>, source: Slot, target: Slot) {
        self.whiten(space, source, WHITENED);
        self.unwhiten(space, WHITENED, target);
    }

    /// Learns from a step and its change of gradient, scaled so that s.y = 1. It says whether the
    /// metric is still sound.
    pub fn learn<V: Vector>(&mut self, space: &mut Workspace<V>, s: Slot, y: Slot) -> bool {
        if self.is_blank() {
            // In these coordinates s and y are equally long, whatever the scale of the loss.
            let [s_s, y_y] = space.dots([(s, s), (y, y)]);
            set_to_multiple_of_identity(&mut space.matrices, (s_s.sqrt() / y_y.sqrt()).sqrt());
        }
        let b = self.config.decay;
        space.transform(W, false, s, WHITENED);
        space.accumulate(N, b, WHITENED);
        self.whiten(space, y, WHITENED);
        space.accumulate(M, b, WHITENED);

        self.pairs += 1;
        if self.pairs.is_multiple_of(self.config.period as u64) {
            if !self.refresh(space) {
                return false;
            }
            self.whiten(space, y, WHITENED);
        }
        self.y_h_y = space.dot(WHITENED, WHITENED);
        space.precision.can_divide_by(self.y_h_y)
    }

    /// Forgets all that it has learned. The matrices stay until the next pair replaces them, so
    /// that a step which goes on to fail can take this back.
    pub fn reset<V: Vector, E>(&mut self, context: &mut Context<V, E>) {
        *self = Self::new(self.config);
        context.progress.metric_resets += 1;
    }

    /// Brings the matrices to the host, refreshes them, and takes them back if they are sound.
    fn refresh<V: Vector>(&self, space: &mut Workspace<V>) -> bool {
        let (precision, replicas) = (space.precision, space.replicas());
        let (tiling, blocks) = space.matrices.blocks();
        let sets = [BlockSet::Factor(Z), BlockSet::Factor(W), BlockSet::Sum(M), BlockSet::Sum(N)];
        let mut lists = sets.map(|set| {
            let mut entries = vec![0.0; tiling.entries()];
            blocks.read(set, &mut entries);
            entries
        });
        let is_sound = refresh(tiling, &mut lists, self.damping(blocks.sum_precision()))
            && lists.iter().flatten().all(|&entry| precision.holds(entry));
        // Ranks that round differently could disagree on that, and must take the same branch.
        let is_sound =
            replicas.map_or(is_sound, |ranks| !ranks.gather(is_sound.into()).contains(&0.0));
        if is_sound {
            sets.into_iter().zip(&lists).for_each(|(set, entries)| blocks.write(set, entries));
        }
        is_sound
    }

    /// M and N are often singular, so the damping must exceed their rounding error. It starts
    /// large, while they have seen few pairs.
    fn damping(&self, sums: Precision) -> f64 {
        let rounding = match sums {
            Precision::F32 => 1e-4,
            Precision::F64 => 1e-8,
        };
        rounding + 0.1 * self.config.decay.powf(self.pairs as f64)
    }
}

/// Clears the sums, and sets the factors so that whitening multiplies by `scale`.
fn set_to_multiple_of_identity<V>(matrices: &mut Matrices<V>, scale: f64) {
    let (tiling, blocks) = matrices.blocks();
    let mut entries = vec![0.0; tiling.entries()];
    [M, N].into_iter().for_each(|sum| blocks.write(BlockSet::Sum(sum), &entries));
    for (factor, scale) in [(Z, scale), (W, scale.recip())] {
        for tile in tiling.tiles() {
            let share = if tile.left.is_some() { scale.sqrt() } else { scale };
            for side in tile.sides() {
                for (covered, block) in side.blocks() {
                    let diagonal = entries[block].iter_mut().step_by(side.order + 1);
                    diagonal.take(covered.len()).for_each(|entry| *entry = share);
                }
            }
        }
        blocks.write(BlockSet::Factor(factor), &entries);
    }
}
