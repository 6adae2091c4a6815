use std::sync::{Arc, Mutex, PoisonError};

use burn::grad_clipping::GradientClippingConfig;
use burn::module::{Module, ParamGroup};
use burn::optim::{ModuleOptimizer, Optimizer};
use burn::tensor::{DType, Device, Tensor};
use nltgcr_core::adapter::{FirstOrder, Stepper, with_first_settings};
use nltgcr_core::{InputError, Peers, Rule, SoapConfig};

use super::groups::members;
use super::state::SoapState;
use super::variable::Stepped;
use crate::matrix::Matrices;
use crate::optimizer::Init;

/// Makes one of burn's optimizers from a [`SoapConfig`].
pub trait InitSoap {
    /// What `AdamConfig::new().init()` returns, so it goes wherever that does: in your own loop, in
    /// a `Learner`, or inside [`wrap`](crate::Wrap::wrap). It fails on a setting out of range.
    ///
    /// ```
    /// use burn::optim::GradientsParams;
    /// use burn::prelude::*;
    /// use nltgcr_burn::prelude::*;
    ///
    /// let mut model = burn::nn::LinearConfig::new(2, 2).init(&Device::flex().autodiff());
    /// let mut optimizer = SoapConfig::new().init()?;
    /// for _ in 0..10 {
    ///     let gradients = model.weight.val().square().sum().backward();
    ///     let gradients = GradientsParams::from_grads(gradients, &model);
    ///     model = optimizer.step(SoapConfig::RATE, model, gradients);
    /// }
    /// # Ok::<(), nltgcr_burn::InputError>(())
    /// ```
    fn init(self) -> Result<ModuleOptimizer, InputError>;
}

impl InitSoap for SoapConfig {
    fn init(self) -> Result<ModuleOptimizer, InputError> {
        Soap::new(self).map(ModuleOptimizer::from)
    }
}

/// SOAP for single tensors, which `ModuleOptimizer::with_group` takes. See [`InitSoap`] for a module.
///
/// burn's optimizers cannot return an error. So an entry of a gradient that is not finite counts
/// as zero, and a rate that [`SoapConfig::check_rate`] refuses moves nothing. A parameter in half
/// precision has its state in f32, and what rounding takes from a step is kept for the next.
#[derive(Clone, Debug)]
pub struct Soap {
    config: SoapConfig,
    clipping: Option<GradientClippingConfig>,
    /// Room for one tensor. It carries nothing from one step to the next.
    stepper: Arc<Mutex<Stepper<Matrices>>>,
}

impl Soap {
    /// Checks the settings.
    pub fn new(config: SoapConfig) -> Result<Self, InputError> {
        config.check().map(|()| Self { config, clipping: None, stepper: Arc::default() })
    }

    /// Has [`with_groups`](Self::with_groups) put burn's clipping before every tensor's step. burn's
    /// own `with_grad_clipping` reaches only the tensors that are in no group.
    #[must_use]
    pub fn with_grad_clipping(self, clipping: GradientClippingConfig) -> Self {
        Self { clipping: Some(clipping), ..self }
    }

