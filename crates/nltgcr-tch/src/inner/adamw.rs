use nltgcr_core::checkpoint::CheckpointError;
use tch::{TchError, Tensor};

use super::interface::{InnerOptimizer, check, decay};
use super::moments::Moments;

/// AdamW as in PyTorch, with state that can be saved. With no weight decay it is Adam.
///
/// Loshchilov and Hutter (2019).
#[derive(Debug)]
pub struct AdamW {
    beta_1: f64,
    beta_2: f64,
    epsilon: f64,
    weight_decay: f64,
    pub(super) moments: Moments,
}

impl Default for AdamW {
    fn default() -> Self {
        Self {
            beta_1: 0.9,
            beta_2: 0.999,
            epsilon: 1e-8,
            weight_decay: 0.01,
            moments: Moments::default(),
        }
    }
}

impl AdamW {
    /// PyTorch's defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The decay of the gradient's mean. The default is 0.9.
    #[must_use]
    pub fn with_beta_1(self, beta_1: f64) -> Self {
        Self { beta_1, ..self }
    }

    /// The decay of the squared gradient's mean. The default is 0.999.
    #[must_use]
    pub fn with_beta_2(self, beta_2: f64) -> Self {
        Self { beta_2, ..self }
    }

    /// What is added to the divisor. The default is 1e-8.
    #[must_use]
    pub fn with_epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }

    /// The decoupled weight decay. The default is 0.01.
    #[must_use]
    pub fn with_weight_decay(self, weight_decay: f64) -> Self {
        Self { weight_decay, ..self }
    }
}

impl InnerOptimizer for AdamW {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        let Self { beta_1, beta_2, .. } = *self;
        check("beta_1", beta_1, 1.0)?;
        check("beta_2", beta_2, 1.0)?;
        check("epsilon", self.epsilon, f64::INFINITY)?;
        check("weight_decay", self.weight_decay, f64::INFINITY)?;
        for &(name, parameter) in parameters {
            let (gradient, entry) = (parameter.grad(), self.moments.advance(name, parameter, 2)?);
            let [bias_1, bias_2] = [beta_1, beta_2].map(|beta| 1.0 - beta.powf(entry.steps as f64));
            let first = entry.means[0].f_lerp_(&gradient, 1.0 - beta_1)?;
            let mut scratch = gradient.f_square()?;
            let second = entry.means[1].f_lerp_(&scratch, 1.0 - beta_2)?;
            // One scratch tensor serves throughout: the divisor, with the rate folded in.
            scratch = second.f_sqrt_out(&scratch)?.f_add_scalar_(self.epsilon * bias_2.sqrt())?;
            let _ = scratch.f_mul_scalar_(-bias_1 / (rate * bias_2.sqrt()))?;
            decay(parameter, rate, self.weight_decay)?;
            let _ = parameter.shallow_clone().f_addcdiv_(&first, &scratch)?;
        }
        Ok(())
    }

    fn keeps_gradients(&self) -> bool {
        true
    }

    fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
        self.moments.save("adam")
    }

    fn load_state(&mut self, bytes: &[u8]) -> Result<(), CheckpointError> {
        Moments::load("adam", bytes).map(|moments| self.moments = moments)
    }
}
