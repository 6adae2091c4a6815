//! The loop of a `Fit`. It knows limits, validation, the history and its file. Of its
//! method it knows only what `stepping` offers.

use super::diagnosis::validation_fault;
use super::error::FitError;
use super::file::Autosave;
use super::history::{History, HistoryEntry};
use super::limits::Spent;
use super::progress::Progress;
use super::reopen::Reopening;
use super::report::{FitReport, ValidationFault};
use super::run::{Run, Taken};
use super::snapshot::Snapshot;
use super::stepping::{Feed, Stepping};
use super::validator::Validator;
use crate::base::error::{Error, InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::first_order::soap::config::SoapConfig;
use crate::gauss_newton::covariance::Covariance;
use crate::train::model::{Model, ModelLoss};
use crate::train::rule::Rule;
use crate::train::step::Step;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

/// The trainer behind each adapter's `Fit`, which documents these methods. It trains any [`Model`]
/// with weights `V` that shows closures a `View`, on points `P`.
pub struct Fit<'a, V, View: ?Sized, P = ()> {
    pub(super) method: Stepping<'a, V, View, P>,
    pub(super) run: Run,
    pub(super) validator: Option<Validator<'a, View>>,
    pub(super) progress: Progress<'a, View>,
    pub(super) reopening: Reopening,
    pub(super) file: Option<Autosave>,
    /// An option that could not be honoured. The first step fails with it.
    pub(super) misuse: Option<InputError>,
    pub(super) new_trainer: fn(Rule) -> Trainer<V>,
}

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<'a, V: Weights, View: ?Sized, P> Fit<'a, V, View, P> {
    pub fn report(&self) -> FitReport {
        self.reopening.shown(self.run.report)
    }

    pub fn history(&self) -> &History {
        &self.run.history
    }

    pub fn last_step(&self) -> Option<Step> {
        self.method.last_step()
    }

    /// Shows `look` the weights that a validation would see now.
    pub fn inspect<M: Model, T>(
        &self,
        model: &mut M,
        look: impl FnOnce(&M) -> T,
    ) -> Result<T, InputError> {
        match self.method.average(&self.run).filter(|_| self.run.report.outcome.is_none()) {
            Some(average) => average.lend(model, |model| look(model)),
            None => Ok(look(model)),
        }
    }

    pub fn extend(&mut self, evaluations: usize) {
        self.reopening.requests.extend(evaluations);
    }

    pub fn loss_changed(&mut self) {
        self.reopening.requests.loss_changed();
    }

    /// Steps until the run ends.
    pub fn run<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<FitReport, FitError<E>> {
        self.step_until(model, loss, |_| false)
    }

    /// Takes a step, and more while the loss in the report is not one that this call has measured.
    pub fn take_step<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<FitReport, FitError<E>> {
        self.step_until(model, loss, Stepping::is_measured)
    }

    pub fn find_rate<M: Model<Weights = V, View = View>, E>(
        mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<f64, FitError<E>> {
        if self.method.feed() != Feed::Batches {
            return Err(InputError::unsuited(
                "`find_rate`",
                "mini-batches, and no optimizer of your own",
            )
            .into());
        }
        (self.file, self.validator) = (None, None);
        let first = Snapshot::of(model)?;
        let report = loop {
            match self.take_step(model, loss) {
                Ok(FitReport { rate: None, outcome: None, .. }) => {}
                result => break result,
            }
        };
        first.restore(model)?;
        Ok(report?.rate.unwrap_or(SoapConfig::RATE))
    }

    pub fn covariance<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Covariance, FitError<E>> {
        let needs = match &mut self.method {
            _ if self.run.ranks.are_several() => "all the data in one process",
            _ if self.run.config.weight_decay.or(self.run.report.chosen_weight_decay)
                > Some(0.0) =>
            {
                "a fit without weight decay; set it to 0"
            }
            Stepping::FixedLoss(own) => return Ok(own.covariance(&mut self.run, model, loss)?),
            _ => "all the data at once, and not mini-batches",
        };
        Err(InputError::unsuited("a covariance", needs).into())
    }

    fn step_until<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        is_enough: fn(&mut Stepping<'a, V, View, P>) -> bool,
    ) -> Result<FitReport, FitError<E>> {
        self.misuse.clone().map_or_else(|| self.method.check(&self.run), Err)?;
        self.resume(model)?;
        self.method.set_limits(&mut self.run, model)?;
        let parts = (&mut self.run, &mut self.method, self.validator.as_mut());
        if self.reopening.prepare(parts, model, loss)? {
            // A kill must not lose a request that a restarted program would take for a repeat.
            self.file.iter_mut().for_each(Autosave::hurry);
        }
        self.save_if_due(model)?;
        while self.report().outcome.is_none() {
            self.run.limits.start_clock();
            self.advance(model, loss)?;
            self.save_if_due(model)?;
            self.run.limits.read_clock();
            if is_enough(&mut self.method) {
                break;
            }
        }
        self.reopening.note_return(self.report());
        Ok(self.report())
    }

    /// One step, and the end of the run if that comes with it.
    fn advance<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(), Error<E>> {
        let ending = match self.run.limit() {
            None => self.step_and_record(model, loss)?,
            reached => reached,
        };
        if let Some(ending) = ending {
            self.end(model, loss, ending)?;
        }
        let (Run { report, ranks, .. }, share) =
            (&self.run, self.run.share_since(Spent::default()));
        if ranks.rank() == 0 {
            self.progress.draw(report, share);
        }
        if ranks.any(self.progress.asks_to_stop(model.view(), report)) && report.outcome.is_none() {
            self.end(model, loss, Outcome::Stopped)?;
        }
        Ok(())
    }

    /// Returns the outcome, if the run would end with this step.
    fn step_and_record<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Option<Outcome>, Error<E>> {
        let is_first = self.run.history.entries().is_empty();
        if is_first {
            self.validate_once(model)?;
        }
        let before = self.run.report;
        let Taken { loss_before, ending } = self.method.step(&mut self.run, model, loss)?;
        let Run { report, history, limits, .. } = &mut self.run;
        if is_first {
            history.record(HistoryEntry {
                loss: loss_before,
                evaluations: 0,
                ..HistoryEntry::of(&before, 0.0)
            });
            history.record_terms(&self.method.terms_before());
        }
        let seconds = limits.read_clock();
        if report.steps == before.steps {
            return Ok(ending.or_else(|| self.run.limit()));
        }
        (report.validation_loss, report.validation_score) = (None, None);
        report.terms = self.method.terms();
        history.record(HistoryEntry::of(report, seconds));
        history.record_terms(&report.terms);
        if self.method.is_validation_due(&self.run) {
            self.validate_once(model)?;
            self.run.limits.read_clock();
        }
        let has_waited =
            self.run.report.validation().is_some() && self.method.has_lost_patience(&self.run);
        Ok(ending.or_else(|| self.run.limit()).or(has_waited.then_some(Outcome::EarlyStopped)))
    }

    fn validate_once<M: Model<View = View>>(&mut self, model: &mut M) -> Result<(), InputError> {
        let Some(validator) = &mut self.validator else { return Ok(()) };
        let average = self.method.average(&self.run);
        let mut validate = |model: &mut M| validator.validate(&mut self.run, model);
        let is_best = match average {
            Some(average) => average.lend(model, validate)?,
            None => validate(model),
        };
        if is_best? {
            self.run.report.chosen_weight_decay = self.method.chosen_weight_decay();
        }
        Ok(())
    }

    /// Ends the run, unless its validation turns out to have changed or its method has more to try.
    fn end<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        ending: Outcome,
    ) -> Result<(), Error<E>> {
        let has_changed = self.judge_best_again(model)?;
        self.validate_once(model)?;
        // It may have stopped early only because nothing could beat a stale figure.
        if has_changed && ending == Outcome::EarlyStopped {
            return Ok(());
        }
        match self.method.conclude(&mut self.run, model, loss, ending)? {
            Some(outcome) => self.finish(model, loss, outcome),
            None => self.measure_for_report(model, loss),
        }
    }

    /// Says whether the validation is another than the one that chose the best weights.
    fn judge_best_again(
        &mut self,
        model: &mut impl Model<View = View>,
    ) -> Result<bool, InputError> {
        let (Some(validator), run) = (&mut self.validator, &mut self.run) else { return Ok(false) };
        let Some(best) = validator.remeasure_best(run, model)? else { return Ok(false) };
        run.validation.correct(best.loss);
        if best.has_changed {
            run.report.has_found_other_loss = true;
            run.validation.begin_anew(&run.report);
            run.validation.renew_patience(run.report.evaluations);
        }
        // The last weights' own figure may be as stale.
        if best.has_changed || run.validation.best().is_none() {
            (run.report.validation_loss, run.report.validation_score) = (None, None);
        }
        Ok(best.has_changed)
    }

    /// Leaves the best weights in the model.
    fn finish<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        outcome: Outcome,
    ) -> Result<(), Error<E>> {
        let are_earlier = self.run.validation.go_to_best(model)?;
        if let Err(error) = self.measure_for_report(model, loss) {
            self.run.validation.go_to_last(model)?;
            return Err(error);
        }
        let (fault, report) = (validation_fault(&self.run), &mut self.run.report);
        // Only the last weights have converged or stalled, which says little of much earlier ones.
        let is_of_later_weights = match outcome {
            Outcome::Converged => are_earlier,
            Outcome::Stalled => matches!(fault, Some(ValidationFault::Gap { .. })),
            _ => false,
        };
        report.stall.take_if(|_| is_of_later_weights);
        report.outcome = Some(if is_of_later_weights { Outcome::EarlyStopped } else { outcome });
        report.validation_fault = fault;
        self.file.iter_mut().for_each(Autosave::hurry);
        Ok(self.reopening.note_weights(model)?)
    }

    /// Reports on a model that holds the best weights. They are evaluated, since the loss may have
    /// changed without notice.
    fn measure_for_report<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(), Error<E>> {
        let (measured, evaluations) = self.method.measure(&mut self.run, model, loss)?;
        if !measured.is_finite() {
            return Err(Error::NonFinite(Quantity::Loss));
        }
        let Run { report, limits, validation, .. } = &mut self.run;
        // A run that is loaded under a smaller budget has none left to count them in.
        report.evaluations += evaluations.min(limits.budget().saturating_sub(report.evaluations));
        (report.loss, report.terms) = (measured, self.method.terms());
        report.best_step = validation.best().map(|best| best.step);
        if let Some((validator, best)) = self.validator.as_ref().zip(validation.best()) {
            validator.show(&mut self.run, best.loss);
        }
        Ok(())
    }
}
