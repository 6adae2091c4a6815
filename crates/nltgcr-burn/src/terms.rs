//! A loss in named terms.

use burn::tensor::{Int, Tensor, TensorData};
use nltgcr_core::adapter::{Entering, Named, Residual, TermList, rows_by_residual};
use nltgcr_core::{Generator, InputError};

use crate::device;

/// A loss as a sum of named terms, for [`Fit::run_residuals`](crate::Fit::run_residuals). The terms may
/// share a forward pass. There can be 16, with names of up to 32 bytes.
///
/// A validation closure can return one too. That is the sum with a weight of 1 wherever none is given.
#[derive(Debug)]
#[must_use]
pub struct Terms(pub(crate) TermList<Tensor<1>>);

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
    pub fn with<const D: usize>(self, name: impl Into<String>, residual: Tensor<D>) -> Self {
        self.entering(name.into(), Entering::Squared(None), residual)
    }

    /// The same with a fixed weight. Noisy measurements need one, since their misfit cannot go to 0.
    pub fn with_weighted<const D: usize>(
        self,
        name: impl Into<String>,
        residual: Tensor<D>,
        weight: f64,
    ) -> Self {
        self.entering(name.into(), Entering::Squared(Some(weight)), residual)
    }

    /// Adds a tensor of one entry as it is, such as a penalty.
    pub fn with_scalar<const D: usize>(self, name: impl Into<String>, loss: Tensor<D>) -> Self {
        self.entering(name.into(), Entering::Scalar, loss)
    }

    fn entering<const D: usize>(
        mut self,
        name: String,
        entering: Entering,
        tensor: Tensor<D>,
    ) -> Self {
        self.0.0.push(Named { name, entering, shape: tensor.dims().into(), tensor: flat(tensor) });
        self
    }

    /// The loss as one tensor, with a weight of 1 wherever none is given, or `None` if there is no term.
    pub fn sum(&self) -> Option<Tensor<1>> {
        self.0.plain_sum::<Arithmetic>()
    }
}

fn flat<const D: usize>(tensor: Tensor<D>) -> Tensor<1> {
    let length = tensor.shape().num_elements();
    tensor.reshape([length])
}

/// What the core needs done to a residual.
pub(crate) struct Arithmetic;

impl Residual<Tensor<1>> for Arithmetic {
    fn length(tensor: &Tensor<1>) -> usize {
        tensor.dims()[0]
    }

    fn has_gradient(tensor: &Tensor<1>) -> bool {
        tensor.is_tracked()
    }

    fn mean(tensor: &Tensor<1>, of_squares: bool) -> Tensor<1> {
        if of_squares { tensor.clone().square() } else { tensor.clone() }.mean()
    }

    fn weighted_sum(tensor: &Tensor<1>, factors: &[f64]) -> Tensor<1> {
        let factors =
            Tensor::<1>::from_data(TensorData::from(factors), (&tensor.device(), tensor.dtype()));
        (tensor.clone() * factors).sum()
    }

    fn read(tensor: &Tensor<1>) -> Vec<f64> {
        device::read(tensor.clone())
    }
}

/// Draws `count` of the candidates' rows, more of them where the residual is large: half of the chances
/// are even, and half follow its size (Wu et al. 2023). Call it in [`Fit::redraw`](crate::Fit::redraw), with
/// some ten times as many candidates, and a row of the residual for each.
pub fn draw_by_residual<const D: usize>(
    candidates: Tensor<2>,
    residual: Tensor<D>,
    count: usize,
    generator: &mut Generator,
) -> Result<Tensor<2>, InputError> {
    let rows =
        rows_by_residual(&device::read(flat(residual)), candidates.dims()[0], count, generator)?;
    let rows = Tensor::<1, Int>::from_data(rows.as_slice(), &candidates.device());
    Ok(candidates.select(0, rows))
}
