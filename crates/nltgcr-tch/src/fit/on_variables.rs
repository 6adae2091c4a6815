use std::convert::Infallible;
use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use nltgcr_core::adapter::{self, Batches};
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::{
    Covariance, FitConfig, FitError, FitReport, Generator, Group, History, InputError, Peers, Step,
    TermReports,
};
use tch::{Kind, Tensor};

use crate::accumulator::Accumulator;
use crate::batch::Closure;
use crate::model::VariablesModel;
use crate::optimizer::{Optimizer, new_trainer};
use crate::tensors::Tensors;
use crate::terms::Terms;
use crate::variables::Variables;

/// Trains variables on mini-batches or a fixed loss, with no rate. `P` is the type of a batch, or of
/// redrawn points. [`FitConfig`] has the limits, the weight decay and the patience.
///
/// Its closures capture the layers that they run, and `variables` is a `&VarStore` or a slice of
/// tensors.
///
/// ```
/// use nltgcr_tch::{Fit, FitConfig};
/// use tch::{Device, Reduction, Tensor, nn};
///
/// let store = nn::VarStore::new(Device::Cpu);
/// let model = nn::linear(store.root(), 1, 1, Default::default());
/// let [train, held_out] = [0.0f32, 0.5].map(|x| Tensor::from_slice2(&[[x], [x + 1.0]]));
/// let error = |x: &Tensor| x.apply(&model).mse_loss(x, Reduction::Mean);
///
/// let mut fit = Fit::new(FitConfig::new()).validate(|| error(&held_out));
/// let report = fit.run(&store, |()| error(&train))?;
/// assert!(report.validation_loss < Some(1e-8));
///
/// // On mini-batches.
/// let x = Tensor::randn([256, 1], tch::kind::FLOAT_CPU);
/// let mut fit = Fit::new(FitConfig::new().with_epochs(50)).shuffled(256, 32);
/// let report = fit.run(&store, |rows| error(&x.index_select(0, &Tensor::from_slice(rows))))?;
/// assert!(report.loss < 1e-4);
/// # Ok::<(), nltgcr_tch::FitError>(())
/// ```
pub struct Fit<'a, P = ()> {
    fit: adapter::Fit<'a, Tensors, (), P>,
    /// It has the variables of the last call.
    model: VariablesModel,
}

impl<'a> Fit<'a> {
    /// The settings are checked at the first step.
    pub fn new(config: FitConfig) -> Self {
        let model = VariablesModel::new(Variables::from(&Vec::<Tensor>::new()));
        Self { fit: adapter::Fit::new(config, new_trainer), model }
    }

