use nltgcr_core::checkpoint::CheckpointError;
use tch::{TchError, Tensor};

use super::adamw::AdamW;
use super::interface::{InnerOptimizer, check, decay};
use super::moments::Moments;

/// The quintic whose iterates push every singular value towards 1.
const QUINTIC: [f64; 3] = [3.4445, -4.775, 2.0315];
const ITERATIONS: usize = 5;

/// Muon: Nesterov momentum, orthogonalised by Newton-Schulz iterations.
///
/// It is PyTorch's `Muon` with `adjust_lr_fn="match_rms_adamw"`, so it takes AdamW's rates. It
/// differs in three ways: the iteration runs in the parameter's own type and not in bfloat16; a
/// convolution counts as a matrix of outputs by everything else; and vectors get an AdamW step.
///
/// Jordan et al. (2024).
#[derive(Debug)]
pub struct Muon {
    momentum: f64,
    weight_decay: f64,
    /// Steps the vectors, and holds the matrices' momentum too.
    adamw: AdamW,
}

impl Default for Muon {
    fn default() -> Self {
        Self { momentum: 0.95, weight_decay: 0.1, adamw: AdamW::new().with_weight_decay(0.0) }
    }
}

impl Muon {
    /// PyTorch's defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The decay of the gradient's mean. The default is 0.95.
    #[must_use]
    pub fn with_momentum(self, momentum: f64) -> Self {
        Self { momentum, ..self }
    }

    /// The decoupled weight decay of matrices. The default is 0.1.
    #[must_use]
    pub fn with_weight_decay(self, weight_decay: f64) -> Self {
        Self { weight_decay, ..self }
    }

    /// The optimizer for parameters with fewer than two axes. The default has no weight decay.
    #[must_use]
    pub fn with_adamw(self, adamw: AdamW) -> Self {
        Self { adamw, ..self }
    }
}

fn orthogonalize(matrix: &Tensor) -> Result<Tensor, TchError> {
    let (rows, columns) = matrix.size2()?;
    if rows > columns {
        return orthogonalize(&matrix.f_tr()?)?.f_tr();
    }
    let [a, b, c] = QUINTIC;
    let mut x = matrix.f_div(&matrix.f_norm()?.f_clamp_min(1e-7)?)?;
    for _ in 0..ITERATIONS {
        let gram = x.f_matmul(&x.f_tr()?)?;
        x = (gram.f_matmul(&gram)? * c + gram * b).f_matmul(&x)? + x * a;
    }
    Ok(x)
}

impl InnerOptimizer for Muon {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        check("momentum", self.momentum, 1.0)?;
        check("weight_decay", self.weight_decay, f64::INFINITY)?;
        let (matrices, vectors): (Vec<_>, Vec<_>) =
            parameters.iter().partition(|(_, parameter)| parameter.dim() >= 2);
        self.adamw.step(rate, &vectors)?;
        for (name, parameter) in matrices {
            let gradient = parameter.grad();
            let mean = self.adamw.moments.advance(name, parameter, 1)?.means[0]
                .f_lerp_(&gradient, 1.0 - self.momentum)?;
            let update = orthogonalize(&gradient.f_lerp(&mean, self.momentum)?.f_flatten(1, -1)?)?;
            let (rows, columns) = update.size2()?;
            let scale = rate * 0.2 * (rows.max(columns) as f64).sqrt();
            decay(parameter, rate, self.weight_decay)?;
            let _ = parameter.shallow_clone().f_sub_(&(update.f_reshape_as(parameter)? * scale))?;
        }
        Ok(())
    }

    fn keeps_gradients(&self) -> bool {
        true
    }

    fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
        self.adamw.moments.save("muon")
    }

    fn load_state(&mut self, bytes: &[u8]) -> Result<(), CheckpointError> {
        Moments::load("muon", bytes).map(|moments| self.adamw.moments = moments)
    }
}
