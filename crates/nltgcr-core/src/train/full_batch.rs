use std::ops::Range;

use super::stage::Stage;
use super::step::{Curvature, Step};
use crate::base::error::{InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::base::settings::{Checked, settings};
use crate::base::stored::stored;
use crate::nonlinear::nltgcr::config::NlTgcrFullConfig;
use crate::problem::algorithm::Scope;
use crate::problem::context::Context;
use crate::problem::flow::{Flow, Halt, ensure_finite};
use crate::problem::progress::Point;
use crate::problem::slots::{F, SPARE_F, X};
use crate::solve::judge::examination::{Effort, Judge};
use crate::solve::judge::findings::{Finding, is_clearly_better};
use crate::solve::method::{Method, State};
use crate::vector::{Slot, Vector};

/// The error of a fixed loss that has changed between steps, as with dropout.
pub(super) const CHANGED_BETWEEN_STEPS: InputError = InputError::Unsuited {
    method: "`fixed_loss`",
    needs: "the same loss at every step, and it has changed; turn it off for mini-batches or dropout",
};
/// The error of one that changes even within a step, so that no line search can work.
const CHANGED_WITHIN_A_STEP: InputError = InputError::Unsuited {
    method: "`fit` or `fixed_loss`",
    needs: "the same loss at every call, and two calls on the same weights differ; take the data outside the closure, or use SOAP for mini-batches",
};

/// No method needs this many calls to reach an evaluation.
const MOST_BOOKKEEPING: usize = 4;
/// After this many idle steps in a row, the weights are examined.
const MOST_IDLE_STEPS: usize = 3;

settings! {
    /// Any deterministic minimiser as a training rule, at one iteration a step.
    ///
    /// Choose it over [`FitConfig`](crate::FitConfig) to take the steps yourself, as for
    /// checkpoints.
    ///
    /// These methods have line searches, so the rate only scales the first trial step: pass 1.
    /// They suit losses that are the same at every step, or nearly so. A minimiser's config
    /// converts into this one, which you need only for [`fixed_loss`](Self::fixed_loss).
    ///
    /// Once the method gets nowhere, the default test of [`Stop`](crate::Stop) examines the
    /// weights, and the step's outcome is `Converged` if they are at the answer. Other steps pay
    /// nothing for it.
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
        /// The second step spends one or two evaluations to check the promise.
        fixed_loss, with_fixed_loss: bool = false;
    }
}

impl FullBatchConfig {
    pub(super) fn check(&self) -> Checked {
        if self.method.scope() == Scope::LinearSystems {
            return Err(InputError::Unsuited {
                method: self.method.name(),
                needs: "a `LinearSystem`, not a model",
            });
        }
        self.method.check()
    }

    pub(super) fn slots(&self) -> (Range<Slot>, usize) {
        (F..self.method.slots(), self.method.slots())
    }
}

stored! {
    pub struct FullBatch {
        fixed_loss as "fixed_loss": bool,
        state as "state": State,
        /// x.x and x.g after the last step, to notice weights that were changed from outside.
        fingerprint as "fingerprint": Option<[f64; 2]>,
        /// Steps in a row that neither lowered the loss nor moved the weights by more than rounding.
        #[cfg_attr(feature = "serde", serde(default))]
        idle as "idle": usize,
        /// The last point that the test has left as it was, so that it is not examined twice.
        #[cfg_attr(feature = "serde", serde(default))]
        examined as "examined": Option<Examined>,
    } scratch {
        /// The room for the default test, and its first slot. Both wait until it is needed.
        judge: Option<(Judge, Slot)>,
    }

    #[derive(Copy)]
    struct Examined {
        point as "point": Point,
        is_answer as "is_answer": bool,
    }
}

impl FullBatch {
    pub fn new(config: FullBatchConfig) -> Self {
        let (fixed_loss, state) = (config.fixed_loss, config.method.state());
        Self { fixed_loss, state, fingerprint: None, idle: 0, examined: None, judge: None }
    }

    pub fn step<V: Vector, E>(&mut self, stage: &mut Stage<V, E>) -> Flow<Step, E> {
        let Stage { rate, steps, .. } = *stage;
        let context = &mut stage.context();
        (context.damping, context.checks_probes) = (rate, true);
        self.refresh(context, steps)?;
        let (start, iterations) = (context.point(), context.progress.iterations);
        let (outcome, is_displaced) = match start.residual {
            0.0 => (Some(Outcome::Converged), false),
            _ if rate == 0.0 => (None, false),
            _ => self.advance_or_examine(context)?,
        };
        if self.fixed_loss && rate > 0.0 {
            // Without a fingerprint, the next step tells the method that the weights have changed.
            self.fingerprint = (!is_displaced).then(|| fingerprint(context));
        }
        let has_moved = context.progress.iterations > iterations || context.point() != start;
        let curvature = if has_moved { Curvature::Kept } else { Curvature::NotTried };
        let loss_after = Some(context.point().merit);
        Ok(Step { outcome, loss_after, ..Step::new(start.merit, curvature) })
    }

