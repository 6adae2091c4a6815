//! What the race needs of a model, in either framework.

use std::sync::Arc;

use nltgcr_core::{InputError, Peers, Step};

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

/// A model with its [`Objective`], ready for one run. `on_burn` and `on_tch` make them.
pub struct Session<'a, E>(pub(crate) Box<dyn Training<E> + 'a>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framework {
    #[cfg_attr(not(feature = "burn"), allow(dead_code))]
    Burn,
    #[cfg_attr(not(feature = "tch"), allow(dead_code))]
    Tch,
}

/// Why a step's closure has failed. That step then changes nothing.
pub enum Halt<E> {
    BudgetSpent,
    Closure(E),
}

pub type StepError<E> = nltgcr_core::Error<Halt<E>>;

/// Counts a closure's calls against what is left of the budget.
pub struct Allowance {
    pub left: usize,
}

impl Allowance {
    pub fn spend<E>(&mut self) -> Result<(), Halt<E>> {
        self.left = self.left.checked_sub(1).ok_or(Halt::BudgetSpent)?;
        Ok(())
    }
}

/// What an optimizer is told of its run.
pub struct Setting {
    pub seed: u64,
    pub evaluations: usize,
    /// The evaluations from one draw of the points to the next.
    pub redraw: Option<usize>,
    pub peers: Option<Arc<dyn Peers>>,
}

pub trait Training<E> {
    fn framework(&self) -> Framework;

    /// Gives the model a fresh optimizer. It comes before any other call that needs one.
    fn equip(&mut self, optimizer: Optimizer, setting: &Setting) -> Result<(), InputError>;

    /// Trains on the batch of this number. `Fit` picks its own.
    fn step(
        &mut self,
        rate: f64,
        batch: usize,
        allowance: &mut Allowance,
    ) -> Result<Step, StepError<E>>;

    /// The training loss on batch 0.
    fn first_loss(&self) -> Result<f64, E>;

    fn measure(&self, is_last: bool) -> Result<Metrics, E>;

    fn drawing(&self) -> Drawing;

    /// The model's bytes and the optimizer's, or `None` for an optimizer that cannot be saved.
    fn save(&self) -> Result<Option<[Vec<u8>; 2]>, Cause>;

    fn load(&mut self, model: &[u8], optimizer: &[u8]) -> Result<(), Cause>;
}
