use std::ops::Range;

use super::rule::{Stage, ensure_finite};
use super::{Curvature, Step};
use crate::Quantity;
use crate::context::{F, F_TRIAL, Flow, Halt, OWN, X, X_TRIAL, scaled};
use crate::ring::Places;
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Weights};
use crate::window::{Candidate, Plan, Restart, Window};

/// Probes to try, each a hundredth as long as the last, before a NaN fails the step.
const PROBE_ATTEMPTS: usize = 3;

data! {
    /// What [`NlTgcrConfig`] does to a gradient before it treats it as f.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Normalization {
        /// Unit length along each parameter's output axis, as in the authors' experiments.
        Columns,
        /// Unit length over the whole model, as the paper's section 4.5 says.
        Global,
        /// Nothing. The probe is then an ordinary short Fréchet difference.
        None,
    }

    /// How far [`NlTgcrConfig`] moves along d = P V'r.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum StepRule {
        /// By the rate, downhill, as in the authors' experiments.
        Unit,
        /// By the rate times d, as in Algorithm 2. It seeks any stationary point, saddles too.
        Newton,
    }
}

settings! {
    /// nlTGCR(m) on mini-batches, as its authors' experiments ran it.
    ///
    /// ```text
    /// f(x) = the gradient, normalised;   r = -f(x)
    /// v = (f(x + e r) - f(x)) / e,       e = |r| / |x|, on the same batch
    /// orthonormalise v against the window V, and treat r alike
    /// d = P V'r, at unit length and downhill;   x += rate d
    /// ```
    ///
    /// The rate is therefore a distance: typically 0.1 to 10, and best decayed to zero.
    ///
    /// - **Storage:** 2m + 3 vectors besides the weights, and 2 more with momentum.
    /// - **Cost:** two evaluations a step.
    /// - **Departure:** the paper's section 4.5 describes [`Normalization::Global`] with
    ///   [`StepRule::Newton`], which barely trains. The defaults are the ones that do.
    /// - **Limit:** on noisy batches the gain comes from the normalisation. Compare with
    ///   [`normalized`](Self::normalized), which skips the probe and costs half as much.
    ///
    /// See [`Trainer`](crate::Trainer) for an example. He et al. (2024), section 4.5.
    NlTgcrConfig {
        /// m, the number of pairs kept.
        window, with_window: usize = 1;
        /// Probes between restarts of the window. `None` restarts only on dependent directions.
        restart_period, with_restart_period(into): Option<usize> = Some(50);
        /// What is done to each gradient.
        normalization, with_normalization: Normalization = Normalization::Columns;
        /// How far to move.
        step_rule, with_step_rule: StepRule = StepRule::Unit;
        /// Each step multiplies the weights by 1 - rate * weight_decay, as in AdamW.
        weight_decay, with_weight_decay: f64 = 0.0;
        /// Normalise a running sum of gradients with this decay. Not in the paper.
        momentum, with_momentum: f64 = 0.0;
        /// Probe at every so many steps, and move along r at the others. `None` never probes.
        probe_period, with_probe_period(into): Option<usize> = Some(1);
    }
}

impl NlTgcrConfig {
    /// The same method without its probe: normalised gradient descent, at one evaluation a step.
    pub fn normalized() -> Self {
        Self::new().with_probe_period(None)
    }

    pub(super) fn check(&self) -> Checked {
        settings::window(self.window)?;
        settings::at_least_one("restart_period", self.restart_period.unwrap_or(1))?;
        settings::at_least_one("probe_period", self.probe_period.unwrap_or(1))?;
        settings::non_negative("weight_decay", self.weight_decay)?;
        settings::require(
            (0.0..1.0).contains(&self.momentum),
            "momentum",
            self.momentum,
            "at least 0 and below 1",
        )
    }

    fn places(&self) -> Places {
        Places { first_slot: OWN + usize::from(self.momentum > 0.0), capacity: self.window }
    }

    pub(super) fn slots(&self) -> (Range<Slot>, usize) {
        let end = if self.probe_period.is_some() {
            self.places().end()
        } else {
            self.places().first_slot
        };
        (OWN..end, end)
    }
}