    /// Evaluates the weights, unless the last step's gradient still holds for them.
    fn refresh<V: Vector, E>(&mut self, context: &mut Context<V, E>, steps: u64) -> Flow<(), E> {
        context.refreshed = self.fingerprint.is_none_or(|known| known != fingerprint(context));
        if context.refreshed {
            self.fingerprint = None;
            context.start()?.map_err(Halt::non_finite_start)?;
        }
        if self.fixed_loss && steps == 1 {
            check_unchanged(context)?;
        }
        Ok(())
    }

    /// The method's step, or the default test where the method gets nowhere. Returns the outcome,
    /// and whether the test has moved the weights.
    fn advance_or_examine<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
    ) -> Flow<(Option<Outcome>, bool), E> {
        let (start, before) = (context.point(), self.state.clone());
        let was_idle = self.idle >= MOST_IDLE_STEPS;
        if was_idle && let verdict @ (Verdict::Answer | Verdict::Moved) = self.examine(context)? {
            return Ok((verdict.outcome(None), context.point() != start));
        }
        let result = match self.advance(context) {
            Ok(()) => {
                let goes_on =
                    !was_idle && self.state.estimate().is_none() && is_idle(start, context);
                self.idle = if goes_on { self.idle + 1 } else { 0 };
                return Ok((None, false));
            }
            Err(Halt::End(outcome)) => match context.attribute(outcome) {
                Outcome::NonFinite => Err(Halt::non_finite(Quantity::Probe)),
                failure if was_idle => Ok(Some(failure)),
                failure => self.examine(context).map(|verdict| verdict.outcome(Some(failure))),
            },
            Err(failure) => Err(failure),
        };
        // Bookkeeping must not outlast a step that then fails.
        let outcome = result.inspect_err(|_| self.state = before)?;
        Ok((outcome, context.point() != start))
    }

    /// Carries on past mere bookkeeping, such as a restart, so that every step evaluates.
    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let evaluations = context.progress.evaluations;
        for _ in 0..MOST_BOOKKEEPING {
            self.state.advance(context)?;
            if context.progress.evaluations > evaluations {
                break;
            }
        }
        Ok(())
    }

    /// Applies the default test, and takes any better weights that it finds.
    fn examine<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<Verdict, E> {
        if let Some(known) = self.examined.filter(|known| known.point == context.point()) {
            return Ok(if known.is_answer { Verdict::Answer } else { Verdict::Short });
        }
        let (judge, first) =
            self.judge.get_or_insert_with(|| (Judge::default(), context.space.slots()));
        let (verdict, trial) = match judge.examine(context, *first, Effort::Last(0))? {
            Finding::Answer(_, trial) => (Verdict::Answer, trial),
            Finding::Better { trial, .. } if is_clearly_better(context, &trial) => {
                (Verdict::Moved, Some(trial))
            }
            Finding::Better { .. } | Finding::Short(_) => (Verdict::Short, None),
        };
        trial.inspect(|trial| context.accept(trial));
        let is_answer = verdict == Verdict::Answer;
        self.examined =
            (verdict != Verdict::Moved).then(|| Examined { point: context.point(), is_answer });
        // At the answer, the next step need not wait for the method to fail again.
        self.idle = if is_answer { MOST_IDLE_STEPS } else { 0 };
        Ok(verdict)
    }
}

/// What the default test makes of the weights.
#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Answer,
    /// It has found better ones.
    Moved,
    Short,
}

impl Verdict {
    /// The outcome of a step whose method had this failure, if it had one.
    fn outcome(self, failure: Option<Outcome>) -> Option<Outcome> {
        match self {
            Self::Answer => Some(Outcome::Converged),
            Self::Moved => None,
            Self::Short => failure,
        }
    }
}

/// Whether the step from `start` has neither lowered the loss nor gone anywhere.
fn is_idle<V: Vector, E>(start: Point, context: &Context<V, E>) -> bool {
    let end = context.point();
    let rounding = 4.0 * context.epsilon() * start.x_norm;
    end.merit >= start.merit && (end.x_norm - start.x_norm).abs() <= rounding
}

fn fingerprint<V: Vector, E>(context: &mut Context<V, E>) -> [f64; 2] {
    context.space.dots([(X, X), (X, F)])
}

/// A broken promise of a fixed loss would only show as line searches that fail at great cost.
fn check_unchanged<V: Vector, E>(context: &mut Context<V, E>) -> Flow<(), E> {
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
    if has_changed { Err(CHANGED_BETWEEN_STEPS.into()) } else { Ok(()) }
}

/// The loss at x, with its gradient in [`SPARE_F`].
fn evaluate_again<V: Vector, E>(context: &mut Context<V, E>) -> Flow<f64, E> {
    let loss = context.evaluate(X, SPARE_F)?;
    ensure_finite(loss, Quantity::Loss).map(|()| loss)
}
