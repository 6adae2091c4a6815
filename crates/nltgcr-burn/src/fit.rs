//! One call that trains on a fixed loss.

use std::ops::ControlFlow;

use burn::module::Module;
use burn::tensor::Tensor;
use nltgcr_core::{Error, FitConfig, FitReport};

use crate::optimizer::Init;

/// Trains `model` on one loss, until it converges or the budget is spent. There is no rate.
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
    mut observer: impl FnMut(&M, &FitReport) -> ControlFlow<()>,
) -> Result<FitReport, Error> {
    config.run(
        &mut (model, config.method.init()),
        |(_, optimizer), rule| *optimizer = rule.init(),
        |(model, optimizer), budget| {
            optimizer.try_step(1.0, *model, |model| budget.spend().map(|()| loss(model)))
        },
        |(model, _), report| observer(model, report),
    )
}
