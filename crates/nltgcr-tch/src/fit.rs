//! One call that trains on a fixed loss.

use std::ops::ControlFlow;

use nltgcr_core::{Error, FitConfig, FitReport, Trainer};
use tch::Tensor;

use crate::optimizer::Init;
use crate::variables::Variables;

/// Trains the variables on one loss, until it converges or the budget is spent. There is no rate.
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
    mut observer: impl FnMut(&FitReport) -> ControlFlow<()>,
) -> Result<FitReport, Error> {
    let mut optimizer = config.method.init(variables);
    config.run(
        &mut optimizer,
        |optimizer, rule| optimizer.trainer = Trainer::new(rule),
        |optimizer, budget| optimizer.try_step(1.0, || budget.spend().map(|()| loss())),
        |_, report| observer(report),
    )
}