    /// Draws new points for the loss every `period` evaluations, and keeps the curvature. `draw` may
    /// run the model, and so can draw where its residual is large.
    ///
    /// To resume bit for bit, it must depend only on the variables and on the generator that it is
    /// given, or libtorch's own. Both are seeded for each draw, and differ by rank.
    pub fn redraw<P>(
        self,
        period: usize,
        mut draw: impl FnMut(&mut Generator) -> P + 'a,
    ) -> Fit<'a, P> {
        Fit {
            fit: self.fit.redraw(period, move |(), generator| draw(generator)),
            model: self.model,
        }
    }

    /// Trains on mini-batches, by SOAP. `epoch` gives the batches of the epoch with that number, as
    /// tch's `Iter2` does. The run finds its rate, warms up, and decays to the end of its budget, epochs or time.
    ///
    /// To resume bit for bit, an epoch must depend only on its number, on how many came before it, or
    /// on libtorch's generator, which is seeded for it.
    pub fn batches<I>(self, mut epoch: impl FnMut(usize) -> I + 'a) -> Fit<'a, I::Item>
    where
        I: IntoIterator<IntoIter: 'a>,
    {
        self.fed(Batches::in_epochs(move |number, _| epoch(number)))
    }

    /// [`batches`](Self::batches) that are made one by one, from their number. Draw them from the
    /// generator that is given, or from libtorch's own. Both are seeded for each batch, and differ by rank.
    pub fn draw_batches<P>(self, draw: impl FnMut(usize, &mut Generator) -> P + 'a) -> Fit<'a, P> {
        self.fed(Batches::numbered(draw))
    }

    /// [`batches`](Self::batches) for so many rows in memory. The loss gets the numbers of a batch's
    /// rows, which are shuffled for each epoch.
    pub fn shuffled(self, rows: usize, batch_size: usize) -> Fit<'a, Vec<i64>> {
        self.fed(Batches::of_rows(rows, batch_size))
    }

    fn fed<P>(self, batches: Batches<'a, P>) -> Fit<'a, P> {
        Fit { fit: self.fit.batches(batches), model: self.model }
    }
}

impl<'a, P> Fit<'a, P> {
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
        let Optimizer { trainer, mut model } = optimizer;
        model.others.append(&mut self.model.others);
        self.model = model;
        Self { fit: self.fit.with_optimizer(trainer, schedule), ..self }
    }

    /// Starts the weights of a loss's terms from those in an earlier run's report, in place of 1.
    #[must_use]
    pub fn with_term_weights(self, earlier: &TermReports) -> Self {
        Self { fit: self.fit.with_term_weights(earlier), ..self }
    }

    /// Keeps the variables and buffers with the lowest `validation` loss, stops when that stops
    /// improving, and leaves them in the store. Run the model in evaluation mode in the closure.
    /// Gradients stay on there, since a residual may need them.
    #[must_use]
    pub fn validate<L: Measure>(self, mut validation: impl FnMut() -> L + 'a) -> Self {
        Self { fit: self.fit.validate(move |()| validation().into_f64()), ..self }
    }

    /// [`validate`](Self::validate) by a score where higher is better, such as an accuracy.
    #[must_use]
    pub fn validate_score<L: Measure>(self, mut score: impl FnMut() -> L + 'a) -> Self {
        Self { fit: self.fit.validate_score(move |()| score().into_f64()), ..self }
    }

    /// Names the buffers of another network that the loss runs, or of a TorchScript module, as
    /// [`Optimizer::with_buffers`](crate::Optimizer::with_buffers) does. They are also saved, and
    /// kept with the best weights.
    #[must_use]
    pub fn with_buffers(mut self, buffers: impl Into<Variables>) -> Self {
        self.model.others.push(buffers.into());
        self
    }

    /// Shows `observer` the report after each step. It may read the model, and stop the run.
    #[must_use]
    pub fn observe(self, mut observer: impl FnMut(&FitReport) -> ControlFlow<()> + 'a) -> Self {
        Self { fit: self.fit.observe(move |(), report| observer(report)), ..self }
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
    pub fn inspect<T>(
        &mut self,
        variables: impl Into<Variables>,
        look: impl FnOnce() -> T,
    ) -> Result<T, InputError> {
        self.model.variables = variables.into();
        self.fit.inspect(&mut self.model, |_| look())
    }

    /// Runs only the search for a rate on mini-batches, and leaves the weights as they were. It is for
    /// a loop of your own, with SOAP and a [`Schedule`](crate::Schedule) as long as this budget.
    pub fn find_rate(
        mut self,
        variables: impl Into<Variables>,
        loss: impl FnMut(&P) -> Tensor,
    ) -> Result<f64, FitError> {
        self.model.variables = variables.into();
        self.fit.find_rate(&mut self.model, &mut Closure(&mut whole(loss)))
    }

    /// Steps until the run ends. `loss` gets the present batch or points, or `()` if there are none.
    /// An `Ok` is no promise of a good model: read the report.
    pub fn run(
        &mut self,
        variables: impl Into<Variables>,
        loss: impl FnMut(&P) -> Tensor,
    ) -> Result<FitReport, FitError> {
        self.run_accumulating(variables, whole(loss))
    }

    /// [`run`](Self::run) for a loss in named [`Terms`], such as an equation and its conditions. The run
    /// chooses their weights as it goes, and reports each term.
    pub fn run_residuals(
        &mut self,
        variables: impl Into<Variables>,
        terms: impl FnMut(&P) -> Terms,
    ) -> Result<FitReport, FitError> {
        self.run_accumulating(variables, all_terms(terms))
    }

    /// [`run`](Self::run) for a loss in parts, or one that can fail. The closure adds each part to
    /// the [`Accumulator`], so memory follows the largest.
    pub fn run_accumulating<E>(
        &mut self,
        variables: impl Into<Variables>,
        mut losses: impl FnMut(&P, &mut Accumulator) -> Result<(), E>,
    ) -> Result<FitReport, FitError<E>> {
        self.model.variables = variables.into();
        self.fit.run(&mut self.model, &mut Closure(&mut losses))
    }

    /// One step of [`run`](Self::run). Once the report has an outcome, it only checks that
    /// the report still holds.
    pub fn step(
        &mut self,
        variables: impl Into<Variables>,
        loss: impl FnMut(&P) -> Tensor,
    ) -> Result<FitReport, FitError> {
        self.step_accumulating(variables, whole(loss))
    }

    /// One step of [`run_residuals`](Self::run_residuals).
    pub fn step_residuals(
        &mut self,
        variables: impl Into<Variables>,
        terms: impl FnMut(&P) -> Terms,
    ) -> Result<FitReport, FitError> {
        self.step_accumulating(variables, all_terms(terms))
    }

    /// One step of [`run_accumulating`](Self::run_accumulating).
    pub fn step_accumulating<E>(
        &mut self,
        variables: impl Into<Variables>,
        mut losses: impl FnMut(&P, &mut Accumulator) -> Result<(), E>,
    ) -> Result<FitReport, FitError<E>> {
        self.model.variables = variables.into();
        self.fit.take_step(&mut self.model, &mut Closure(&mut losses))
    }

    /// The standard errors and covariance of a model of up to 100 numbers, once
    /// [`run_residuals`](Self::run_residuals) has fitted it to these terms. Each term has its own noise.
    pub fn covariance(
        &mut self,
        variables: impl Into<Variables>,
        terms: impl FnMut(&P) -> Terms,
    ) -> Result<Covariance, FitError> {
        self.model.variables = variables.into();
        self.fit.covariance(&mut self.model, &mut Closure(&mut all_terms(terms)))
    }

    /// Writes what a [`checkpoint`](Self::checkpoint) holds, the variables included.
    pub fn save_to(
        &self,
        writer: impl Write,
        variables: impl Into<Variables>,
    ) -> Result<(), CheckpointError> {
        self.fit.save_to(writer, &self.model.beside(variables.into())?)
    }

    /// Continues from that, bit for bit, and gives the variables their saved values. A failed load
    /// changes nothing.
    pub fn load_from(
        &mut self,
        reader: impl Read,
        variables: impl Into<Variables>,
    ) -> Result<(), CheckpointError> {
        self.model.variables = variables.into();
        self.fit.load_from(reader, &mut self.model)?;
        Ok(self.model.note_device()?)
    }
}

/// A loss as its one part.
fn whole<P>(
    mut loss: impl FnMut(&P) -> Tensor,
) -> impl FnMut(&P, &mut Accumulator) -> Result<(), Infallible> {
    move |points, sum| {
        sum.add(loss(points), 1);
        Ok(())
    }
}

/// Terms as the one part of a loss.
fn all_terms<P>(
    mut terms: impl FnMut(&P) -> Terms,
) -> impl FnMut(&P, &mut Accumulator) -> Result<(), Infallible> {
    move |points, sum| {
        sum.add_terms(terms(points), 1.0);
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

impl Measure for Tensor {
    fn into_f64(self) -> f64 {
        self.detach().to_device(tch::Device::Cpu).mean(Kind::Double).double_value(&[])
    }
}

impl Measure for Terms {
    fn into_f64(self) -> f64 {
        self.sum().map_or(f64::NAN, Measure::into_f64)
    }
}
