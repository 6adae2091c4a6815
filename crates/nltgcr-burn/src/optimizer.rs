use std::convert::Infallible;
use std::sync::{Arc, Mutex, PoisonError};

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::tensor::{Device, Distribution, Tensor};
use nltgcr_core::{Error, InputError, NestedConfig, Peers, Rule, Step, Trainer};

use crate::accumulator::Accumulator;
use crate::batch::{Built, Closure, ModuleBatch};
use crate::device;
use crate::flat::Flat;
use crate::parameters::Parameters;
use crate::statistics::{Guard, Stateful};

/// Makes an [`Optimizer`] from any config.
pub trait Init: Into<Rule> {
    /// An optimizer with these settings. They are checked at its first step.
    fn init(self) -> Optimizer {
        Optimizer {
            trainer: Trainer::new(self),
            inner: None,
            others: Mutex::default(),
            device: None,
            is_distributed: false,
        }
    }
}

impl<T: Into<Rule>> Init for T {}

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
    others: Mutex<Vec<Box<dyn Stateful + Send>>>,
    /// Where the trainer's vectors are.
    pub(crate) device: Option<Device>,
    pub(crate) is_distributed: bool,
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
        Self { trainer: self.trainer.with_peers(peers), is_distributed: true, ..self }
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
        self.step_erased(rate.into(), model, &mut losses)
    }

    fn step_erased<M: Module, E>(
        &mut self,
        rates: ModuleLearningRate,
        model: &mut M,
        closure: Closure<M, E>,
    ) -> Result<Step, Error<E>> {
        let (parameters, mut x) = Parameters::of(model)
            .and_then(|found| self.check(&found.0, &found.1, &rates).map(|()| found))
            .map_err(|error| self.trainer.refuse(error.into()))?;
        let device = &parameters.device;
        self.move_to(device);
        let rate = rates.base();
        let others = self.others.get_mut().unwrap_or_else(PoisonError::into_inner);
        let others = others.iter().map(|module| &**module as &dyn Stateful);
        let own = parameters.has_untrained.then_some(&*model as &dyn Stateful);
        let mut batch = ModuleBatch {
            model: &*model,
            parameters: &parameters,
            closure,
            inner: self.inner.as_mut().map(|inner| (inner, rates)),
            seed: self.trainer.seeds(|| draw_seed(device))[0],
            is_distributed: self.is_distributed,
            used: vec![false; parameters.ids.len()],
            samples: 0,
            statistics: Guard::new(others.chain(own).collect()),
            built: Built::NotYet,
        };
        let result = self.trainer.step(rate, &mut x, &parameters.layout, &mut batch);
        if result.is_ok() {
            *model = batch.finish(&x);
        }
        self.reseed(device);
        result.map_err(|error| error.flat_map(|own| own))
    }

    /// Makes the user's own draws between steps the same whether or not the run was resumed.
    pub(crate) fn reseed(&mut self, device: &Device) {
        device.seed(self.trainer.seeds(|| draw_seed(device))[1]);
    }

    fn move_to(&mut self, device: &Device) {
        if self.device.as_ref().is_some_and(|known| known != device) {
            self.trainer.restart();
        }
        self.device = Some(device.clone());
    }

    fn check(
        &self,
        parameters: &Parameters,
        x: &Flat,
        rates: &ModuleLearningRate,
    ) -> Result<(), InputError> {
        // Comparing reads the device, and from then on the steps keep the ties.
        if self.steps() == 0 {
            parameters.check_ties(x)?;
        }
        // Only an inner optimizer can honour a rate for each group.
        let mut named = parameters
            .ids
            .iter()
            .zip(parameters.layout.parameters())
            .filter(|_| self.inner.is_none());
        match named.find(|&(&id, parameter)| {
            rates.lr_from_param(id, Some(parameter.name())).total_cmp(&rates.base()).is_ne()
        }) {
            Some((_, parameter)) => Err(InputError::parameter(
                parameter.name(),
                "has a rate of its own, which only the nested method supports",
            )),
            None => Ok(()),
        }
    }
}

impl std::fmt::Debug for Optimizer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Optimizer")
            .field("rule", &self.trainer.rule())
            .field("steps", &self.steps())
            .finish_non_exhaustive()
    }
}

/// Taken from burn's generator, so that `Device::seed` still decides a run.
fn draw_seed(device: &Device) -> u64 {
    let draws = device::read(Tensor::random([4], Distribution::Uniform(0.0, 65536.0), device));
    draws.into_iter().fold(0, |seed, draw| seed << 16 | draw as u64)
}
