use std::convert::Infallible;
use std::sync::{Arc, Mutex, PoisonError};

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::tensor::{Device, Tensor};
use nltgcr_core::adapter::FirstOrderOptimizer;
use nltgcr_core::{Error, NestedConfig, Peers, Rule, Step, Trainer};

use crate::accumulator::Accumulator;
use crate::batch::Closure;
use crate::flat::Flat;
use crate::matrix::Matrices;
use crate::model::ModuleModel;
use crate::statistics::Stateful;

/// Makes an [`Optimizer`] from any config.
pub trait Init: Into<Rule> {
    /// An optimizer with these settings. They are checked at its first step.
    fn init(self) -> Optimizer {
        Optimizer {
            trainer: new_trainer(self.into()),
            inner: None,
            others: Mutex::default(),
            device: None,
        }
    }
}

impl<T: Into<Rule>> Init for T {}

/// It is not generic, so the rules are compiled here, and not in each user's program.
#[inline(never)]
pub(crate) fn new_trainer(rule: Rule) -> Trainer<Flat> {
    match rule {
        Rule::Soap(config) => {
            Trainer::new(rule).with_soap::<Matrices>(FirstOrderOptimizer::new(config))
        }
        _ => Trainer::new(rule),
    }
}

/// Puts nested nlTGCR around one of burn's optimizers.
pub trait Wrap {
    /// The inner optimizer keeps its parameter groups, weight decay and clipping, and gets the
    /// rate of each step.
    fn wrap(self, inner: ModuleOptimizer) -> Optimizer;
}

impl Wrap for NestedConfig {
    fn wrap(self, inner: ModuleOptimizer) -> Optimizer {
        Optimizer { inner: Some(inner), ..self.init() }
    }
}

/// Any of the methods, for a burn module.
///
/// A step may call its closure several times, each time on a copy of the model. All calls draw
/// the same dropout masks, because the device's generator is reseeded before each. Only the first
/// call updates BatchNorm's statistics. Frozen parameters, and those that get no gradient in a
/// step, keep their bits.
///
/// After an error the model and the optimizer are as they were. The one exception is an inner
/// optimizer whose own update overflowed: it has then seen that step's gradient.
pub struct Optimizer {
    pub(crate) trainer: Trainer<Flat>,
    pub(crate) inner: Option<ModuleOptimizer>,
    /// Clones of other modules that the closure runs. The mutex only keeps the optimizer `Sync`.
    pub(crate) others: Mutex<Vec<Box<dyn Stateful + Send>>>,
    /// Where the trainer's vectors are.
    pub(crate) device: Option<Device>,
}

impl Optimizer {
    /// Lets only a step's first evaluation change the running statistics of this module too. It is
    /// another one that the closure runs, as a GAN's does. Call it once for each.
    ///
    /// The optimizer keeps a clone, which shares the statistics for as long as the module is
    /// trained, loaded or moved. What `valid` or `train` returns has statistics of its own.
    #[must_use]
    pub fn with_buffers<M: Module + 'static>(mut self, module: &M) -> Self {
        let others = self.others.get_mut().unwrap_or_else(PoisonError::into_inner);
        others.push(Box::new(module.clone()));
        self
    }

    /// Trains data-parallel: see [`Trainer::with_peers`].
    #[must_use]
    pub fn with_peers(self, peers: Arc<dyn Peers>) -> Self {
        Self { trainer: self.trainer.with_peers(peers), ..self }
    }

    /// How many steps have succeeded.
    pub fn steps(&self) -> u64 {
        self.trainer.steps()
    }

    /// Takes one step. `loss` computes one batch's loss from the model that it is given.
    ///
    /// The rate is a number, or what one of burn's schedulers returns.
    pub fn step<M: Module>(
        &mut self,
        rate: impl Into<ModuleLearningRate>,
        model: &mut M,
        mut loss: impl FnMut(&M) -> Tensor<1>,
    ) -> Result<Step, Error> {
        self.try_step(rate, model, |model| Ok::<_, Infallible>(loss(model)))
    }

    /// [`step`](Self::step) for a closure that can fail.
    pub fn try_step<M: Module, E>(
        &mut self,
        rate: impl Into<ModuleLearningRate>,
        model: &mut M,
        mut loss: impl FnMut(&M) -> Result<Tensor<1>, E>,
    ) -> Result<Step, Error<E>> {
        self.step_accumulating(rate, model, |model, sum| loss(model).map(|loss| sum.add(loss, 1)))
    }

    /// [`try_step`](Self::try_step) for a batch in several parts. The closure adds each part's
    /// loss to the [`Accumulator`], with its number of samples.
    pub fn step_accumulating<M: Module, E>(
        &mut self,
        rate: impl Into<ModuleLearningRate>,
        model: &mut M,
        mut losses: impl FnMut(&M, &mut Accumulator<M>) -> Result<(), E>,
    ) -> Result<Step, Error<E>> {
        let (rates, mut model) = (rate.into(), ModuleModel::new(model, &mut self.device));
        let rate = rates.base();
        model.others = self.others.get_mut().unwrap_or_else(PoisonError::into_inner);
        (model.inner, model.rates) = (self.inner.as_mut(), Some(rates));
        model.has_separate_rates = matches!(self.trainer.rule(), Rule::Soap(_));
        self.trainer.step_model(
            rate,
            &mut model,
            &mut Closure(&mut |module, (), sum| losses(module, sum)),
        )
    }

    /// Says that a loss which was promised to be fixed is now another: see [`Trainer::loss_changed`].
    pub fn loss_changed(&mut self) {
        self.trainer.loss_changed();
    }
}

impl std::fmt::Debug for Optimizer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Optimizer").field(&self.trainer).finish()
    }
}
