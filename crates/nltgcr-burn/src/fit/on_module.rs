use std::convert::Infallible;
use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use burn::module::Module;
use burn::tensor::{Device, Tensor};
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::{FitConfig, FitError, FitReport, Generator, History, Peers, adapter};

use crate::accumulator::Accumulator;
use crate::batch::Closure;
use crate::device;
use crate::flat::Flat;
use crate::model::ModuleModel;
use crate::optimizer::new_trainer;
use crate::statistics::Stateful;

/// Trains a module `M` on a fixed loss, with no rate. `P` is the type of its redrawn points, if it
/// has any. [`FitConfig`] has the limits, the weight decay and the patience.
///
/// ```
/// use burn::{nn::{Linear, LinearConfig}, prelude::*};
/// use nltgcr_burn::{Fit, FitConfig};
///
/// let device = Device::flex().autodiff();
/// let mut model = LinearConfig::new(1, 1).init(&device);
/// let [train, held_out] = [0.0, 0.5].map(|x| Tensor::<2>::from_floats([[x], [x + 1.0]], &device));
/// let error = |model: &Linear, x: &Tensor<2>| (model.forward(x.clone()) - x.clone()).square().mean();
///
/// let mut fit = Fit::new(FitConfig::new()).validate(|model| error(model, &held_out));
/// let report = fit.run(&mut model, |model, ()| error(model, &train))?;
/// assert!(report.validation_loss < Some(1e-8));
/// # Ok::<(), nltgcr_burn::FitError>(())
/// ```
pub struct Fit<'a, M, P = ()> {
    fit: adapter::Fit<'a, Flat, M, P>,
    device: Option<Device>,
    /// Clones of other modules that the loss runs.
    others: Vec<Box<dyn Stateful + Send>>,
}

impl<'a, M: Module> Fit<'a, M> {
    /// The settings are checked at the first step.
    pub fn new(config: FitConfig) -> Self {
        Self { fit: adapter::Fit::new(config, new_trainer), device: None, others: Vec::new() }
    }

    /// Draws new points for the loss every `period` evaluations, and keeps the curvature. `draw`
    /// sees the model, and so can draw where its residual is large.
    ///
    /// To resume bit for bit, it must depend only on the model and on the generator that it is
    /// given, or burn's own. Both are seeded for each draw, and differ by rank.
    pub fn redraw<P>(
        self,
        period: usize,
        draw: impl FnMut(&M, &mut Generator) -> P + 'a,
    ) -> Fit<'a, M, P> {
        Fit { fit: self.fit.redraw(period, draw), device: self.device, others: self.others }
    }
}

impl<'a, M: Module, P> Fit<'a, M, P> {
    /// Keeps the weights and running statistics with the lowest `validation` loss, stops when that
    /// stops improving, and leaves them in the model. The closure gets the model in evaluation mode.
    #[must_use]
    pub fn validate<L: Measure>(self, mut validation: impl FnMut(&M) -> L + 'a) -> Self {
        Self {
            fit: self.fit.validate(move |model: &M| validation(&model.valid()).into_f64()),
            ..self
        }
    }

    /// [`validate`](Self::validate) by a score where higher is better, such as an accuracy.
    #[must_use]
    pub fn validate_score<L: Measure>(self, mut score: impl FnMut(&M) -> L + 'a) -> Self {
        Self {
            fit: self.fit.validate_score(move |model: &M| score(&model.valid()).into_f64()),
            ..self
        }
    }

