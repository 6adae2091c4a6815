//! tch's own optimizers.

use nltgcr_core::InputError;
use tch::{TchError, Tensor, nn};

use super::coverage::check_coverage;
use super::interface::InnerOptimizer;

/// Each step sets the rate of all its groups. To do otherwise, use [`Hooked`].
impl InnerOptimizer for nn::Optimizer {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        prepare(self, rate, parameters)?;
        nn::Optimizer::step(self);
        Ok(())
    }

    fn check_parameters(&self, parameters: &[(&str, &Tensor)]) -> Result<(), InputError> {
        check_coverage(self, parameters)
    }

    fn keeps_gradients(&self) -> bool {
        true
    }
}

fn prepare(
    optimizer: &mut nn::Optimizer,
    rate: f64,
    parameters: &[(&str, &Tensor)],
) -> Result<(), TchError> {
    // A user's own wrapper may pass on `step` alone.
    check_coverage(optimizer, parameters).map_err(|error| TchError::Torch(error.to_string()))?;
    optimizer.set_lr(rate);
    Ok(())
}

/// An `nn::Optimizer` with a closure that runs just before each of its steps.
///
/// ```
/// # use tch::nn::{self, OptimizerConfig};
/// # let store = nn::VarStore::new(tch::Device::Cpu);
/// # let _ = store.root().set_group(1).zeros("w", &[1]);
/// let inner = nltgcr_tch::Hooked::new(nn::Adam::default().build(&store, 1e-3)?, |adam, rate| {
///     adam.set_lr_group(1, 0.1 * rate);
///     adam.clip_grad_value(1.0);
/// });
/// # Ok::<(), tch::TchError>(())
/// ```
#[derive(Debug)]
pub struct Hooked<F> {
    optimizer: nn::Optimizer,
    hook: F,
}

impl<F: FnMut(&mut nn::Optimizer, f64) + Send> Hooked<F> {
    /// `hook` gets the optimizer and the step's rate. The gradients are in place, and every group
    /// has that rate already.
    pub fn new(optimizer: nn::Optimizer, hook: F) -> Self {
        Self { optimizer, hook }
    }
}

impl<F: FnMut(&mut nn::Optimizer, f64) + Send> InnerOptimizer for Hooked<F> {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        prepare(&mut self.optimizer, rate, parameters)?;
        (self.hook)(&mut self.optimizer, rate);
        self.optimizer.step();
        Ok(())
    }

    fn check_parameters(&self, parameters: &[(&str, &Tensor)]) -> Result<(), InputError> {
        check_coverage(&self.optimizer, parameters)
    }
}
