//! One step on one batch. `F` holds f(x), the normalised gradient, so the residual r is `-F`.

use super::config::{NlTgcrConfig, Normalization, StepRule};
use crate::algebra::window::{Candidate, Plan, Restart, Window};
use crate::base::error::Quantity;
use crate::base::stored::stored;
use crate::problem::flow::{Flow, Halt, ensure_finite};
use crate::problem::slots::{F, F_TRIAL, OWN, SPARE_X, X, X_TRIAL};
use crate::train::step::{Curvature, Step};
use crate::train::step_context::StepContext;
use crate::vector::{Slot, Weights, scaled};

/// The running sum of gradients, if there is momentum.
const VELOCITY: Slot = OWN;
/// v, which is written over the probe's gradient.
const V_NEW: Slot = F_TRIAL;
/// The new weights, until the window has been updated.
const NEXT_X: Slot = SPARE_X;

/// Probes to try, each a hundredth as long as the last, before a NaN fails the step.
const PROBE_ATTEMPTS: usize = 3;
/// A direction shorter than this share of its terms' lengths is mostly rounding.
const CANCELLATION: f64 = 1e-2;

stored! {
    pub struct NlTgcr {
        config: NlTgcrConfig,
        window: Window,
        steps: usize,
        since_restart: usize,
    } scratch {
        /// The direction, as a sum of f and the old directions.
        d: Vec<(f64, Slot)>,
        /// The inner products among those vectors: a lower triangle, row by row.
        gram: Vec<f64>,
    }
}

/// What a step knows once it has f(x).
#[derive(Clone, Copy)]
struct Start {
    r_norm: f64,
    x_norm: f64,
    /// Whether r is long enough to be a direction.
    is_moving: bool,
    /// Where the gradient is kept as it was before normalising, if anything needs that.
    raw_gradient: Option<Slot>,
}

impl Start {
    /// p = r, with its image.
    fn pair(self) -> Candidate<'static> {
        Candidate { direction: &[(-1.0, F)], direction_norm: self.r_norm, image: V_NEW }
    }
}

impl NlTgcr {
    pub fn new(config: NlTgcrConfig) -> Self {
        let size = config.window + 1;
        let (d, gram) = (Vec::with_capacity(size), Vec::with_capacity(size * (size + 1) / 2));
        Self { config, window: Window::new(config.window), steps: 0, since_restart: 0, d, gram }
    }

    pub fn step<V: Weights, E>(&mut self, step: &mut StepContext<V, E>) -> Flow<Step, E> {
        let loss = step.loss()?;
        // r = -f(x).
        let start = self.normalize(step)?;
        // v = (f(x + e r) - f(x)) / e, orthonormalised against V, with r treated alike.
        let is_due =
            self.config.probe_period.is_some_and(|period| self.steps.is_multiple_of(period));
        let probes = is_due && start.is_moving;
        let plan = if probes { self.probe(step, start)? } else { None };
        // d = P V'r, or r itself if there is no such direction.
        let window_length = plan.and_then(|plan| self.window_direction(plan));
        let d_norm = window_length.unwrap_or_else(|| self.residual_direction(start));
        // x += rate d.
        self.write_next_x(step, start, d_norm)?;

        // Nothing can fail now.
        if let Some(plan) = plan {
            self.window.append(step.space, self.config.places(), plan, start.pair());
            self.since_restart = if plan.restarts { 1 } else { self.since_restart + 1 };
        }
        step.space.swap(X, NEXT_X);
        if let Some(raw) = start.raw_gradient.filter(|_| self.config.momentum > 0.0) {
            step.space.swap(VELOCITY, raw);
        }
        self.steps += 1;
        let curvature = match (probes, window_length) {
            (false, _) => Curvature::NotTried,
            (true, None) => Curvature::Rejected,
            (true, Some(_)) => Curvature::Kept,
        };
        Ok(Step::new(loss, curvature))
    }

    /// Turns the gradient in [`F`] into f. The last step's pair is polished in the same pass.
    fn normalize<V: Weights, E>(&mut self, step: &mut StepContext<V, E>) -> Flow<Start, E> {
        self.add_momentum(step, F);
        let raw_gradient = self.keep_raw_gradient(step);
        if self.config.normalization == Normalization::Columns {
            step.space.get_mut(F).normalize_columns(step.layout);
        }
        let questions = [F, X].map(|slot| step.space.ask([(slot, slot)]));
        self.window.polish(step.space, self.config.places());
        let [mut r_norm, x_norm] = questions.map(|question| step.space.answer(question).sqrt());
        ensure_finite(r_norm, Quantity::Gradient)?;
        let is_moving = step.space.precision.can_divide_by(r_norm);
        if self.config.normalization == Normalization::Global && is_moving {
            step.space.set(F, [(r_norm.recip(), F)]);
            r_norm = 1.0;
        }
        Ok(Start { r_norm, x_norm, is_moving, raw_gradient })
    }

    fn add_momentum<V: Weights, E>(&self, step: &mut StepContext<V, E>, gradient: Slot) {
        if self.config.momentum > 0.0 {
            step.space.set(gradient, [(1.0, gradient), (self.config.momentum, VELOCITY)]);
        }
    }

    /// Momentum and an exact product both need it. Its vector is added when one first does.
    fn keep_raw_gradient<V: Weights, E>(&self, step: &mut StepContext<V, E>) -> Option<Slot> {
        (self.config.momentum > 0.0 || step.batch.facts().has_product).then(|| {
            let (_, slot) = self.config.slots();
            if step.space.slots() == slot {
                step.space.push(step.space.get(X).zeros());
            }
            step.space.set(slot, [(1.0, F)]);
            slot
        })
    }

