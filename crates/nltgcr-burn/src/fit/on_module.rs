use std::convert::Infallible;
use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, PoisonError};

use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::tensor::{Device, Tensor};
use nltgcr_core::adapter::{self, Batches};
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::{
    Covariance, FitConfig, FitError, FitReport, Generator, Group, History, InputError, Peers, Step,
    TermReports,
};

use crate::accumulator::Accumulator;
use crate::batch::Closure;
use crate::device;
use crate::flat::Flat;
use crate::model::ModuleModel;
use crate::optimizer::{Optimizer, new_trainer};
use crate::statistics::Stateful;
use crate::terms::Terms;

/// Trains a module `M` on mini-batches or a fixed loss, with no rate. `P` is the type of a batch, or
/// of redrawn points. [`FitConfig`] has the limits, the weight decay and the patience.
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
///
/// // On mini-batches.
/// let x = Tensor::<2>::random([256, 1], burn::tensor::Distribution::Default, &device);
/// let mut fit = Fit::new(FitConfig::new().with_epochs(50)).shuffled(256, 32);
/// let report = fit.run(&mut model, |model, rows| {
///     error(model, &x.clone().select(0, Tensor::<1, Int>::from_data(rows.as_slice(), &device)))
/// })?;
/// assert!(report.loss < 1e-4);
/// # Ok::<(), nltgcr_burn::FitError>(())
/// ```
pub struct Fit<'a, M, P = ()> {
    fit: adapter::Fit<'a, Flat, M, P>,
    extras: Extras,
}

/// What goes with the module, from one call to the next.
#[derive(Default)]
struct Extras {
    device: Option<Device>,
    /// Clones of other modules that the loss runs.
    others: Vec<Box<dyn Stateful + Send>>,
    inner: Option<ModuleOptimizer>,
}

impl Extras {
    fn with<'a, M: Module>(&'a mut self, module: &'a mut M) -> ModuleModel<'a, M> {
        let (others, inner) = (&self.others, self.inner.as_mut());
        ModuleModel {
            others,
            inner,
            spares_clones: true,
            ..ModuleModel::new(module, &mut self.device)
        }
    }
}

impl<'a, M: Module> Fit<'a, M> {
    /// The settings are checked at the first step.
    pub fn new(config: FitConfig) -> Self {
        Self { fit: adapter::Fit::new(config, new_trainer), extras: Extras::default() }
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
        Fit { fit: self.fit.redraw(period, draw), extras: self.extras }
    }

    /// Trains on mini-batches, by SOAP. `epoch` gives the batches of the epoch with that number, as
    /// a `DataLoader`'s `iter` does. The run finds its rate, warms up, and decays to the end of its budget, epochs or time.
    ///
    /// To resume bit for bit, an epoch must depend only on its number, on how many came before it, or
    /// on burn's generator, which is seeded for it.
    pub fn batches<I>(self, mut epoch: impl FnMut(usize) -> I + 'a) -> Fit<'a, M, I::Item>
    where
        I: IntoIterator<IntoIter: 'a>,
    {
        self.fed(Batches::in_epochs(move |number, _| epoch(number)))
    }

    /// [`batches`](Self::batches) that are made one by one, from their number. Draw them from the
    /// generator that is given, or from burn's own. Both are seeded for each batch, and differ by rank.
    pub fn draw_batches<P>(
        self,
        draw: impl FnMut(usize, &mut Generator) -> P + 'a,
    ) -> Fit<'a, M, P> {
        self.fed(Batches::numbered(draw))
    }

    /// [`batches`](Self::batches) for so many rows in memory. The loss gets the numbers of a batch's
    /// rows, which are shuffled for each epoch.
    pub fn shuffled(self, rows: usize, batch_size: usize) -> Fit<'a, M, Vec<i64>> {
        self.fed(Batches::of_rows(rows, batch_size))
    }

    fn fed<P>(self, batches: Batches<'a, P>) -> Fit<'a, M, P> {
        Fit { fit: self.fit.batches(batches), extras: self.extras }
    }
}

impl<'a, M: Module, P> Fit<'a, M, P> {
    /// On mini-batches, gives some tensors a rate, a weight decay or a block of their own.
    #[must_use]
    pub fn with_group(self, group: Group) -> Self {
        Self { fit: self.fit.with_group(group), ..self }
    }

    /// On mini-batches, steps by this optimizer in place of SOAP. `schedule` gives its rate, from the
    /// share of the run that is done. There is then no search, no mean of the weights, and no
    /// recovery from a NaN, which is an error.
    #[must_use]
    pub fn with_optimizer(
        mut self,
        optimizer: Optimizer,
        schedule: impl FnMut(f64) -> f64 + 'a,
    ) -> Self {
        let Optimizer { trainer, inner, others, device } = optimizer;
        self.extras.others.extend(others.into_inner().unwrap_or_else(PoisonError::into_inner));
        (self.extras.inner, self.extras.device) = (inner, device);
        Self { fit: self.fit.with_optimizer(trainer, schedule), ..self }
    }

