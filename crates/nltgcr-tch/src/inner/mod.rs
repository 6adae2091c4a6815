//! The optimizers that nested nlTGCR can wrap.

mod adamw;
mod moments;
mod momentum;
mod muon;

pub use adamw::AdamW;
pub use momentum::Momentum;
pub use muon::Muon;
use nltgcr_core::InputError;
use nltgcr_core::checkpoint::CheckpointError;
use tch::{TchError, Tensor, nn};

/// A first-order optimizer, for [`Wrap::wrap`](crate::Wrap::wrap).
pub trait InnerOptimizer: Send {
    /// Updates each parameter in place from its `grad()`. It runs under `no_grad`, and gets only
    /// the parameters that have a gradient.
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError>;

    /// The state, as bytes that are not empty.
    fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
        Err(cannot_save())
    }

    /// Restores what [`save_state`](Self::save_state) returned, or fails and changes nothing.
    fn load_state(&mut self, _bytes: &[u8]) -> Result<(), CheckpointError> {
        Err(cannot_save())
    }
}

fn cannot_save() -> CheckpointError {
    let needs =
        "an inner optimizer whose state can be read, such as `nltgcr_tch::AdamW`; tch's own cannot";
    InputError::unsuited("a checkpoint", needs).into()
}

/// Each step sets the rate of all its groups. To do otherwise, or to clip, use [`Hooked`].
impl InnerOptimizer for nn::Optimizer {
    fn step(&mut self, rate: f64, _: &[(&str, &Tensor)]) -> Result<(), TchError> {
        self.set_lr(rate);
        nn::Optimizer::step(self);
        Ok(())
    }
}

/// An `nn::Optimizer` with a closure that runs before each of its steps, in place of `set_lr`.
///
/// ```
/// # use tch::nn::{self, OptimizerConfig};
/// # let store = nn::VarStore::new(tch::Device::Cpu);
/// # let _ = store.root().set_group(1).zeros("w", &[1]);
/// let inner = nltgcr_tch::Hooked::new(nn::Adam::default().build(&store, 0.0)?, |adam, rate| {
///     adam.set_lr(rate);
///     adam.set_lr_group(1, 0.1 * rate);
///     adam.clip_grad_norm(1.0);
/// });
/// # Ok::<(), tch::TchError>(())
/// ```
pub struct Hooked<F> {
    optimizer: nn::Optimizer,
    hook: F,
}

impl<F: FnMut(&mut nn::Optimizer, f64) + Send> Hooked<F> {
    /// `hook` gets the optimizer and the step's rate, with the gradients in place.
    pub fn new(optimizer: nn::Optimizer, hook: F) -> Self {
        Self { optimizer, hook }
    }
}

impl<F: FnMut(&mut nn::Optimizer, f64) + Send> InnerOptimizer for Hooked<F> {
    fn step(&mut self, rate: f64, _: &[(&str, &Tensor)]) -> Result<(), TchError> {
        (self.hook)(&mut self.optimizer, rate);
        self.optimizer.step();
        Ok(())
    }
}

/// Refuses a setting outside `0 <= value < limit`.
fn check(name: &str, value: f64, limit: f64) -> Result<(), TchError> {
    if (0.0..limit).contains(&value) {
        return Ok(());
    }
    Err(TchError::Torch(format!("`{name}` is {value}, but must be at least 0 and below {limit}")))
}

/// Multiplies a parameter by `1 - rate * weight_decay`.
fn decay(parameter: &Tensor, rate: f64, weight_decay: f64) -> Result<(), TchError> {
    if weight_decay > 0.0 {
        let _ = parameter.shallow_clone().f_mul_scalar_(1.0 - rate * weight_decay)?;
    }
    Ok(())
}