/// The running sum of gradients, if there is momentum.
const VELOCITY: Slot = OWN;

data! {
    pub(crate) struct NlTgcr {
        config: NlTgcrConfig,
        window: Window,
        steps: usize,
        since_restart: usize,
        #[cfg_attr(feature = "serde", serde(skip))]
        terms: Vec<(f64, Slot)>,
        /// The inner products among f and the old directions: a lower triangle, row by row.
        #[cfg_attr(feature = "serde", serde(skip))]
        gram: Vec<f64>,
    }
}

fn candidate(r_norm: f64) -> Candidate<'static> {
    Candidate { direction: &[(-1.0, F)], direction_norm: r_norm, image: F_TRIAL }
}

impl NlTgcr {
    pub fn new(config: NlTgcrConfig) -> Self {
        let size = config.window + 1;
        let (terms, gram) = (Vec::with_capacity(size), Vec::with_capacity(size * (size + 1) / 2));
        Self { config, window: Window::new(config.window), steps: 0, since_restart: 0, terms, gram }
    }

    pub fn step<V: Weights, E>(&mut self, stage: &mut Stage<V, E>) -> Flow<Step, E> {
        let (config, places) = (self.config, self.config.places());
        let loss = stage.loss()?;
        self.add_momentum(stage, F);
        // Momentum and an exact product both need the gradient as it was before normalising.
        let raw = (config.momentum > 0.0 || stage.batch.has_product()).then(|| {
            let slot = config.slots().1;
            if stage.space.slots() == slot {
                stage.space.push(stage.space.get(X).zeros());
            }
            stage.space.set(slot, [(1.0, F)]);
            slot
        });
        if config.normalization == Normalization::Columns {
            stage.space.get_mut(F).normalize_columns(stage.layout);
        }
        let question = stage.space.ask([(F, F), (X, X)]);
        self.window.polish(stage.space, places);
        let [mut r_norm, x_norm] =
            [0, 1].map(|index| stage.space.answers(question.clone())[index].sqrt());
        ensure_finite(r_norm, Quantity::Gradient)?;
        let is_moving = stage.space.precision.can_divide_by(r_norm);
        if config.normalization == Normalization::Global && is_moving {
            stage.space.set(F, [(r_norm.recip(), F)]);
            r_norm = 1.0;
        }

        let probes = is_moving
            && config.probe_period.is_some_and(|period| self.steps.is_multiple_of(period));
        let plan = if probes { self.probe(stage, raw, r_norm, x_norm)? } else { None };
        let window_length = plan.and_then(|plan| self.window_direction(plan));
        let length = window_length.unwrap_or_else(|| {
            let scale =
                if config.step_rule == StepRule::Unit && is_moving { r_norm.recip() } else { 1.0 };
            self.terms.clear();
            self.terms.push((-scale, F));
            scale * r_norm
        });

        let (rate, keep) = (stage.rate, 1.0 - stage.rate * config.weight_decay);
        let fits = |size: f64| stage.space.precision.holds(size);
        let weights_fit = fits(keep) && self.terms.iter().all(|(weight, _)| fits(rate * weight));
        if !(weights_fit && fits(keep.abs() * x_norm + rate * length)) {
            return Err(Halt::non_finite(Quantity::Update));
        }
        stage.space.set(X_TRIAL, scaled(rate, &self.terms).chain([(keep, X)]));
        if let Some(plan) = plan {
            self.window.append(stage.space, places, plan, candidate(r_norm));
            self.since_restart = if plan.restarts { 1 } else { self.since_restart + 1 };
        }
        stage.space.swap(X, X_TRIAL);
        if let Some(raw) = raw.filter(|_| config.momentum > 0.0) {
            stage.space.swap(VELOCITY, raw);
        }
        self.steps += 1;
        let curvature = match (probes, window_length) {
            (false, _) => Curvature::NotTried,
            (true, None) => Curvature::Rejected,
            (true, Some(_)) => Curvature::Kept,
        };
        Ok(Step::new(loss, curvature))
    }