    /// Starts the weights of a loss's terms from those in an earlier run's report, in place of 1.
    #[must_use]
    pub fn with_term_weights(self, earlier: &TermReports) -> Self {
        Self { fit: self.fit.with_term_weights(earlier), ..self }
    }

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
        self.extras.others.push(Box::new(module.clone()));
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
    ///
    /// On mini-batches the rate rises and falls once more, to a lower peak if the extension is the
    /// shorter part. One run of the whole length usually ends better.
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

    /// What an optimizer of [your own](Self::with_optimizer) said of its last step.
    pub fn last_step(&self) -> Option<Step> {
        self.fit.last_step()
    }

    /// Shows `look` the weights that validation would get now. While a run on mini-batches goes on,
    /// those are the mean of the recent ones.
    pub fn inspect<T>(&mut self, model: &M, look: impl FnOnce(&M) -> T) -> Result<T, InputError> {
        self.fit.inspect(&mut self.extras.with(&mut model.clone()), |own| look(own.module))
    }

    /// Runs only the search for a rate on mini-batches, and leaves the weights as they were. It is for
    /// a loop of your own, with SOAP and a [`Schedule`](crate::Schedule) as long as this budget.
    pub fn find_rate(
        mut self,
        model: &M,
        loss: impl FnMut(&M, &P) -> Tensor<1>,
    ) -> Result<f64, FitError> {
        self.fit
            .find_rate(&mut self.extras.with(&mut model.clone()), &mut Closure(&mut whole(loss)))
    }

    /// Steps until the run ends. `loss` gets the model, and the present batch or points, or `()` if
    /// there are none. An `Ok` is no promise of a good model: read the report.
    pub fn run(
        &mut self,
        model: &mut M,
        loss: impl FnMut(&M, &P) -> Tensor<1>,
    ) -> Result<FitReport, FitError> {
        self.run_accumulating(model, whole(loss))
    }

    /// [`run`](Self::run) for a loss in named [`Terms`], such as an equation and its conditions. The run
    /// chooses their weights as it goes, and reports each term.
    pub fn run_residuals(
        &mut self,
        model: &mut M,
        terms: impl FnMut(&M, &P) -> Terms,
    ) -> Result<FitReport, FitError> {
        self.run_accumulating(model, all_terms(terms))
    }

    /// [`run`](Self::run) for a loss in parts, or one that can fail. The closure adds each part to
    /// the [`Accumulator`], so memory follows the largest.
    pub fn run_accumulating<E>(
        &mut self,
        model: &mut M,
        mut losses: impl FnMut(&M, &P, &mut Accumulator<M>) -> Result<(), E>,
    ) -> Result<FitReport, FitError<E>> {
        self.fit.run(&mut self.extras.with(model), &mut Closure(&mut losses))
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

    /// One step of [`run_residuals`](Self::run_residuals).
    pub fn step_residuals(
        &mut self,
        model: &mut M,
        terms: impl FnMut(&M, &P) -> Terms,
    ) -> Result<FitReport, FitError> {
        self.step_accumulating(model, all_terms(terms))
    }

    /// One step of [`run_accumulating`](Self::run_accumulating).
    pub fn step_accumulating<E>(
        &mut self,
        model: &mut M,
        mut losses: impl FnMut(&M, &P, &mut Accumulator<M>) -> Result<(), E>,
    ) -> Result<FitReport, FitError<E>> {
        self.fit.take_step(&mut self.extras.with(model), &mut Closure(&mut losses))
    }

    /// The standard errors and covariance of a model of up to 100 numbers, once
    /// [`run_residuals`](Self::run_residuals) has fitted it to these terms. Each term has its own noise.
    pub fn covariance(
        &mut self,
        model: &M,
        terms: impl FnMut(&M, &P) -> Terms,
    ) -> Result<Covariance, FitError> {
        self.fit.covariance(
            &mut self.extras.with(&mut model.clone()),
            &mut Closure(&mut all_terms(terms)),
        )
    }

    /// Writes what a [`checkpoint`](Self::checkpoint) holds, the model's weights included.
    pub fn save_to(&self, writer: impl Write, model: &M) -> Result<(), CheckpointError> {
        let (mut module, mut device, mut inner) = (model.clone(), None, self.extras.inner.clone());
        let (others, inner) = (&self.extras.others, inner.as_mut());
        self.fit.save_to(
            writer,
            &ModuleModel { others, inner, ..ModuleModel::new(&mut module, &mut device) },
        )
    }

    /// Continues from that, bit for bit, and gives the model the saved weights. A failed load
    /// changes nothing.
    pub fn load_from(&mut self, reader: impl Read, model: &mut M) -> Result<(), CheckpointError> {
        let last_device = self.extras.device.take();
        let result = self.fit.load_from(reader, &mut self.extras.with(model));
        self.extras.device = last_device.filter(|_| result.is_err());
        result
    }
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

/// Terms as the one part of a loss.
fn all_terms<M: Module, P>(
    mut terms: impl FnMut(&M, &P) -> Terms,
) -> impl FnMut(&M, &P, &mut Accumulator<M>) -> Result<(), Infallible> {
    move |model, points, sum| {
        sum.add_terms(terms(model, points), 1.0);
        Ok(())
    }
}

/// What a validation closure may return: a number, [`Terms`], or a tensor whose mean is taken.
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

impl Measure for Terms {
    fn into_f64(self) -> f64 {
        self.sum().map_or(f64::NAN, Measure::into_f64)
    }
}
