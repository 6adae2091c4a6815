//! What an inner optimizer must do.

use nltgcr_core::InputError;
use nltgcr_core::checkpoint::CheckpointError;
use tch::{TchError, Tensor};

/// A first-order optimizer, for [`Wrap::wrap`](crate::Wrap::wrap).
///
/// | Inner optimizer | For | Can be saved |
/// |---|---|---|
/// | `nn::Optimizer` | Any of tch's, with one rate for all groups | No: tch cannot read its state |
/// | `Hooked` | The same, with a closure that runs before its step, as for group rates | No |
/// | `AdamW`, `Momentum` | PyTorch's `AdamW` and `SGD` | Yes |
/// | `Soap` | SOAP, which also runs alone | Yes |
/// | `Muon` | PyTorch's `Muon`, with convolutions flattened, and AdamW on vectors and on the groups of `with_adamw_for` | Yes |
/// | `Clipped` | Any of these, with the gradient's norm limited | If that one can |
/// | Your own `InnerOptimizer` | Anything else. If it leaves the gradients alone, `keeps_gradients` saves a copy. | If you implement it |
///
/// An `nn::Optimizer` steps whatever has a gradient in its store. If that is more or less than the
/// variables given to `wrap`, the step fails, and names the odd one.
///
/// `NestedConfig::new().with_window(0)` runs an inner optimizer alone. This takes the place of Adam with
/// `backward_step_clip_norm(&loss, 1.0)`, and can be saved:
///
/// ```rust
/// use nltgcr_tch::prelude::*;
/// use nltgcr_tch::{AdamW, Clipped};
///
/// fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let store = tch::nn::VarStore::new(tch::Device::Cpu);
///     let weight = store.root().ones("weight", &[3]);
///
///     let adam = AdamW::new().with_weight_decay(0.0);
///     let mut optimizer = NestedConfig::new().wrap(&store, Clipped::new(adam, 1.0));
///     optimizer.step(1e-3, || weight.square().sum(tch::Kind::Float))?;
///     optimizer.save_to(Vec::new())?;
///     Ok(())
/// }
/// ```
pub trait InnerOptimizer: Send {
    /// Updates each parameter in place from its `grad()`. It runs under `no_grad`, and gets only
    /// the parameters that have a gradient.
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError>;

    /// Fails if [`step`](Self::step) would not update exactly these parameters. It runs just
    /// before, with the gradients in place.
    fn check_parameters(&self, _parameters: &[(&str, &Tensor)]) -> Result<(), InputError> {
        Ok(())
    }

    /// Whether [`step`](Self::step) is sure to leave each `grad()` as it was, which saves the nested
    /// method a copy. One that clips or clears them in place does not.
    fn keeps_gradients(&self) -> bool {
        false
    }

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
    let needs = "an inner optimizer whose state can be read, such as `nltgcr_tch::AdamW`, inside `Clipped` if you clip; tch's own cannot";
    InputError::unsuited("a checkpoint", needs).into()
}

/// Refuses a setting outside `0 <= value < limit`.
pub fn check(name: &str, value: f64, limit: f64) -> Result<(), TchError> {
    if (0.0..limit).contains(&value) {
        return Ok(());
    }
    Err(TchError::Torch(format!("`{name}` is {value}, but must be at least 0 and below {limit}")))
}