    fn add_momentum<V: Weights, E>(&self, stage: &mut Stage<V, E>, gradient: Slot) {
        if self.config.momentum > 0.0 {
            stage.space.set(gradient, [(1.0, gradient), (self.config.momentum, VELOCITY)]);
        }
    }

    /// Leaves v in [`F_TRIAL`], and plans its entry into the window. There is no plan if the
    /// probe did not change f.
    fn probe<V: Weights, E>(
        &mut self,
        stage: &mut Stage<V, E>,
        raw: Option<Slot>,
        r_norm: f64,
        x_norm: f64,
    ) -> Flow<Option<Plan>, E> {
        let (config, places) = (self.config, self.config.places());
        let mut step = match config.normalization {
            Normalization::None => stage.space.precision.epsilon().sqrt() * (1.0 + x_norm) / r_norm,
            _ if x_norm > 0.0 => r_norm / x_norm,
            _ => r_norm.recip(),
        };
        let is_due = config.restart_period.is_some_and(|period| self.since_restart >= period);
        let restart = if is_due { Restart::Now } else { Restart::Beyond(f64::INFINITY) };

        for _ in 0..PROBE_ATTEMPTS {
            let loss = match raw {
                Some(raw) if stage.context().exact_product(&[(-step, F)], F_TRIAL)? => {
                    stage.space.set(F_TRIAL, [(1.0, F_TRIAL), (1.0, raw)]);
                    0.0
                }
                _ => {
                    stage.space.set(X_TRIAL, [(-step, F), (1.0, X)]);
                    let loss = stage.context().evaluate(X_TRIAL, F_TRIAL)?;
                    self.add_momentum(stage, F_TRIAL);
                    loss
                }
            };
            if loss.is_finite() {
                let mut scale = 1.0;
                match config.normalization {
                    Normalization::Columns => {
                        stage.space.get_mut(F_TRIAL).normalize_columns(stage.layout)
                    }
                    Normalization::Global => {
                        scale = Some(stage.space.norm(F_TRIAL).recip())
                            .filter(|scale| scale.is_finite())
                            .unwrap_or(1.0)
                    }
                    Normalization::None => {}
                }
                stage.space.set(F_TRIAL, [(scale / step, F_TRIAL), (-step.recip(), F)]);
                let basis = [F]
                    .into_iter()
                    .chain(self.window.ring().iter(places).map(|place| places.p(place)));
                let rows = basis.clone().enumerate();
                let gram = stage.space.ask(
                    rows.flat_map(|(row, a)| basis.clone().take(row + 1).map(move |b| (a, b))),
                );
                let plan =
                    self.window.plan(stage.space, places, candidate(r_norm), (-1.0, F), restart);
                stage.space.answers_into(gram, &mut self.gram);
                if plan.is_some() || self.window.saw_finite_image() {
                    return Ok(plan);
                }
            }
            step *= 0.01;
        }
        Err(Halt::non_finite(Quantity::Probe))
    }

    /// Writes the step rule's direction to `terms`, and returns its length. There is none if the
    /// terms cancel.
    fn window_direction(&mut self, plan: Plan) -> Option<f64> {
        self.window.step(self.config.places(), plan, &[(-1.0, F)], &mut self.terms);
        let gram = |row: usize, column: usize| {
            self.gram[row.max(column) * (row.max(column) + 1) / 2 + row.min(column)]
        };
        let weights = self.terms.iter().map(|&(weight, _)| weight).enumerate();
        let along =
            |row| weights.clone().map(|(column, weight)| weight * gram(row, column)).sum::<f64>();
        let length = weights.clone().map(|(row, weight)| weight * along(row)).sum::<f64>().sqrt();
        let uncancelled: f64 =
            weights.clone().map(|(row, weight)| weight.abs() * gram(row, row).sqrt()).sum();
        let length = Some(length).filter(|&length| length > 1e-2 * uncancelled)?;
        if self.config.step_rule == StepRule::Newton {
            return Some(length);
        }
        let scale = -along(0).signum() / length;
        self.terms.iter_mut().for_each(|term| term.0 *= scale);
        Some(1.0)
    }
}
