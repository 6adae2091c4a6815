use std::ops::Range;

use super::penalty::Penalized;
use super::step::{Curvature, Step};
use super::step_context::StepContext;
use crate::base::error::{InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::base::settings::{self, Checked, settings};
use crate::base::stored::stored;
use crate::nonlinear::nltgcr::config::NlTgcrFullConfig;
use crate::problem::algorithm::Scope;
use crate::problem::context::Context;
use crate::problem::flow::{Flow, Halt, ensure_finite};
use crate::problem::slots::{F, SPARE_F, X};
use crate::solve::method::{Method, MethodState};
use crate::solve::termination::monitor::{Monitor, Policy, Testing};
use crate::vector::{Slot, Vector};

/// The error of a fixed loss that has changed between steps, as with dropout.
pub(crate) const CHANGED_BETWEEN_STEPS: InputError = InputError::Unsuited {
    method: "`fixed_loss`",
    needs: "the same loss at every step, and it has changed; turn it off for mini-batches or dropout",
};
/// The error of one that changes even within a step, so that no line search can work.
const CHANGED_WITHIN_A_STEP: InputError = InputError::Unsuited {
    method: "`fit` or `fixed_loss`",
    needs: "the same loss at every call, and two calls on the same weights differ; take the data outside the closure, or give mini-batches to `Fit::batches`",
};

/// The most calls of the monitor in one step. It takes several when a restart evaluates nothing.
const MOST_BOOKKEEPING: usize = 4;

settings! {
    /// Any deterministic minimiser as a training rule, at one iteration a step.
    ///
    /// Choose it over [`FitConfig`](crate::FitConfig) for burn's `Learner`, or for a loop that
    /// treats every optimizer alike.
    ///
    /// These methods have line searches, so the rate only scales the first trial step: pass 1.
    /// They suit losses that are the same at every step, or nearly so. A minimiser's config
    /// converts into this one, which you need only for [`fixed_loss`](Self::fixed_loss).
    ///
    /// Once the method gets nowhere, the default test of [`Stop`](crate::Stop) is applied to the
    /// weights. The step's outcome is `Converged` if they pass it, and the loss is convex or its
    /// Hessian positive definite. Other steps pay nothing for that.
    ///
    /// ```
    /// use nltgcr_core::{BealePowellConfig, FullBatchConfig, Trainer};
    ///
    /// let rule = FullBatchConfig::new().with_method(BealePowellConfig::new()).with_fixed_loss(true);
    /// let trainer = Trainer::<Vec<f32>>::new(rule);
    /// ```
    FullBatchConfig {
        /// The minimiser.
        method, with_method(into): Method = Method::NlTgcrFull(NlTgcrFullConfig::new());
        /// Promise that the closure is the same function at every step: one batch, no dropout.
        /// A step then starts from the last step's gradient, which saves an evaluation and lets
        /// nlTGCR use its linearised update. The weights then move only when a sweep ends.
        /// The second step spends one or two evaluations to check the promise, and so does a step
        /// after one that got nowhere. If the loss has changed by then, it is evaluated afresh at
        /// each step from there on, and [`Step::loss_changed`] says so.
        fixed_loss, with_fixed_loss: bool = false;
        /// Adds `weight_decay / 2` times the squared weights of every tensor with two or more axes
        /// to what is minimised. Reports give the loss without that penalty.
        weight_decay, with_weight_decay: f64 = 0.0;
    }
}

impl FullBatchConfig {
    pub(crate) fn check(&self) -> Checked {
        if self.method.scope() == Scope::LinearSystems {
            return Err(InputError::Unsuited {
                method: self.method.name(),
                needs: "a `LinearSystem`, not a model",
            });
        }
        settings::non_negative("weight_decay", self.weight_decay)?;
        self.method.check()
    }

    pub(super) fn slots(&self) -> (Range<Slot>, usize) {
        (F..self.method.slots(), self.method.slots())
    }
}

stored! {
    pub struct FullBatch {
        /// The promise of the config, for as long as it has been kept.
        fixed_loss: bool,
        state: MethodState,
        /// x.x and x.g after the last step, to notice weights that were changed from outside.
        /// Without it, the next step evaluates them afresh.
        fingerprint: Option<[f64; 2]>,
        #[cfg_attr(feature = "serde", serde(default))]
        monitor: Monitor,
        /// The last step got nowhere, which is how a loss that has changed shows itself.
        #[cfg_attr(feature = "serde", serde(default))]
        is_stuck: bool,
        #[cfg_attr(feature = "serde", serde(default))]
        weight_decay: f64,
        /// With weight decay, the loss at x without the penalty.
        #[cfg_attr(feature = "serde", serde(default))]
        plain_loss: Option<f64>,
    } scratch {
        /// Whether the last step has evaluated the weights that it left.
        is_measured: bool,
    }
}

impl FullBatch {
    pub fn new(config: FullBatchConfig) -> Self {
        Self {
            fixed_loss: config.fixed_loss,
            state: config.method.state(),
            fingerprint: None,
            monitor: Monitor::default(),
            is_stuck: false,
            weight_decay: config.weight_decay,
            plain_loss: None,
            is_measured: false,
        }
    }

    /// The next step evaluates the weights afresh, and keeps what is known of the curvature.
    pub fn loss_changed(&mut self) {
        self.fingerprint = None;
    }
}

/// What `Fit` asks of it between steps.
#[cfg(feature = "checkpoint")]
impl FullBatch {
    pub fn set_weight_decay(&mut self, weight_decay: f64) {
        self.weight_decay = weight_decay;
        self.loss_changed();
    }

    pub fn is_measured(&self) -> bool {
        self.is_measured
    }

    /// Why the last step has stalled, as far as the gradient in its workspace shows.
    pub fn why_stalled<V: Vector>(space: &crate::vector::Workspace<V>) -> super::step::Stall {
        use super::step::Stall;
        /// A stall is put down to a zero gradient if this share of its entries are zero.
        const MANY_ZEROS: f64 = 0.1;
        let mut zeros = 0;
        space.get(F).visit(&mut |slope| zeros += usize::from(slope == 0.0));
        let is_flat = zeros as f64 >= MANY_ZEROS * space.dimension as f64;
        if is_flat { Stall::ZeroGradient } else { Stall::Rounding }
    }
}

impl FullBatch {
    pub fn step<V: Vector, E>(&mut self, step: &mut StepContext<V, E>) -> Flow<Step, E> {
        let mut loss = Penalized::new(step.batch, step.layout, self.weight_decay);
        let context = &mut Context::new(step.space, &mut loss, step.progress);
        (context.step_scale, context.checks_probes) = (step.rate, true);
        context.budget = step.budget;

        // Bookkeeping, such as a restart, must not outlast a step that then fails.
        let before = self.clone();
        let mut report = self
            .try_step(context, step.steps, step.slots, step.follows_changes)
            .inspect_err(|_| {
                // The stored gradient may have been overwritten, which the fingerprint knows.
                *self = Self { fingerprint: self.fingerprint, ..before };
            })?;
        if self.weight_decay > 0.0 {
            let plain = |penalized| loss.without_penalty(penalized).or(self.plain_loss);
            report.loss = plain(report.loss).unwrap_or(report.loss);
            report.loss_after = report.loss_after.and_then(plain);
            self.plain_loss = report.loss_after;
        }
        Ok(report)
    }

    fn try_step<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        steps: u64,
        scratch: Slot,
        follows_changes: bool,
    ) -> Flow<Step, E> {
        let evaluations = context.progress.evaluations;
        let loss_changed = self.evaluate_if_stale(context, steps)?;
        let is_verified = context.progress.evaluations > evaluations;
        let (start, iterations) = (context.point(), context.progress.iterations);

        let policy = Policy { testing: Testing::OnStall, scratch, allows_picard: false };
        let is_broken =
            if self.fixed_loss && steps == 1 { has_changed(context) } else { Ok(false) };
        let outcome = match is_broken {
            Ok(true) if !follows_changes => return Err(CHANGED_BETWEEN_STEPS.into()),
            Ok(true) if context.evaluations_left() == 0 => Some(Outcome::BudgetSpent),
            Ok(true) => {
                (self.fixed_loss, self.fingerprint) = (false, None);
                let step = self.try_step(context, steps, scratch, true)?;
                return Ok(Step { loss_changed: true, ..step });
            }
            Ok(false) if context.step_scale == 0.0 => None,
            Ok(false) => self.advance(context, policy, is_verified || steps == 1)?,
            Err(Halt::End(outcome)) => Some(outcome),
            Err(failure) => return Err(failure),
        };

        let has_moved = context.progress.iterations > iterations || context.point() != start;
        self.is_measured = is_verified || context.point() != start;
        // The weights stand still while a linear recurrence runs ahead of them.
        self.is_stuck = !has_moved && self.state.is_settled();
        if self.fixed_loss && context.step_scale > 0.0 {
            self.fingerprint = Some(fingerprint(context));
        }
        let curvature = if has_moved { Curvature::Kept } else { Curvature::NotTried };
        let loss_after = Some(context.point().merit);
        Ok(Step { outcome, loss_after, loss_changed, ..Step::new(start.merit, curvature) })
    }

    /// Evaluates the weights, unless the last step's gradient is sure to hold for them. Says whether
    /// the loss has changed although it was promised not to.
    fn evaluate_if_stale<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        steps: u64,
    ) -> Flow<bool, E> {
        let (known, noise) = (context.point(), context.merit_noise());
        let should_hold = self.fingerprint.is_some_and(|known| known == fingerprint(context));
        // The second step has a check of its own.
        if should_hold && !(self.is_stuck && steps != 1) {
            return Ok(false);
        }
        self.fingerprint = None;
        let point = context.start()?.map_err(Halt::non_finite_start)?;
        context.refreshed = !should_hold || point != known;
        if point != known {
            self.monitor.reset();
        }
        let has_changed = should_hold && (point.merit - known.merit).abs() > noise;
        self.fixed_loss &= !has_changed;
        Ok(has_changed)
    }

    /// One iteration, or the convergence test. It carries on past mere bookkeeping, so that every
    /// step evaluates. A stall is reported only if the step has evaluated x afresh (`is_verified`).
    fn advance<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        policy: Policy,
        is_verified: bool,
    ) -> Flow<Option<Outcome>, E> {
        let (start, evaluations) = (context.point(), context.progress.evaluations);
        for _ in 0..MOST_BOOKKEEPING {
            if self.monitor.criterion.is_some() {
                break;
            }
            let outcome = self.monitor.step(&mut self.state, context, policy)?;
            if outcome.or(self.monitor.failure) == Some(Outcome::NonFinite) {
                return Err(Halt::non_finite(Quantity::Probe));
            }
            if outcome == Some(Outcome::BudgetSpent) && !self.state.is_settled() {
                // The monitor has kept an evaluation for this, so that a sweep's gain is not lost.
                self.state.settle(context).or_else(|halt| match halt {
                    Halt::End(_) => Ok(()),
                    failure => Err(failure),
                })?;
            }
            if outcome.is_some() {
                return Ok(
                    outcome.filter(|&outcome| is_verified || outcome == Outcome::BudgetSpent)
                );
            }
            // Once x has moved, nothing more may fail.
            let goes_on = match self.monitor.failure {
                Some(_) => is_verified,
                None => context.progress.evaluations == evaluations,
            };
            if !goes_on || context.point() != start {
                break;
            }
        }
        Ok(self.monitor.criterion.map(|_| Outcome::Converged))
    }
}