    /// Takes v, and plans its entry into the window. There is no plan if the probe did not change f.
    fn probe<V: Weights, E>(
        &mut self,
        step: &mut StepContext<V, E>,
        start: Start,
    ) -> Flow<Option<Plan>, E> {
        let (config, places) = (self.config, self.config.places());
        let Start { r_norm, x_norm, .. } = start;
        let mut e = match config.normalization {
            Normalization::None => step.space.precision.epsilon().sqrt() * (1.0 + x_norm) / r_norm,
            _ if x_norm > 0.0 => r_norm / x_norm,
            _ => r_norm.recip(),
        };
        let is_due = config.restart_period.is_some_and(|period| self.since_restart >= period);
        let restart = if is_due { Restart::Now } else { Restart::Beyond(f64::INFINITY) };

        for _ in 0..PROBE_ATTEMPTS {
            if self.gradient_at_probe(step, start, e)? {
                self.difference(step, e);
                let gram = self.ask_gram(step);
                let plan = self.window.plan(step.space, places, start.pair(), (-1.0, F), restart);
                step.space.answers_into(gram, &mut self.gram);
                if plan.is_some() || self.window.saw_finite_image() {
                    return Ok(plan);
                }
            }
            e *= 0.01;
        }
        Err(Halt::non_finite(Quantity::Probe))
    }

    /// Writes the gradient at x + e r to [`F_TRIAL`], or its linear model if products are exact.
    /// It says whether the loss there was finite.
    fn gradient_at_probe<V: Weights, E>(
        &self,
        step: &mut StepContext<V, E>,
        start: Start,
        e: f64,
    ) -> Flow<bool, E> {
        if let Some(raw) = start.raw_gradient
            && step.context().exact_product(&[(-e, F)], F_TRIAL)?
        {
            step.space.set(F_TRIAL, [(1.0, F_TRIAL), (1.0, raw)]);
            return Ok(true);
        }
        step.space.set(X_TRIAL, [(-e, F), (1.0, X)]);
        let loss = step.context().evaluate(X_TRIAL, F_TRIAL)?;
        self.add_momentum(step, F_TRIAL);
        Ok(loss.is_finite())
    }

    /// Normalises the probe's gradient, and writes v = (f(x + e r) - f(x)) / e.
    fn difference<V: Weights, E>(&self, step: &mut StepContext<V, E>, e: f64) {
        let scale = match self.config.normalization {
            Normalization::Columns => {
                step.space.get_mut(F_TRIAL).normalize_columns(step.layout);
                1.0
            }
            Normalization::Global => Some(step.space.norm(F_TRIAL).recip())
                .filter(|scale| scale.is_finite())
                .unwrap_or(1.0),
            Normalization::None => 1.0,
        };
        step.space.set(V_NEW, [(scale / e, F_TRIAL), (-e.recip(), F)]);
    }

    /// Asks for the inner products that give d's length and slope without another pass.
    fn ask_gram<V: Weights, E>(&self, step: &mut StepContext<V, E>) -> std::ops::Range<usize> {
        let places = self.config.places();
        let basis =
            [F].into_iter().chain(self.window.ring().iter(places).map(|place| places.p(place)));
        let rows = basis.clone().enumerate();
        step.space.ask(rows.flat_map(|(row, a)| basis.clone().take(row + 1).map(move |b| (a, b))))
    }

    /// Writes d = P V'r as the step rule scales it, and returns its length. There is none if its
    /// terms cancel.
    fn window_direction(&mut self, plan: Plan) -> Option<f64> {
        self.window.step(self.config.places(), plan, &[(-1.0, F)], &mut self.d);
        let gram = |row: usize, column: usize| {
            self.gram[row.max(column) * (row.max(column) + 1) / 2 + row.min(column)]
        };
        let weights = self.d.iter().map(|&(weight, _)| weight).enumerate();
        let along =
            |row| weights.clone().map(|(column, weight)| weight * gram(row, column)).sum::<f64>();
        let length = weights.clone().map(|(row, weight)| weight * along(row)).sum::<f64>().sqrt();
        let uncancelled: f64 =
            weights.clone().map(|(row, weight)| weight.abs() * gram(row, row).sqrt()).sum();
        let length = Some(length).filter(|&length| length > CANCELLATION * uncancelled)?;
        if self.config.step_rule == StepRule::Newton {
            return Some(length);
        }
        // The first vector is f, so this is d.f.
        let slope = along(0);
        let scale = -slope.signum() / length;
        self.d.iter_mut().for_each(|(weight, _)| *weight *= scale);
        Some(1.0)
    }

    /// Writes d = r as the step rule scales it, and returns its length.
    fn residual_direction(&mut self, start: Start) -> f64 {
        let is_unit = self.config.step_rule == StepRule::Unit && start.is_moving;
        let scale = if is_unit { start.r_norm.recip() } else { 1.0 };
        self.d.clear();
        self.d.push((-scale, F));
        scale * start.r_norm
    }

    /// Decays the weights and adds rate d, unless the float type could not hold the result.
    fn write_next_x<V: Weights, E>(
        &self,
        step: &mut StepContext<V, E>,
        start: Start,
        d_norm: f64,
    ) -> Flow<(), E> {
        let (rate, keep) = (step.rate, 1.0 - step.rate * self.config.weight_decay);
        let fits = |size: f64| step.space.precision.holds(size);
        let weights_fit = fits(keep) && self.d.iter().all(|(weight, _)| fits(rate * weight));
        if !(weights_fit && fits(keep.abs() * start.x_norm + rate * d_norm)) {
            return Err(Halt::non_finite(Quantity::Update));
        }
        step.space.set(NEXT_X, scaled(rate, &self.d).chain([(keep, X)]));
        Ok(())
    }
}
