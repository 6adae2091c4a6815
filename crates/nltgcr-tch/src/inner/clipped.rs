use nltgcr_core::InputError;
use nltgcr_core::checkpoint::CheckpointError;
use tch::{TchError, Tensor};

use super::interface::{InnerOptimizer, check};

/// What tch and PyTorch add to the norm before they divide by it.
const GUARD: f64 = 1e-6;

/// Limits the norm of the whole gradient before another optimizer sees it, as tch's
/// `backward_step_clip_norm` does. It can be saved if that optimizer can.
#[derive(Debug)]
pub struct Clipped<O> {
    inner: O,
    max_norm: f64,
}

impl<O: InnerOptimizer> Clipped<O> {
    /// A longer gradient is scaled down to `max_norm`.
    pub fn new(inner: O, max_norm: f64) -> Self {
        Self { inner, max_norm }
    }
}

impl<O: InnerOptimizer> InnerOptimizer for Clipped<O> {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        check("max_norm", self.max_norm, f64::INFINITY)?;
        let gradients = || parameters.iter().map(|(_, parameter)| parameter.grad());
        let norms = gradients().map(|gradient| gradient.f_norm()).collect::<Result<Vec<_>, _>>()?;
        let norm = Tensor::f_stack(&norms, 0)?.f_norm()?;
        // The scale stays a tensor, so that a GPU is not read for it.
        let scale = ((norm + GUARD).f_reciprocal()? * self.max_norm).f_clamp_max(1.0)?;
        for mut gradient in gradients() {
            let _ = gradient.f_mul_(&scale)?;
        }
        self.inner.step(rate, parameters)
    }

    fn check_parameters(&self, parameters: &[(&str, &Tensor)]) -> Result<(), InputError> {
        self.inner.check_parameters(parameters)
    }

    fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
        self.inner.save_state()
    }

    fn load_state(&mut self, bytes: &[u8]) -> Result<(), CheckpointError> {
        self.inner.load_state(bytes)
    }
}
