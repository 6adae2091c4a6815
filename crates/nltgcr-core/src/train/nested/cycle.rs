//! The inner optimizer's steps, and the curvature step that ends each cycle of them.

use super::config::{ANCHOR, ANCHOR_GRADIENT, NestedConfig, Waiting};
use super::galerkin::Galerkin;
use crate::algebra::ring::Ring;
use crate::base::error::{InputError, Quantity};
use crate::base::stored::stored;
use crate::problem::evaluator::Purpose;
use crate::problem::flow::{Flow, ensure_finite};
use crate::problem::slots::{F, F_TRIAL, SPARE_F, X, X_TRIAL};
use crate::train::step::{Curvature, Step};
use crate::train::step_context::StepContext;
use crate::vector::{Slot, Vector, Workspace};

/// The difference of two batches' gradients at the anchor, until it has been measured.
const DISAGREEMENT: Slot = SPARE_F;
/// The inner optimizer's result, until it is known to be finite.
const NEXT_X: Slot = SPARE_F;

/// Batches whose gradients differ by less than this share of the allowed amount are as good as
/// identical, and are not compared again for a few cycles.
const IDENTICAL: f64 = 1e-3;
const TRUSTED_CYCLES: usize = 7;

stored! {
    pub struct Nested {
        config: NestedConfig,
        ring: Ring,
        /// Inner steps since the anchor, or 0 before there is one.
        since_anchor: usize,
        /// Inner steps from the anchor to the next curvature step.
        wait: usize,
        /// Cycles still to go without comparing batches.
        trusted: usize,
        /// The sum of g'u over the inner moves u since a curvature step was last considered. It is
        /// what they have added to the loss, to first order.
        #[cfg_attr(feature = "serde", serde(default))]
        climb: f64,
    } scratch {
        galerkin: Galerkin,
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
        let (ring, galerkin) = (Ring::default(), Galerkin::with_capacity(config.window));
        Self {
            config,
            ring,
            since_anchor: 0,
            wait: config.period,
            trusted: 0,
            climb: 0.0,
            galerkin,
        }
    }

    pub fn step<V: Vector, E>(&mut self, step: &mut StepContext<V, E>) -> Flow<Step, E> {
        let loss = step.loss()?;
        let is_due = self.config.window > 0 && self.since_anchor >= self.wait;
        let anchors = is_due || (self.config.window > 0 && self.since_anchor == 0);
        // An inner optimizer may overwrite the gradient that it is given, as clipping does.
        let is_copied = anchors || (self.watches_climb() && !step.batch.facts().keeps_gradient);
        let gradient_at_x = if is_copied { self.config.waiting().anchor_gradient } else { F };
        if is_copied {
            step.space.set(gradient_at_x, [(1.0, F)]);
        }
        let attempt = if is_due && self.climb <= 0.0 {
            self.curvature_step(step, loss)?
        } else {
            ensure_finite(step.space.dot(F, F), Quantity::Gradient)?;
            let curvature = if is_due { Curvature::Opposed } else { Curvature::NotTried };
            Attempt { curvature, has_pair: false, trusted: self.trusted }
        };
        let (start, gradient) = match attempt.curvature {
            Curvature::Kept => (X_TRIAL, F),
            _ => (X, gradient_at_x),
        };
        inner_step(step, start)?;
        let is_watched = self.watches_climb() && attempt.curvature != Curvature::Noisy;
        let climb = measure_move(step.space, start, is_watched.then_some(gradient))?;

        // Nothing can fail now.
        if anchors {
            self.begin_cycle(step.space, &attempt);
        }
        step.space.swap(X, NEXT_X);
        self.since_anchor += 1;
        // A sum that has overflowed tells nothing, and could not be saved.
        self.climb = Some(self.climb + climb).filter(|sum| sum.is_finite()).unwrap_or(0.0);
        Ok(Step::new(loss, attempt.curvature))
    }

    /// A kept step leaves its point in [`X_TRIAL`] and its gradient in [`F`].
    fn curvature_step<V: Vector, E>(
        &mut self,
        step: &mut StepContext<V, E>,
        loss: f64,
    ) -> Flow<Attempt, E> {
        let (places, Waiting { p, v, .. }) = (self.config.places(), self.config.waiting());
        self.new_pair(step)?;
        let old = self.ring.iter(places).skip(usize::from(self.ring.is_full(places)));
        let pairs = old.map(|place| (places.p(place), places.v(place))).chain([(p, v)]);

        // One pass answers both whether to step and how, so that a GPU is read once.
        let questions = Galerkin::ask(step.space, pairs.clone(), F);
        let (batches_agree, trusted) = self.compare_batches(step.space)?;
        self.galerkin.collect(step.space, questions);
        let attempt = |curvature, has_pair| Ok(Attempt { curvature, has_pair, trusted });
        if !batches_agree {
            return attempt(Curvature::Noisy, false);
        }
        let Some(weights) = self.galerkin.solve(self.config.floor, self.config.reach) else {
            return attempt(Curvature::Rejected, false);
        };

        let s = weights.iter().zip(pairs).map(|(&weight, (p, _))| (weight, p));
        step.space.set(X_TRIAL, s.chain([(1.0, X)]));
        if !lowers_loss(step, loss)? {
            return attempt(Curvature::Rejected, true);
        }
        step.space.swap(F, F_TRIAL);
        attempt(Curvature::Kept, true)
    }

    /// p = x - anchor and v = g(x) - g(anchor). Both gradients are this batch's, unless the
    /// batches have proved identical.
    fn new_pair<V: Vector, E>(&self, step: &mut StepContext<V, E>) -> Flow<(), E> {
        let Waiting { p, v, .. } = self.config.waiting();
        let at_anchor = if self.trusted == 0 { v } else { ANCHOR_GRADIENT };
        // A batch that fails at the anchor disagrees with the last one, and must not stop the run.
        if at_anchor == v && !step.context().evaluate(ANCHOR, v)?.is_finite() {
            step.space.set(v, [(f64::NAN, F)]);
        }
        step.space.set(DISAGREEMENT, [(1.0, at_anchor), (-1.0, ANCHOR_GRADIENT)]);
        step.space.set(p, [(1.0, X), (-1.0, ANCHOR)]);
        step.space.set(v, [(-1.0, at_anchor), (1.0, F)]);
        Ok(())
    }

    /// Whether the two batches agree at the anchor, and for how many cycles to take that on trust.
    fn compare_batches<V: Vector, E>(&self, space: &mut Workspace<V>) -> Flow<(bool, usize), E> {
        let squares = [F, ANCHOR_GRADIENT, DISAGREEMENT].map(|slot| (slot, slot));
        let [size, size_at_anchor, disagreement] = space.dots(squares).map(f64::sqrt);
        ensure_finite(size, Quantity::Gradient)?;
        let allowed = self.config.agreement * size.min(size_at_anchor);
        let earned = if disagreement <= IDENTICAL * allowed { TRUSTED_CYCLES } else { 0 };
        Ok((disagreement <= allowed, self.trusted.checked_sub(1).unwrap_or(earned)))
    }

    /// Whether the inner moves count towards the climb. On noisy batches nothing would read it.
    fn watches_climb(&self) -> bool {
        self.config.window > 0 && self.wait == self.config.period
    }

    /// Keeps the cycle's pair, and makes x the anchor.
    fn begin_cycle<V: Vector>(&mut self, space: &mut Workspace<V>, attempt: &Attempt) {
        let (places, waiting) = (self.config.places(), self.config.waiting());
        if attempt.has_pair {
            let place = self.ring.push(places);
            space.swap(waiting.p, places.p(place));
            space.swap(waiting.v, places.v(place));
        } else {
            self.ring = Ring::default();
        }
        space.set(ANCHOR, [(1.0, X)]);
        space.swap(ANCHOR_GRADIENT, waiting.anchor_gradient);
        self.wait = match attempt.curvature {
            Curvature::Noisy => self.wait.saturating_mul(2),
            _ => self.config.period,
        };
        if attempt.curvature != Curvature::Opposed {
            self.climb = 0.0;
        }
        (self.since_anchor, self.trusted) = (0, attempt.trusted);
    }
}