    /// burn's optimizer, with other settings for each of these groups. Where they overlap, the last
    /// one holds. Unlike burn's `with_group`, it fails if a group has none of the model's parameters,
    /// and a group of ids keeps its members when the model is loaded.
    ///
    /// Each group's rate comes from the scheduler. Select by path, since that loses a group of ids when a model is loaded.
    ///
    /// ```rust
    /// use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
    /// use burn::module::ParamGroup;
    /// use burn::nn::LinearConfig;
    /// use burn::prelude::*;
    /// use nltgcr_burn::{Soap, SoapConfig};
    ///
    /// fn main() -> Result<(), Box<dyn std::error::Error>> {
    ///     let device = Device::flex().autodiff();
    ///     let model = [(2, 8), (8, 3)].map(|(from, to)| LinearConfig::new(from, to).init(&device));
    ///     let head = ParamGroup::from_paths(vec!["1.weight", "1.bias"]);
    ///
    ///     let config = SoapConfig::new().with_weight_decay(0.05).with_vector_decay(false);
    ///     let _optimizer = Soap::new(config)?.with_groups(&model, [(head.clone(), config.with_block(32))])?;
    ///     let _rates = ModuleLrScheduler::new(1e-3).with_group(head, 1e-2);
    ///     Ok(())
    /// }
    /// ```
    pub fn with_groups(
        self,
        model: &impl Module,
        groups: impl IntoIterator<Item = (ParamGroup, SoapConfig)>,
    ) -> Result<ModuleOptimizer, InputError> {
        let clipping = || self.clipping.as_ref().map(GradientClippingConfig::init);
        let mut optimizer =
            clipping().into_iter().fold(self.clone().into(), ModuleOptimizer::with_grad_clipping);
        for (group, config) in groups {
            config.check()?;
            let paths = members(&group, model);
            if paths.is_empty() {
                return Err(InputError::empty_group(format!("{group:?}")));
            }
            optimizer = optimizer.with_group(
                ParamGroup::from_paths(paths),
                Self { config, ..self.clone() },
                clipping(),
            );
        }
        Ok(optimizer)
    }

    /// SOAP on the gradient of all ranks' batches together. Its steps take the loss as a closure,
    /// and a gradient that is not finite is an error.
    pub fn data_parallel(self, peers: Arc<dyn Peers>) -> crate::optimizer::Optimizer {
        Rule::Soap(self.config).init().with_peers(peers)
    }

    /// Not generic, so that the core's loops are compiled once, at this crate's optimisation level.
    #[inline(never)]
    fn step_flat(
        &self,
        rate: f64,
        shape: &[usize],
        [x, gradient]: [Tensor<1>; 2],
        known: Option<SoapState>,
    ) -> (Tensor<1>, Option<SoapState>) {
        let has_first_settings = known.as_ref().is_some_and(|known| known.has_first_settings);
        let config =
            &if has_first_settings { with_first_settings(self.config) } else { self.config };
        let dtype = x.dtype();
        let working_type = if dtype == DType::F64 { dtype } else { DType::F32 };
        let is_half = matches!(dtype, DType::F16 | DType::BF16);
        let (mut state, remainder) =
            known.map_or((None, None), |it| (Some(it.state), it.remainder));
        let remainder = remainder.filter(|own| is_half && own.dims() == x.dims());
        let x = remainder.into_iter().fold(x.cast(working_type), Tensor::add);

        let tensors = [x, gradient.cast(working_type)];
        let mut variable = Stepped::new(shape, config.matrix_shape(shape), tensors);
        // The lock is not held during the step, in which a clone's step may run on this thread.
        let room = || self.stepper.lock().unwrap_or_else(PoisonError::into_inner);
        let mut stepper = std::mem::take(&mut *room());
        // The settings have been checked, so only a gradient that is not finite is refused.
        if stepper.step_alone(config, rate, &mut state, &mut variable).is_err() {
            variable.tame_gradient();
            let _ = stepper.step_alone(config, rate, &mut state, &mut variable);
        }
        *room() = stepper;

        let exact = variable.into_weights();
        let rounded = exact.clone().cast(dtype);
        let remainder = is_half.then(|| exact - rounded.clone().cast(working_type));
        (rounded, state.map(|state| SoapState { state, remainder, has_first_settings }))
    }
}

impl Optimizer for Soap {
    type State<const D: usize> = SoapState;

    fn step<const D: usize>(
        &self,
        rate: f64,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<SoapState>,
    ) -> (Tensor<D>, Option<SoapState>) {
        let (shape, size) = (tensor.dims(), tensor.shape().num_elements());
        if size == 0 || self.config.check_rate(rate).is_err() {
            return (tensor, state);
        }
        let tensors = [tensor, gradient].map(|own| own.reshape([size]));
        let (next, state) = self.step_flat(rate, &shape, tensors, state);
        (next.reshape(shape), state)
    }

    /// The rest of the state follows the gradient at the next step.
    fn to_device<const D: usize>(state: SoapState, device: &Device) -> SoapState {
        SoapState { remainder: state.remainder.map(|own| own.to_device(device)), ..state }
    }
}
