use std::convert::Infallible;
use std::sync::Arc;

use nltgcr_core::{Error, NestedConfig, Peers, Rule, Step, Trainer};
use tch::Tensor;

use crate::accumulator::Accumulator;
use crate::batch::Closure;
use crate::inner::InnerOptimizer;
use crate::inner::variable::Driver;
use crate::model::VariablesModel;
use crate::tensors::Tensors;
use crate::variables::Variables;

/// Makes an [`Optimizer`] from any config.
pub trait Init: Into<Rule> {
    /// An optimizer for these [`Variables`]. The settings are checked at its first step.
    fn init(self, variables: impl Into<Variables>) -> Optimizer {
        Optimizer {
            trainer: new_trainer(self.into()),
            model: VariablesModel::new(variables.into()),
        }
    }
}

impl<T: Into<Rule>> Init for T {}

/// It is not generic, so the rules are compiled here, and not in each user's program.
#[inline(never)]
pub(crate) fn new_trainer(rule: Rule) -> Trainer<Tensors> {
    match rule {
        Rule::Soap(config) => Trainer::new(rule).with_soap(Driver::new(config)),
        _ => Trainer::new(rule),
    }
}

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
        let mut optimizer = self.init(variables);
        optimizer.model.inner = Some(Box::new(inner));
        optimizer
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
    pub(crate) model: VariablesModel,
}

impl Optimizer {
    /// Takes Hessian products by differentiating twice, in place of Fréchet differences. Each
    /// counts as an evaluation, and takes about as long as two or three.
    #[must_use]
    pub fn with_exact_products(mut self, is_exact: bool) -> Self {
        self.model.is_exact = is_exact;
        self
    }

    /// Lets only a step's first evaluation change these buffers too. They are those of another
    /// network that the closure runs, as a store or a list, or those of a TorchScript module, which
    /// no store holds. Nothing among them is trained. Call it once for each network.
    ///
    /// A closure may run a network that is not being trained, as a GAN's does. Its weights get the gradient
    /// at the step's starting point, as from one `backward`, even if the step then fails. The step's other
    /// evaluations add nothing. With `fixed_loss`, most steps do not evaluate that point.
    ///
    /// A TorchScript module needs this **even when it is the one being trained**, since
    /// `TrainableCModule` puts only its parameters in the store. tch cannot list a module's buffers, so
    /// script it with a method that returns them:
    ///
    /// ```python
    /// @torch.jit.export
    /// def statistics(self) -> list[torch.Tensor]:
    ///     return [self.norm.running_mean, self.norm.running_var, self.norm.num_batches_tracked]
    /// ```
    ///
    /// ```rust
    /// use nltgcr_tch::prelude::*;
    /// use tch::{IValue, TchError, Tensor, TrainableCModule, nn};
    ///
    /// fn optimizer(store: &nn::VarStore, module: &TrainableCModule) -> Result<nltgcr_tch::Optimizer, TchError> {
    ///     let buffers = Vec::<Tensor>::try_from(module.method_is::<IValue>("statistics", &[])?)?;
    ///     Ok(NlTgcrConfig::new().init(store).with_buffers(&buffers))
    /// }
    /// ```
    #[must_use]
    pub fn with_buffers(mut self, buffers: impl Into<Variables>) -> Self {
        self.model.others.push(buffers.into());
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
        self.trainer.step_model(rate, &mut self.model, &mut Closure(&mut |(), sum| losses(sum)))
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
