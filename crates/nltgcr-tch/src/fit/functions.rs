//! Single calls on a fixed loss.

use std::ops::ControlFlow;

use nltgcr_core::{Error, FitConfig, FitError, FitReport, FullBatchConfig, GradientCheck};
use tch::Tensor;

use super::on_variables::Fit;
use crate::batch::Closure;
use crate::model::VariablesModel;
use crate::optimizer::new_trainer;
use crate::variables::Variables;

/// Trains the variables on one loss, until it converges or reaches a limit. There is no rate.
///
/// It is [`Fit`] with no options. On noisy data, use that with validation.
///
/// `variables` is a `&VarStore`, or a slice of tensors. An `Ok` report is not a promise of
/// convergence: read its outcome. After an error, the variables are those of the last good step.
///
/// ```
/// use nltgcr_tch::{FitConfig, fit};
/// use tch::{Device, Reduction, Tensor, nn};
///
/// let store = nn::VarStore::new(Device::Cpu);
/// let model = nn::linear(store.root(), 1, 1, Default::default());
/// let x = Tensor::from_slice2(&[[0.0f32], [1.0], [2.0]]);
/// let y = &x * 3.0 + 1.0;
///
/// let report = fit(FitConfig::new(), &store, || x.apply(&model).mse_loss(&y, Reduction::Mean))?;
/// assert!(report.loss < 1e-8);
/// # Ok::<(), nltgcr_tch::Error>(())
/// ```
pub fn fit(
    config: FitConfig,
    variables: impl Into<Variables>,
    loss: impl FnMut() -> Tensor,
) -> Result<FitReport, Error> {
    fit_observed(config, variables, loss, |_| ControlFlow::Continue(()))
}

/// [`fit`], showing the observer the report after each step. It may read the model, and stop the run.
pub fn fit_observed(
    config: FitConfig,
    variables: impl Into<Variables>,
    mut loss: impl FnMut() -> Tensor,
    observer: impl FnMut(&FitReport) -> ControlFlow<()>,
) -> Result<FitReport, Error> {
    let mut fit = Fit::new(config).observe(observer);
    fit.run(variables, |()| loss()).map_err(FitError::into_step_error)
}

/// Compares the gradient of a loss with differences of its value, at the variables' values. Print
/// the result for a verdict. It fails where a `detach` makes the gradient wrong. The variables stay as
/// they were.
pub fn check_gradient(
    variables: impl Into<Variables>,
    mut loss: impl FnMut() -> Tensor,
) -> Result<GradientCheck, Error> {
    let closure = &mut Closure(&mut |(), sum| {
        sum.add(loss(), 1);
        Ok(())
    });
    new_trainer(FullBatchConfig::new().into())
        .check_model(&mut VariablesModel::new(variables.into()), closure)
}
