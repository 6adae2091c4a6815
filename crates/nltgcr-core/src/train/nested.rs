use std::ops::Range;

use super::rule::{Stage, ensure_finite};
use super::{Curvature, Step};
use crate::context::{F, F_TRIAL, Flow, OWN, X, X_TRIAL};
use crate::dense::diagonalize;
use crate::ring::{Places, Ring};
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Vector};
use crate::window::dot;
use crate::{InputError, Quantity};

/// Where the last cycle of inner steps began, and the gradient that its batch gave there.
const ANCHOR: Slot = OWN;
const ANCHOR_GRADIENT: Slot = OWN + 1;

/// Batches whose gradients differ by less than this share of the allowed amount are as good as
/// identical, and are not compared again for a few cycles.
const IDENTICAL: f64 = 1e-3;
const TRUSTED_CYCLES: usize = 7;

settings! {
    /// Nested nlTGCR: a curvature step around another optimizer. It is our extension, and is not
    /// in the paper.
    ///
    /// The inner optimizer makes every step. After each `period` of them, on one batch:
    ///
    /// ```text
    /// p = x - anchor,   v = g(x) - g(anchor)          the anchor is x at the last such time
    /// s = -P |P'V|^-1 P'g,   at most `reach` |p| long  over the last m pairs
    /// x += s if the loss falls, and the inner step starts from that evaluation
    /// ```
    ///
    /// |P'V| is the symmetrised matrix with absolute eigenvalues, so s points downhill. Because p
    /// includes the previous s, steps along a valley can grow from one cycle to the next.
    ///
    /// The evaluation at the anchor also compares two batches' gradients at one point. If they
    /// disagree, a curvature step would only fit the noise: it is skipped, the wait doubles, and
    /// the inner optimizer's path is untouched.
    ///
    /// - **Storage:** 2m + 8 vectors besides the weights and the inner optimizer's.
    /// - **Cost:** two more evaluations a period; little over one if the batches are identical;
    ///   and one for each doubling of the run if they are noisy.
    ///
    /// ```
    /// use nltgcr_core::vector::{Layout, Parameter};
    /// use nltgcr_core::{Curvature, Function, NestedConfig, Trainer};
    ///
    /// let mut batch = Function::objective(|x: &[f64], gradient| {
    ///     gradient[0] = x[0];
    ///     x[0] * x[0] / 2.0
    /// })
    /// .with_inner_step(|rate, x, gradient, next| next[0] = x[0] - rate * gradient[0]);
    /// let (mut x, layout) = (vec![1.0], Layout::from_iter([Parameter::new("x", [1], 0)]));
    /// let mut trainer = Trainer::new(NestedConfig::new().with_period(1));
    /// trainer.step(0.01, &mut x, &layout, &mut batch)?;
    /// assert_eq!(trainer.step(0.01, &mut x, &layout, &mut batch)?.curvature, Curvature::Kept);
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    NestedConfig {
        /// m, the number of pairs kept. With 0, the inner optimizer runs alone.
        window, with_window: usize = 3;
        /// Inner steps between curvature steps.
        period, with_period: usize = 10;
        /// How far two batches' gradients may differ, relative to their size, for a curvature
        /// step to be tried.
        agreement, with_agreement: f64 = 0.1;
        /// The longest curvature step, as a multiple of the last displacement.
        reach, with_reach: f64 = 3.0;
        /// The smallest curvature to believe, as a share of the largest.
        floor, with_floor: f64 = 1e-4;
    }
}

impl NestedConfig {
    pub(super) fn check(&self) -> Checked {
        settings::require(self.window <= 64, "window", self.window as f64, "at most 64")?;
        settings::at_least_one("period", self.period)?;
        settings::non_negative("agreement", self.agreement)?;
        settings::positive("reach", self.reach)?;
        settings::fraction("floor", self.floor)
    }

    fn places(&self) -> Places {
        Places { first_slot: ANCHOR_GRADIENT + 1, capacity: self.window }
    }

    /// Where the new pair and the new anchor's gradient wait until the step has succeeded.
    fn waiting(&self) -> [Slot; 3] {
        [0, 1, 2].map(|offset| self.places().end() + offset)
    }