fn fingerprint<V: Vector, E>(context: &mut Context<V, E>) -> [f64; 2] {
    context.space.dots([(X, X), (X, F)])
}

/// Whether the loss at x is another than the last step's. A broken promise of a fixed loss would only show as line searches that fail at great cost.
fn has_changed<V: Vector, E>(context: &mut Context<V, E>) -> Flow<bool, E> {
    // Some GPU kernels sum in another order each time.
    let (known, noise) = (context.point().merit, context.merit_noise());
    let has_moved = context.progress.iterations > 0;
    let loss = evaluate_again(context)?;
    let has_changed = (loss - known).abs() > noise;
    // After a first step that got nowhere, a cycle of batches may have come round to the same one.
    if has_changed || !has_moved {
        let [x_g, g_g] = context.space.dots([(X, SPARE_F), (SPARE_F, SPARE_F)]);
        let loss_differs = (evaluate_again(context)? - loss).abs() > noise;
        // Halfway between two batches their losses agree, and only their gradients tell them apart.
        let rounding = context.epsilon().sqrt() * context.point().x_norm * g_g.sqrt();
        let gradient_differs = (context.space.dot(X, SPARE_F) - x_g).abs() > rounding;
        if loss_differs || (has_changed && gradient_differs) {
            return Err(CHANGED_WITHIN_A_STEP.into());
        }
    }
    Ok(has_changed)
}

/// The loss at x, with its gradient in [`SPARE_F`].
fn evaluate_again<V: Vector, E>(context: &mut Context<V, E>) -> Flow<f64, E> {
    let loss = context.evaluate(X, SPARE_F)?;
    ensure_finite(loss, Quantity::Loss).map(|()| loss)
}
