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
use crate::problem::slots::{F, SPARE_F, X};
use crate::solve::method::{Method, State};
use crate::vector::{Slot, Vector};

/// What the error of a broken promise names.
pub(super) const FIXED_LOSS: &str = "`fixed_loss`";

/// No method needs this many calls to reach an evaluation.
const MOST_BOOKKEEPING: usize = 4;

settings! {
    /// Any deterministic minimiser as a training rule, at one iteration a step.
    ///
    /// These methods have line searches, so the rate only scales the first trial step: pass 1.
    /// They suit losses that are the same at every step, or nearly so. A minimiser's config
    /// converts into this one, which you need only for [`fixed_loss`](Self::fixed_loss).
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
        /// The second step spends one evaluation to check the promise.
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
    }
}

impl FullBatch {
    pub fn new(config: FullBatchConfig) -> Self {
        Self { fixed_loss: config.fixed_loss, state: config.method.state(), fingerprint: None }
    }

    pub fn step<V: Vector, E>(&mut self, stage: &mut Stage<V, E>) -> Flow<Step, E> {
        let Stage { rate, steps, .. } = *stage;
        let context = &mut stage.context();
        context.damping = rate;
        self.refresh(context, steps)?;
        let (start, iterations) = (context.point(), context.progress.iterations);
        let result = match start.residual {
            0.0 => Err(Outcome::Converged.into()),
            _ if rate == 0.0 => Ok(()),
            _ => self.advance(context),
        };
        let outcome = match result {
            Ok(()) => None,
            Err(Halt::End(Outcome::NonFinite)) => return Err(Halt::non_finite(Quantity::Probe)),
            Err(Halt::End(outcome)) => Some(outcome),
            Err(failure) => return Err(failure),
        };
        if self.fixed_loss && rate > 0.0 {
            self.fingerprint = Some(fingerprint(context));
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
        } else if steps == 1 {
            check_unchanged(context)?;
        }
        Ok(())
    }

    /// Carries on past mere bookkeeping, such as a restart, so that every step evaluates.
    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let (evaluations, before) = (context.progress.evaluations, self.state.clone());
        for _ in 0..MOST_BOOKKEEPING {
            // Bookkeeping must not outlast a step that then fails.
            self.state.advance(context).inspect_err(|halt| {
                if matches!(halt, Halt::Fail(_) | Halt::End(Outcome::NonFinite)) {
                    self.state.clone_from(&before);
                }
            })?;
            if context.progress.evaluations > evaluations {
                break;
            }
        }
        Ok(())
    }
}

fn fingerprint<V: Vector, E>(context: &mut Context<V, E>) -> [f64; 2] {
    context.space.dots([(X, X), (X, F)])
}

/// A broken promise of a fixed loss would only show as line searches that fail at great cost.
fn check_unchanged<V: Vector, E>(context: &mut Context<V, E>) -> Flow<(), E> {
    let (known, loss) = (context.point().merit, context.evaluate(X, SPARE_F)?);
    ensure_finite(loss, Quantity::Loss)?;
    // Some GPU kernels sum in another order each time.
    if (loss - known).abs() > context.merit_noise() {
        let needs = "the same loss at every step, and it has changed; turn it off for mini-batches or dropout";
        return Err(InputError::unsuited(FIXED_LOSS, needs).into());
    }
    Ok(())
}