    pub(super) fn slots(&self) -> (Range<Slot>, usize) {
        if self.window == 0 {
            (OWN..OWN, OWN)
        } else {
            (OWN..self.places().end(), self.places().end() + 3)
        }
    }
}

data! {
    pub(crate) struct Nested {
        config: NestedConfig,
        ring: Ring,
        /// Inner steps since the anchor, or 0 before there is one.
        since_anchor: usize,
        wait: usize,
        /// Cycles still to go without comparing batches.
        trusted: usize,
        #[cfg_attr(feature = "serde", serde(skip))]
        scratch: [Vec<f64>; 5],
    }
}

/// What a step has found, to be remembered if it succeeds.
struct Attempt {
    curvature: Curvature,
    /// Whether a sound new pair is waiting.
    has_pair: bool,
    trusted: usize,
}

impl Nested {
    pub fn new(config: NestedConfig) -> Self {
        let scratch = [(); 5].map(|()| Vec::with_capacity(config.window.pow(2)));
        Self {
            config,
            ring: Ring::default(),
            since_anchor: 0,
            wait: config.period,
            trusted: 0,
            scratch,
        }
    }

    pub fn step<V: Vector, E>(&mut self, stage: &mut Stage<V, E>) -> Flow<Step, E> {
        let (places, [p, v, next_anchor_gradient]) = (self.config.places(), self.config.waiting());
        let loss = stage.loss()?;
        let is_due = self.config.window > 0 && self.since_anchor >= self.wait;
        let anchors = is_due || (self.config.window > 0 && self.since_anchor == 0);
        if anchors {
            stage.space.set(next_anchor_gradient, [(1.0, F)]);
        }
        let attempt = if is_due {
            self.curvature_step(stage, loss)?
        } else {
            ensure_finite(stage.space.dot(F, F), Quantity::Gradient)?;
            Attempt { curvature: Curvature::NotTried, has_pair: false, trusted: self.trusted }
        };

        let start = if attempt.curvature == Curvature::Kept { X_TRIAL } else { X };
        let [x, gradient, next] = stage.space.get_many([start, F, F_TRIAL]);
        let missing = InputError::Unsuited {
            method: "nested nlTGCR",
            needs: "an inner optimizer; call `wrap`, not `init`",
        };
        let result = stage.batch.inner_step(stage.rate, x, gradient, next).ok_or(missing)?;
        stage.context().check_output(F_TRIAL, result)?;
        ensure_finite(stage.space.dot(F_TRIAL, F_TRIAL), Quantity::Update)?;

        if attempt.has_pair {
            let place = self.ring.push(places);
            stage.space.swap(p, places.p(place));
            stage.space.swap(v, places.v(place));
        } else if is_due {
            self.ring = Ring::default();
        }
        if anchors {
            stage.space.set(ANCHOR, [(1.0, X)]);
            stage.space.swap(ANCHOR_GRADIENT, next_anchor_gradient);
            self.wait = if attempt.curvature == Curvature::Noisy {
                self.wait.saturating_mul(2)
            } else {
                self.config.period
            };
            self.since_anchor = 0;
        }
        stage.space.swap(X, F_TRIAL);
        self.since_anchor += 1;
        self.trusted = attempt.trusted;
        Ok(Step::new(loss, attempt.curvature))
    }

