//! A loss in named terms.

use nltgcr_core::adapter::{Entering, Named, Residual, TermList, rows_by_residual};
use nltgcr_core::{Generator, InputError};
use tch::{Device, Kind, Tensor};

use crate::error::framework;
use crate::matrix::to_host;
use crate::parameters::is_complex;

/// A loss as a sum of named terms, for [`Fit::run_residuals`](crate::Fit::run_residuals). The terms may
/// share a forward pass. There can be 16, with names of up to 32 bytes.
///
/// A validation closure can return one too. That is the sum with a weight of 1 wherever none is given.
#[derive(Debug)]
#[must_use]
pub struct Terms(pub(crate) TermList<Tensor>);

impl Default for Terms {
    fn default() -> Self {
        Self::new()
    }
}

impl Terms {
    /// No terms yet.
    pub fn new() -> Self {
        Self(TermList(Vec::new()))
    }

    /// Adds the mean square of a residual of any shape. `Fit` chooses its weight.
    pub fn with(self, name: impl Into<String>, residual: Tensor) -> Self {
        self.entering(name.into(), Entering::Squared(None), residual)
    }

    /// The same with a fixed weight. Noisy measurements need one, since their misfit cannot go to 0.
    pub fn with_weighted(self, name: impl Into<String>, residual: Tensor, weight: f64) -> Self {
        self.entering(name.into(), Entering::Squared(Some(weight)), residual)
    }

    /// Adds a tensor of one entry as it is, such as a penalty.
    pub fn with_scalar(self, name: impl Into<String>, loss: Tensor) -> Self {
        self.entering(name.into(), Entering::Scalar, loss)
    }

    fn entering(mut self, name: String, entering: Entering, tensor: Tensor) -> Self {
        self.0.0.push(Named { name, entering, shape: shape(&tensor), tensor: flat(tensor) });
        self
    }

    /// The loss as one tensor, with a weight of 1 wherever none is given, or `None` if there is no term.
    pub fn sum(&self) -> Option<Tensor> {
        self.0.plain_sum::<Arithmetic>()
    }
}

/// That of the real numbers which [`flat`] gives.
fn shape(tensor: &Tensor) -> Vec<usize> {
    if !tensor.defined() {
        return vec![0];
    }
    let lengths = tensor.size().into_iter().map(|length| length as usize);
    lengths.chain(is_complex(tensor.kind()).then_some(2)).collect()
}

/// A complex entry becomes two real ones, whose mean square is its squared size. A tensor that is not
/// defined becomes an empty one, which the core refuses by its name.
fn flat(tensor: Tensor) -> Tensor {
    match tensor.defined() {
        false => Tensor::from_slice::<f32>(&[]),
        true if is_complex(tensor.kind()) => {
            tensor.resolve_conj().view_as_real().reshape(-1) * 2f64.sqrt()
        }
        true => tensor.reshape(-1),
    }
}

/// What the core needs done to a residual.
pub(crate) struct Arithmetic;

impl Residual<Tensor> for Arithmetic {
    fn length(tensor: &Tensor) -> usize {
        tensor.numel()
    }

    fn has_gradient(tensor: &Tensor) -> bool {
        tensor.requires_grad()
    }

    fn mean(tensor: &Tensor, of_squares: bool) -> Tensor {
        if of_squares { tensor.square().mean(None) } else { tensor.mean(None) }
    }

    fn weighted_sum(tensor: &Tensor, factors: &[f64]) -> Tensor {
        tensor.dot(&Tensor::from_slice(factors).to_kind(tensor.kind()).to_device(tensor.device()))
    }

    fn read(tensor: &Tensor) -> Vec<f64> {
        to_host(&tensor.detach())
    }
}

/// Draws `count` of the candidates' rows, more of them where the residual is large: half of the chances
/// are even, and half follow its size (Wu et al. 2023). Call it in [`Fit::redraw`](crate::Fit::redraw), with
/// some ten times as many candidates, and a row of the residual for each.
pub fn draw_by_residual(
    candidates: &Tensor,
    residual: Tensor,
    count: usize,
    generator: &mut Generator,
) -> Result<Tensor, InputError> {
    let residuals = flat(residual).detach().to_device(Device::Cpu).to_kind(Kind::Double);
    let residuals = Vec::<f64>::try_from(residuals).map_err(framework)?;
    let rows = candidates.size().first().map_or(0, |&rows| rows as usize);
    let rows = Tensor::from_slice(&rows_by_residual(&residuals, rows, count, generator)?);
    Ok(candidates.index_select(0, &rows.to_device(candidates.device())))
}
