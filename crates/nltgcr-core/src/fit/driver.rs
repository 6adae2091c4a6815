//! The loop of a `Fit`. It knows limits, validation, the history and its file, and no method.

use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use super::config::FitConfig;
use super::diagnosis::validation_fault;
use super::error::FitError;
use super::file::{self, Autosave, Closures, Saved};
use super::fixed_loss::FixedLoss;
use super::history::{History, HistoryEntry};
use super::points::{Generator, Points};
use super::progress::Progress;
use super::ranks::Ranks;
use super::reopen::Reopening;
use super::report::{FitReport, ValidationFault};
use super::run::{Run, Taken};
use super::validator::Validator;
use crate::base::error::{Error, InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::base::peers::Peers;
use crate::checkpoint::{CheckpointError, load_file, save_file};
use crate::train::model::{Model, ModelLoss};
use crate::train::rule::Rule;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

/// The trainer behind each adapter's `Fit`, which documents these methods. It trains any [`Model`]
/// with weights `V` that shows closures a `View`, on points `P`.
pub struct Fit<'a, V, View: ?Sized, P = ()> {
    method: FixedLoss<'a, V, View, P>,
    run: Run,
    validator: Option<Validator<'a, View>>,
    progress: Progress<'a, View>,
    reopening: Reopening,
    file: Option<Autosave>,
    new_trainer: fn(Rule) -> Trainer<V>,
}

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<'a, V: Weights, View: ?Sized> Fit<'a, V, View> {
    /// `new_trainer` is `Trainer::new`, behind a function of the adapter's that is not generic.
    pub fn new(config: FitConfig, new_trainer: fn(Rule) -> Trainer<V>) -> Self {
        Self {
            method: FixedLoss::new(new_trainer(config.rule().into()), Points::fixed(())),
            run: Run::new(config),
            validator: None,
            progress: Progress::new(),
            reopening: Reopening::default(),
            file: None,
            new_trainer,
        }
    }

    pub fn redraw<P>(
        self,
        period: usize,
        draw: impl FnMut(&View, &mut Generator) -> P + 'a,
    ) -> Fit<'a, V, View, P> {
        let trainer = (self.new_trainer)(self.run.config.rule().into());
        self.with_method(FixedLoss::new(trainer, Points::redrawn(period, Box::new(draw))))
    }

    fn with_method<P>(self, mut method: FixedLoss<'a, V, View, P>) -> Fit<'a, V, View, P> {
        let Self { run, validator, progress, reopening, file, new_trainer, .. } = self;
        method.trainer_mut().peers = run.ranks.peers();
        Fit { method, run, validator, progress, reopening, file, new_trainer }
    }
}

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<'a, V: Weights, View: ?Sized, P> Fit<'a, V, View, P> {
    pub fn validate(self, validation: impl FnMut(&View) -> f64 + 'a) -> Self {
        Self { validator: Some(Validator::new(validation, false)), ..self }
    }

    pub fn validate_score(self, score: impl FnMut(&View) -> f64 + 'a) -> Self {
        Self { validator: Some(Validator::new(score, true)), ..self }
    }

    pub fn observe(
        mut self,
        observer: impl FnMut(&View, &FitReport) -> ControlFlow<()> + 'a,
    ) -> Self {
        self.progress.set_observer(Box::new(observer));
        self
    }

    pub fn checkpoint(self, path: PathBuf) -> Self {
        Self { file: Some(Autosave::new(path)), ..self }
    }

    #[cfg(feature = "progress")]
    pub fn progress(mut self) -> Self {
        self.progress.add_bar();
        self
    }

    pub fn with_peers(mut self, peers: Arc<dyn Peers>) -> Self {
        self.run.ranks = Ranks::new(peers);
        self.method.trainer_mut().peers = self.run.ranks.peers();
        self
    }

    pub fn report(&self) -> FitReport {
        self.reopening.shown(self.run.report)
    }

    pub fn history(&self) -> &History {
        &self.run.history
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
        self.step_until(model, loss, FixedLoss::is_measured)
    }

    fn step_until<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        is_enough: fn(&mut FixedLoss<'a, V, View, P>) -> bool,
    ) -> Result<FitReport, FitError<E>> {
        self.run.config.check().and(self.method.check())?;
        self.resume(model)?;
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
        let Run { report, limits, ranks, .. } = &self.run;
        if ranks.rank() == 0 {
            self.progress.draw(report, limits.share(report.evaluations));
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
        }
        (report.validation_loss, report.validation_score) = (None, None);
        history.record(HistoryEntry::of(report, limits.read_clock()));
        if self.method.is_validation_due(&self.run.config, self.run.report.steps) {
            self.validate_once(model)?;
            self.run.limits.read_clock();
        }
        let has_waited =
            self.run.report.validation().is_some() && self.method.has_lost_patience(&self.run);
        Ok(ending.or_else(|| self.run.limit()).or(has_waited.then_some(Outcome::EarlyStopped)))
    }

    fn validate_once(&mut self, model: &impl Model<View = View>) -> Result<(), InputError> {
        let Some(validator) = &mut self.validator else { return Ok(()) };
        if validator.validate(&mut self.run, model)? {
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
        (report.loss, report.best_step) = (measured, validation.best().map(|best| best.step));
        if let Some((validator, best)) = self.validator.as_ref().zip(validation.best()) {
            validator.show(&mut self.run, best.loss);
        }
        Ok(())
    }
}

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<V: Weights, View: ?Sized, P> Fit<'_, V, View, P> {
    pub fn save_to<M>(&self, writer: impl Write, model: &M) -> Result<(), CheckpointError>
    where
        M: Model<Weights = V, View = View>,
    {
        let (run, stage) = (self.run.clone(), self.reopening.requests.run_stage());
        let saved = Saved { run, method: self.method.state(), stage };
        file::save(writer, (saved, self.closures()), self.method.trainer(), model)
    }

    pub fn load_from<M>(&mut self, reader: impl Read, model: &mut M) -> Result<(), CheckpointError>
    where
        M: Model<Weights = V, View = View>,
    {
        self.load(reader, model, false)
    }

    fn load(
        &mut self,
        reader: impl Read,
        model: &mut impl Model<Weights = V, View = View>,
        is_restarted: bool,
    ) -> Result<(), CheckpointError> {
        let Saved { mut run, method, stage } =
            file::load(reader, self.closures(), self.method.trainer_mut(), model)?;
        (run.config, run.ranks) = (self.run.config, self.run.ranks.clone());
        // Under other limits, it is another program.
        let stage = if run.limits.configure(&self.run.config) { 0 } else { stage };
        self.reopening.requests.resume(stage, is_restarted, &run.report, &run.limits);
        self.method.resume(method);
        self.run = run;
        Ok(self.reopening.note_load(model)?)
    }

    fn closures(&self) -> Closures {
        let by_score = self.validator.as_ref().is_some_and(Validator::is_score);
        Closures { validates: self.validator.is_some(), redraws: self.method.redraws(), by_score }
    }

    /// Before the first step, loads the checkpoint if there is one. If there is none, a save is due
    /// at once, so that a path that cannot be written does not cost a run.
    fn resume(
        &mut self,
        model: &mut impl Model<Weights = V, View = View>,
    ) -> Result<(), CheckpointError> {
        let unread = self.file.as_ref().filter(|file| file.is_unread());
        let path = unread.map(|file| file.path().to_owned());
        if let Some(path) = path.filter(|path| self.run.ranks.any(path.exists())) {
            let result = load_file(&path, |reader| self.load(reader, model, true));
            self.run.ranks.agree(result)?;
            self.file.iter_mut().for_each(Autosave::note_current);
        }
        Ok(())
    }

    fn save_if_due(
        &mut self,
        model: &impl Model<Weights = V, View = View>,
    ) -> Result<(), CheckpointError> {
        let Run { config, ranks, .. } = &self.run;
        let is_due = |file: &&Autosave| {
            !self.reopening.is_set_aside() && file.is_due(config.checkpoint_period, ranks)
        };
        let Some(file) = self.file.as_ref().filter(is_due) else { return Ok(()) };
        // All ranks hold the same weights and trainer, and one file cannot be of two different steps.
        ranks.agree(match ranks.rank() {
            0 => save_file(file.path(), |writer| self.save_to(writer, model)),
            _ => Ok(()),
        })?;
        self.file.iter_mut().for_each(Autosave::note_current);
        Ok(())
    }
}