/// Evaluates [`X_TRIAL`], and says whether it is finite and lower.
fn lowers_loss<V: Vector, E>(step: &mut StepContext<V, E>, loss: f64) -> Flow<bool, E> {
    let trial = step.context().evaluate(X_TRIAL, F_TRIAL)?;
    Ok(trial < loss && trial.is_finite() && step.space.dot(F_TRIAL, F_TRIAL).is_finite())
}

/// Writes to [`NEXT_X`] what the inner optimizer makes of `start`, whose gradient is in [`F`].
fn inner_step<V: Vector, E>(step: &mut StepContext<V, E>, start: Slot) -> Flow<(), E> {
    let [x, gradient, next] = step.space.get_many([start, F, NEXT_X]);
    let missing =
        InputError::unsuited("nested nlTGCR", "an inner optimizer; call `wrap`, not `init`");
    let answer = step.batch.evaluate(x, Purpose::InnerStep { rate: step.rate, gradient, next });
    step.context().check_output(NEXT_X, answer)?.map(drop).ok_or(missing.into())
}

/// Checks that [`NEXT_X`] is finite, and returns the gradient's inner product with the move from
/// `start`, or 0 without a gradient. One pass does both, and writes nothing: a difference of two
/// inner products is blurred only for a move that is itself mostly rounding.
fn measure_move<V: Vector, E>(
    space: &mut Workspace<V>,
    start: Slot,
    gradient: Option<Slot>,
) -> Flow<f64, E> {
    let ends = space.ask(gradient.into_iter().flat_map(|g| [(NEXT_X, g), (start, g)]));
    ensure_finite(space.dot(NEXT_X, NEXT_X), Quantity::Update)?;
    Ok(if let [after, before] = space.answers(ends) { after - before } else { 0.0 })
}