    /// Names another module that the loss runs, as [`Optimizer::with_buffers`](crate::Optimizer::with_buffers)
    /// does. Its running statistics are also saved, and kept with the best weights.
    #[must_use]
    pub fn with_buffers(mut self, module: &(impl Module + 'static)) -> Self {
        self.others.push(Box::new(module.clone()));
        self
    }

    /// Shows `observer` the model and the report after each step. It may stop the run. A clone of
    /// the model that it takes stays as it is.
    #[must_use]
    pub fn observe(self, observer: impl FnMut(&M, &FitReport) -> ControlFlow<()> + 'a) -> Self {
        Self { fit: self.fit.observe(observer), ..self }
    }

    /// Saves the run to this file as it goes and at its end, and resumes from the file if it is
    /// there. The model, the method and the closures must then be the same. The limits may differ.
    #[must_use]
    pub fn checkpoint(self, path: impl Into<PathBuf>) -> Self {
        Self { fit: self.fit.checkpoint(path.into()), ..self }
    }

    /// Shows a progress bar on a terminal. It needs the `progress` feature.
    #[cfg(feature = "progress")]
    #[must_use]
    pub fn progress(self) -> Self {
        Self { fit: self.fit.progress(), ..self }
    }

    /// Trains data-parallel, with each rank on its own share of the points. Validation losses are
    /// averaged, all ranks stop at the same step, and the first writes the checkpoint.
    #[must_use]
    pub fn with_peers(self, peers: Arc<dyn Peers>) -> Self {
        Self { fit: self.fit.with_peers(peers), ..self }
    }

    /// Lets a run that has ended spend this many more evaluations, from its last weights and with
    /// its curvature. A time limit or a target that ended it is lifted. A program that is
    /// started again on its checkpoint is not granted the same extension twice.
    pub fn extend(&mut self, evaluations: usize) -> &mut Self {
        self.fit.extend(evaluations);
        self
    }

    /// Says that the loss is now another, as when you have reweighted its terms between steps. The
    /// next step evaluates it afresh, validates the best weights again, and keeps the curvature.
    pub fn loss_changed(&mut self) {
        self.fit.loss_changed();
    }

    /// Where the run stands.
    pub fn report(&self) -> FitReport {
        self.fit.report()
    }

    /// The losses so far.
    pub fn history(&self) -> &History {
        self.fit.history()
    }

    /// Steps until the run ends. `loss` gets the model and the present points, which are `()`
    /// without [`redraw`](Fit::redraw). An `Ok` is no promise of a good model: read the report.
    pub fn run(
        &mut self,
        model: &mut M,
        loss: impl FnMut(&M, &P) -> Tensor<1>,
    ) -> Result<FitReport, FitError> {
        self.run_accumulating(model, whole(loss))
    }

    /// [`run`](Self::run) for a loss in parts, or one that can fail. The closure adds each part to
    /// the [`Accumulator`], so memory follows the largest.
    pub fn run_accumulating<E>(
        &mut self,
        model: &mut M,
        mut losses: impl FnMut(&M, &P, &mut Accumulator<M>) -> Result<(), E>,
    ) -> Result<FitReport, FitError<E>> {
        self.fit
            .run(&mut model_of(model, &mut self.device, &self.others), &mut Closure(&mut losses))
    }

    /// One step of [`run`](Self::run). Once the report has an outcome, it only checks that
    /// the report still holds.
    pub fn step(
        &mut self,
        model: &mut M,
        loss: impl FnMut(&M, &P) -> Tensor<1>,
    ) -> Result<FitReport, FitError> {
        self.step_accumulating(model, whole(loss))
    }

    /// One step of [`run_accumulating`](Self::run_accumulating).
    pub fn step_accumulating<E>(
        &mut self,
        model: &mut M,
        mut losses: impl FnMut(&M, &P, &mut Accumulator<M>) -> Result<(), E>,
    ) -> Result<FitReport, FitError<E>> {
        self.fit.take_step(
            &mut model_of(model, &mut self.device, &self.others),
            &mut Closure(&mut losses),
        )
    }

    /// Writes what a [`checkpoint`](Self::checkpoint) holds, the model's weights included.
    pub fn save_to(&self, writer: impl Write, model: &M) -> Result<(), CheckpointError> {
        self.fit.save_to(writer, &model_of(&mut model.clone(), &mut None, &self.others))
    }

    /// Continues from that, bit for bit, and gives the model the saved weights. A failed load
    /// changes nothing.
    pub fn load_from(&mut self, reader: impl Read, model: &mut M) -> Result<(), CheckpointError> {
        self.fit.load_from(reader, &mut model_of(model, &mut None, &self.others))?;
        self.device = None;
        Ok(())
    }
}

fn model_of<'a, M: Module>(
    module: &'a mut M,
    device: &'a mut Option<Device>,
    others: &'a [Box<dyn Stateful + Send>],
) -> ModuleModel<'a, M> {
    ModuleModel { others, spares_clones: true, ..ModuleModel::new(module, device) }
}

/// A loss as its one part.
fn whole<M: Module, P>(
    mut loss: impl FnMut(&M, &P) -> Tensor<1>,
) -> impl FnMut(&M, &P, &mut Accumulator<M>) -> Result<(), Infallible> {
    move |model, points, sum| {
        sum.add(loss(model, points), 1);
        Ok(())
    }
}

/// What a validation closure may return: a number, or a tensor whose mean is taken.
pub trait Measure {
    /// The number.
    fn into_f64(self) -> f64;
}

impl Measure for f64 {
    fn into_f64(self) -> f64 {
        self
    }
}

impl Measure for f32 {
    fn into_f64(self) -> f64 {
        self.into()
    }
}

impl<const D: usize> Measure for Tensor<D> {
    fn into_f64(self) -> f64 {
        device::read(self.mean())[0]
    }
}
