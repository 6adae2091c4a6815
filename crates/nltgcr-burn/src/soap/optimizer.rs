use burn::optim::{ModuleOptimizer, Optimizer};
use burn::tensor::{DType, Device, Tensor};
use nltgcr_core::soap::{Stack, TensorState};
use nltgcr_core::{InputError, SoapConfig};

use super::stack::Matrices;
use super::state::SoapState;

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
/// precision has its state, and its step worked out, in f32.
#[derive(Clone, Debug)]
pub struct Soap(SoapConfig);

impl Soap {
    /// Checks the settings.
    pub fn new(config: SoapConfig) -> Result<Self, InputError> {
        config.check().map(|()| Self(config))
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
        let (config, shape, dtype) = (&self.0, tensor.shape(), tensor.dtype());
        if shape.num_elements() == 0 || config.check_rate(rate).is_err() {
            return (tensor, state);
        }
        let working_type = if dtype == DType::F64 { dtype } else { DType::F32 };
        let [x, gradient] = [tensor, gradient].map(|own| Matrices::of(own, working_type));
        let gradient = gradient.tamed().clipped(config.longest_gradient());
        // A parameter that was resized or cast, or whose blocks have changed, starts afresh.
        let fits = |state: &TensorState<Matrices>| {
            let has_type = |part: &Matrices| part.0.dtype() == working_type;
            state.shape() == x.shape() && state.suits(config) && state.parts().all(has_type)
        };
        let known = state.map(|state| state.0).filter(fits);
        let mut state = known.unwrap_or_else(|| TensorState::new(config, &x));
        let next = state.step(config, rate, &x, &gradient);
        (next.0.reshape(shape).cast(dtype), Some(SoapState(state)))
    }

    fn to_device<const D: usize>(mut state: SoapState, device: &Device) -> SoapState {
        state.0.convert(|part| Matrices(part.0.clone().to_device(device)));
        state
    }
}
