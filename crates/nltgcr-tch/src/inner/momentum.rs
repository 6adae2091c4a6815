use nltgcr_core::checkpoint::CheckpointError;
use tch::{TchError, Tensor};

use super::interface::{InnerOptimizer, check};
use super::moments::Moments;

/// Gradient descent with momentum, as PyTorch's `SGD`, with state that can be saved.
#[derive(Debug)]
pub struct Momentum {
    momentum: f64,
    moments: Moments,
}

impl Momentum {
    /// `momentum` is the decay of the running sum of gradients, typically 0.9.
    pub fn new(momentum: f64) -> Self {
        Self { momentum, moments: Moments::default() }
    }
}

impl InnerOptimizer for Momentum {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        check("momentum", self.momentum, 1.0)?;
        for &(name, parameter) in parameters {
            let sum = &mut self.moments.advance(name, parameter, 1)?.means[0];
            let sum = sum.f_mul_scalar_(self.momentum)?.f_add_(&parameter.grad())?;
            let _ = parameter.shallow_clone().f_sub_(&sum.f_mul_scalar(rate)?)?;
        }
        Ok(())
    }

    fn keeps_gradients(&self) -> bool {
        true
    }

    fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
        self.moments.save("sgdm")
    }

    fn load_state(&mut self, bytes: &[u8]) -> Result<(), CheckpointError> {
        Moments::load("sgdm", bytes).map(|moments| self.moments = moments)
    }
}
