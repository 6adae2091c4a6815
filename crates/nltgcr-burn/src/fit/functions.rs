//! Single calls on a fixed loss.

use std::ops::ControlFlow;

use burn::module::Module;
use burn::tensor::Tensor;
use nltgcr_core::{Error, FitConfig, FitError, FitReport, FullBatchConfig, GradientCheck};

use super::on_module::Fit;
use crate::batch::Closure;
use crate::model::ModuleModel;
use crate::optimizer::new_trainer;

/// Trains `model` on one loss, until it converges or reaches a limit. There is no rate.
///
/// It is [`Fit`] with no options. On noisy data, use that with validation.
///
/// An `Ok` report is not a promise of convergence: read its outcome. After an error, the model has
/// the weights of the last good step.
///
/// ```
/// use burn::{nn::LinearConfig, prelude::*};
/// use nltgcr_burn::{FitConfig, fit};
///
/// let device = Device::flex().autodiff();
/// let mut model = LinearConfig::new(1, 1).init(&device);
/// let x = Tensor::<2>::from_floats([[0.0], [1.0], [2.0]], &device);
/// let y = x.clone() * 3.0 + 1.0;
///
/// let report = fit(FitConfig::new(), &mut model, |model| {
///     (model.forward(x.clone()) - y.clone()).square().mean()
/// })?;
/// assert!(report.loss < 1e-8);
/// # Ok::<(), nltgcr_burn::Error>(())
/// ```
pub fn fit<M: Module>(
    config: FitConfig,
    model: &mut M,
    loss: impl FnMut(&M) -> Tensor<1>,
) -> Result<FitReport, Error> {
    fit_observed(config, model, loss, |_, _| ControlFlow::Continue(()))
}

/// [`fit`], showing the observer the model and the report after each step. It may stop the run.
pub fn fit_observed<M: Module>(
    config: FitConfig,
    model: &mut M,
    mut loss: impl FnMut(&M) -> Tensor<1>,
    observer: impl FnMut(&M, &FitReport) -> ControlFlow<()>,
) -> Result<FitReport, Error> {
    let mut fit = Fit::new(config).observe(observer);
    fit.run(model, |model, ()| loss(model)).map_err(FitError::into_step_error)
}

/// Compares the gradient of a loss with differences of its value, at the model's weights. Print the
/// result for a verdict. It fails where a `detach` makes the gradient wrong. The model stays as it was.
pub fn check_gradient<M: Module>(
    model: &M,
    mut loss: impl FnMut(&M) -> Tensor<1>,
) -> Result<GradientCheck, Error> {
    let (mut module, mut device) = (model.clone(), None);
    let closure = &mut Closure(&mut |model, (), sum| {
        sum.add(loss(model), 1);
        Ok(())
    });
    new_trainer(FullBatchConfig::new().into())
        .check_model(&mut ModuleModel::new(&mut module, &mut device), closure)
}