    /// A kept step leaves its point in [`X_TRIAL`] and its gradient in [`F`].
    fn curvature_step<V: Vector, E>(
        &mut self,
        stage: &mut Stage<V, E>,
        loss: f64,
    ) -> Flow<Attempt, E> {
        let (places, [p, v, _]) = (self.config.places(), self.config.waiting());
        let compares = self.trusted == 0;
        if compares {
            // A batch that fails at the anchor disagrees with the last one, and must not stop the run.
            if !stage.context().evaluate(ANCHOR, v)?.is_finite() {
                stage.space.set(v, [(f64::NAN, F)]);
            }
        }
        let at_anchor = if compares { v } else { ANCHOR_GRADIENT };
        stage.space.set(F_TRIAL, [(1.0, at_anchor), (-1.0, ANCHOR_GRADIENT)]);
        stage.space.set(p, [(1.0, X), (-1.0, ANCHOR)]);
        stage.space.set(v, [(-1.0, at_anchor), (1.0, F)]);

        // One pass answers both whether to step and how, so that a GPU is read once.
        let old = self.ring.iter(places).skip(usize::from(self.ring.is_full(places)));
        let pairs = old.map(|place| (places.p(place), places.v(place))).chain([(p, v)]);
        let square =
            || pairs.clone().flat_map(|left| pairs.clone().map(move |right| (left, right)));
        let questions = [
            stage.space.ask(square().map(|((p, _), (_, v))| (p, v))),
            stage.space.ask(square().map(|((p, _), (other, _))| (p, other))),
            stage.space.ask(pairs.clone().map(|(p, _)| (p, F))),
        ];
        let [size, size_at_anchor, noise] =
            stage.space.dots([F, ANCHOR_GRADIENT, F_TRIAL].map(|slot| (slot, slot))).map(f64::sqrt);
        for (question, list) in questions.into_iter().zip(&mut self.scratch) {
            stage.space.answers_into(question, list);
        }
        ensure_finite(size, Quantity::Gradient)?;
        let allowed = self.config.agreement * size.min(size_at_anchor);
        let trusted = self.trusted.checked_sub(1).unwrap_or(if noise <= IDENTICAL * allowed {
            TRUSTED_CYCLES
        } else {
            0
        });
        let attempt = |curvature, has_pair| Ok(Attempt { curvature, has_pair, trusted });
        if noise > allowed || noise.is_nan() {
            return attempt(Curvature::Noisy, false);
        }
        if !self.solve() {
            return attempt(Curvature::Rejected, false);
        }

        let terms = self.scratch[4].iter().zip(pairs).map(|(&weight, (p, _))| (weight, p));
        stage.space.set(X_TRIAL, terms.chain([(1.0, X)]));
        let trial_loss = stage.context().evaluate(X_TRIAL, F_TRIAL)?;
        if !(trial_loss < loss
            && trial_loss.is_finite()
            && stage.space.dot(F_TRIAL, F_TRIAL).is_finite())
        {
            return attempt(Curvature::Rejected, true);
        }
        stage.space.swap(F, F_TRIAL);
        attempt(Curvature::Kept, true)
    }

    /// Turns P'V, P'P and P'g into the step's coefficients, in the last scratch list.
    fn solve(&mut self) -> bool {
        let [curvature, gram, slopes, vectors, weights] = &mut self.scratch;
        let size = slopes.len();
        let length = |index: usize| gram[index * (size + 1)].sqrt();
        for (i, slope) in slopes.iter_mut().enumerate() {
            *slope /= length(i);
            for j in 0..=i {
                let entry = 0.5 * (curvature[i * size + j] + curvature[j * size + i])
                    / (length(i) * length(j));
                (curvature[i * size + j], curvature[j * size + i]) = (entry, entry);
            }
        }
        if !curvature.iter().all(|entry| entry.is_finite()) {
            return false;
        }
        diagonalize(curvature, vectors, size);
        let values = curvature.iter().step_by(size + 1).map(|value| value.abs());
        let floor = self.config.floor * values.clone().fold(0.0, f64::max);
        weights.clear();
        weights.resize(size, 0.0);
        for (value, vector) in values.zip(vectors.chunks(size)) {
            let along = dot(vector, slopes) / value.max(floor);
            weights
                .iter_mut()
                .zip(vector)
                .enumerate()
                .for_each(|(i, (weight, entry))| *weight -= along * entry / length(i));
        }
        let step_length = gram
            .chunks(size)
            .zip(&*weights)
            .map(|(row, weight)| weight * dot(row, weights))
            .sum::<f64>()
            .sqrt();
        let scale = (self.config.reach * length(size - 1) / step_length).min(1.0);
        weights.iter_mut().for_each(|weight| *weight *= scale);
        step_length > 0.0 && step_length.is_finite()
    }
}
