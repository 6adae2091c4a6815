//! What the race needs of a model, in either framework.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use nltgcr_core::{Curvature, Error, FitConfig, FitError, FitReport, InputError, Peers, Step};

use super::protocol::Loss;
use super::record::Drawing;
use crate::contender::Optimizer;
use crate::error::Cause;
use crate::report::run::Metrics;

/// One seed's data, and how to train and judge a model `M` on it. A batch is a `B`, a loss is the
/// framework's tensor `T`, and a failure is an `E`.
#[allow(clippy::type_complexity, reason = "an alias for each would only hide its arguments")]
pub struct Objective<'a, M, B, T, E> {
    /// This rank's part of the batch of this number, and its count of samples.
    pub batch: Box<dyn Fn(usize) -> Result<(B, usize), E> + 'a>,
    /// The loss on a batch.
    pub loss: Box<dyn Fn(&M, &B) -> Result<T, E> + 'a>,
    /// The metrics of the model, without gradients. The flag is raised at the end of a run.
    pub measure: Box<dyn Fn(&M, bool) -> Result<Metrics, E> + 'a>,
    /// What the model has learned.
    pub draw: Box<dyn Fn(&M) -> Drawing + 'a>,
}

#[cfg(any(feature = "burn", feature = "tch"))]
impl<'a, M: 'a, B: 'a, T: 'a, E: 'a> Objective<'a, M, B, T, E> {
    pub(crate) fn map_loss<U: 'a>(self, convert: fn(T) -> U) -> Objective<'a, M, B, U, E> {
        let Self { batch, loss, measure, draw } = self;
        Objective {
            batch,
            loss: Box::new(move |model, batch| loss(model, batch).map(convert)),
            measure,
            draw,
        }
    }
}

/// A model with its [`Objective`], ready for one run. `on_burn` and `on_tch` make them.
pub struct Session<'a, E>(pub(crate) Box<dyn Training<E> + 'a>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framework {
    #[cfg_attr(not(feature = "burn"), allow(dead_code))]
    Burn,
    #[cfg_attr(not(feature = "tch"), allow(dead_code))]
    Tch,
}

/// What an optimizer is told of its run.
pub struct Setting {
    pub seed: u64,
    /// What is left of the budget.
    pub evaluations: usize,
    pub time_limit: Option<Duration>,
    /// The rate, from the share of that which is spent.
    pub schedule: Rc<dyn Fn(f64) -> f64>,
    pub loss: Loss,
    pub peers: Option<Arc<dyn Peers>>,
    /// The tensors that the user has named as embeddings. With `None`, Muon takes every matrix.
    pub embeddings: Option<Vec<String>>,
}

impl Setting {
    pub fn limit(&self, config: FitConfig) -> FitConfig {
        config.with_budget(self.evaluations).with_time_limit(self.time_limit.or(config.time_limit))
    }

    pub fn schedule(&self) -> impl Fn(f64) -> f64 + use<> {
        let schedule = self.schedule.clone();
        move |share| schedule(share)
    }
}

/// What one call of [`Training::step`] has done.
pub struct Turn<E> {
    pub evaluations: usize,
    /// It may have spent its evaluations on something else than a step.
    pub step: Result<Option<Step>, Error<E>>,
    pub is_over: bool,
}

impl<E> Turn<E> {
    /// From a `Fit`'s reports, and what its optimizer said if it had one.
    pub fn of(
        [before, after]: [FitReport; 2],
        own: Option<Step>,
        result: Result<FitReport, FitError<E>>,
    ) -> Self {
        let step = || {
            let is_kept = after.loss != before.loss && !after.is_batched;
            let mut step =
                Step::new(after.loss, if is_kept { Curvature::Kept } else { Curvature::NotTried });
            step.metric_resets = after.metric_resets - before.metric_resets;
            own.unwrap_or(step)
        };
        let step = match result {
            Ok(_) => Ok((after.steps > before.steps).then(step)),
            Err(FitError::Step(error)) => Err(error),
            Err(_) => Err(InputError::unsuited("a race", "a `Fit` without a checkpoint").into()),
        };
        Self {
            evaluations: after.evaluations - before.evaluations,
            step,
            is_over: after.outcome.is_some(),
        }
    }
}

/// A model under a `Fit`, which keeps the budget, takes the steps and saves itself.
pub trait Training<E> {
    fn framework(&self) -> Framework;

    /// Gives the model a fresh optimizer. It comes before any other call that needs one.
    fn equip(&mut self, optimizer: Optimizer, setting: &Setting) -> Result<(), InputError>;

    /// Trains on the batch of this number. The `fit` contender picks its own.
    fn step(&mut self, batch: usize) -> Turn<E>;

    fn report(&self) -> FitReport;

    /// The training loss on batch 0.
    fn first_loss(&self) -> Result<f64, E>;

    /// This and the drawing are of the weights that the `Fit` would validate.
    fn measure(&mut self, is_last: bool) -> Result<Metrics, E>;

    fn drawing(&mut self) -> Drawing;

    /// The `Fit`'s checkpoint, or `None` for an optimizer that cannot be saved.
    fn save(&self) -> Result<Option<Vec<u8>>, Cause>;

    fn load(&mut self, checkpoint: &[u8]) -> Result<(), Cause>;

    /// [`equip`](Self::equip), from the bytes of a model and of a bare optimizer: see `migrations`.
    fn equip_from(
        &mut self,
        optimizer: Optimizer,
        setting: &Setting,
        bytes: [&[u8]; 2],
    ) -> Result<(), Cause>;
}
