use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use nltgcr_core::vector::Layout;
use nltgcr_core::{Error, NestedConfig, Peers, Rule, Step, Trainer};
use tch::{Device, Kind, Tensor};

use crate::accumulator::Accumulator;
use crate::batch::{Settings, VariableBatch};
use crate::inner::InnerOptimizer;
use crate::parameters::Parameters;
use crate::tensors::Tensors;
use crate::variables::Variables;

/// Makes an [`Optimizer`] from any config.
pub trait Init: Into<Rule> {
    /// An optimizer for these [`Variables`]. The settings are checked at its first step.
    fn init(self, variables: impl Into<Variables>) -> Optimizer {
        let (trainer, variables) = (Trainer::new(self), variables.into());
        Optimizer {
            trainer,
            variables,
            others: Vec::new(),
            inner: None,
            weights: None,
            is_distributed: false,
            is_exact: false,
        }
    }
}

impl<T: Into<Rule>> Init for T {}

/// Puts nested nlTGCR around another optimizer.
pub trait Wrap {
    /// `inner` is an `nn::Optimizer` for the same variables, or any other [`InnerOptimizer`].
    fn wrap(
        self,
        variables: impl Into<Variables>,
        inner: impl InnerOptimizer + 'static,
    ) -> Optimizer;
}

impl Wrap for NestedConfig {
    fn wrap(
        self,
        variables: impl Into<Variables>,
        inner: impl InnerOptimizer + 'static,
    ) -> Optimizer {
        Optimizer { inner: Some(Box::new(inner)), ..self.init(variables) }
    }
}

/// Any of the methods, for tch variables, on their own device.
///
/// A step may call its closure several times, with different values in the variables. All calls
/// draw the same dropout masks, because libtorch is reseeded before each. Only the first call
/// updates BatchNorm's statistics. Frozen parameters, and those that get no gradient in a step,
/// keep their bits. The step calls `backward` itself, and leaves no gradients on its variables.
///
/// Another network that the closure runs gets the gradient at the starting weights, as from one
/// `backward`, and none from a probe. Name its buffers to [`with_buffers`](Self::with_buffers).
///
/// After an error the variables and the optimizer are as they were. The one exception is an inner
/// optimizer whose own update failed: it has then seen that step's gradient.
pub struct Optimizer {
    pub(crate) trainer: Trainer<Tensors>,
    pub(crate) variables: Variables,
    /// Those of other networks that the closure runs, for their buffers.
    others: Vec<Variables>,
    pub(crate) inner: Option<Box<dyn InnerOptimizer>>,
    /// The trainer's copy of the weights, and what it was made for.
    pub(crate) weights: Option<(Tensors, Signature)>,
    is_distributed: bool,
    is_exact: bool,
}

pub(crate) type Signature = (Layout, Kind, Device);

pub(crate) fn signature(parameters: &Parameters) -> Signature {
    (parameters.layout.clone(), parameters.tensors[0].kind(), parameters.tensors[0].device())
}

impl Optimizer {
    /// Takes Hessian products by differentiating twice, in place of Fréchet differences. Each
    /// counts as an evaluation, and takes about as long as two or three.
    #[must_use]
    pub fn with_exact_products(self, is_exact: bool) -> Self {
        Self { is_exact, ..self }
    }

    /// Lets only a step's first evaluation change these buffers too. They are those of another
    /// network that the closure runs, as a store or a list, or those of a TorchScript module, which
    /// no store holds. Nothing among them is trained. Call it once for each network.
    #[must_use]
    pub fn with_buffers(mut self, buffers: impl Into<Variables>) -> Self {
        self.others.push(buffers.into());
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

    /// Takes one step. `loss` runs the model on one batch.
    pub fn step(&mut self, rate: f64, mut loss: impl FnMut() -> Tensor) -> Result<Step, Error> {
        self.try_step(rate, || Ok::<_, Infallible>(loss()))
    }

    /// [`step`](Self::step) for a closure that can fail.
    pub fn try_step<E>(
        &mut self,
        rate: f64,
        mut loss: impl FnMut() -> Result<Tensor, E>,
    ) -> Result<Step, Error<E>> {
        self.step_accumulating(rate, |sum| loss().map(|loss| sum.add(loss, 1)))
    }

    /// [`try_step`](Self::try_step) for a batch in several parts. The closure adds each part's
    /// loss to the [`Accumulator`], with its number of samples.
    pub fn step_accumulating<E>(
        &mut self,
        rate: f64,
        mut losses: impl FnMut(&mut Accumulator) -> Result<(), E>,
    ) -> Result<Step, Error<E>> {
        let parameters = self
            .variables
            .parameters(&self.others)
            .map_err(|error| self.trainer.refuse(error.into()))?;
        let signature = signature(&parameters);
        let stale = self.weights.take_if(|(_, known)| *known != signature);
        // The trainer notices a change of layout or type itself.
        if stale.is_some_and(|(_, (.., device))| device != signature.2) {
            self.trainer.restart();
        }
        let (x, _) = self
            .weights
            .get_or_insert_with(|| (Tensors::zeros_like(&parameters.tensors), signature));
        x.read(&parameters.tensors);

        let seed = self.trainer.seeds(draw_seed)[0];
        let settings =
            Settings { seed, is_distributed: self.is_distributed, is_exact: self.is_exact };
        let inner = self.inner.as_mut().map(|inner| &mut **inner as _);
        let mut batch = VariableBatch::new(&parameters, x, &mut losses, inner, settings);
        // tch's operations panic on a wrong shape, which must not leave a probe in the variables.
        let step = || self.trainer.step(rate, x, &parameters.layout, &mut batch);
        let result = catch_unwind(AssertUnwindSafe(step));
        let written = if matches!(result, Ok(Ok(_))) { batch.commit(x) } else { batch.undo(x) };
        let result = result.unwrap_or_else(|panic| resume_unwind(panic));
        written?;
        self.reseed();
        result.map_err(|error| error.flat_map(|own| own))
    }

    /// Makes the user's own draws between steps the same whether or not the run was resumed.
    pub(crate) fn reseed(&mut self) {
        tch::manual_seed(self.trainer.seeds(draw_seed)[1] as i64);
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

/// Taken from libtorch's generator, so that `manual_seed` still decides a run.
fn draw_seed() -> u64 {
    Tensor::randint(i64::MAX, [1], (Kind::Int64, Device::Cpu)).int64_value(&[0]) as u64
}
