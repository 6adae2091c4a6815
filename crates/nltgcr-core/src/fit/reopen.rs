//! The start of each call: whether what the run has stored still holds, and whether it goes on.
//!
//! Between two calls the user may have changed the loss, the data or the model, and a checkpoint may
//! be of another problem. So a run that has ended, or has just been loaded, is measured before any of
//! its figures is believed. Those evaluations are not counted, so that they change no run's course.

use super::report::FitReport;
use super::requests::{Request, Requests};
use super::run::Run;
use super::snapshot::{Snapshot, fingerprint};
use super::stepping::Stepping;
use super::validator::{Remeasured, Validator};
use crate::base::error::{Error, InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::train::model::{Model, ModelLoss};
use crate::train::terms::report::TermReports;
use crate::vector::Weights;

const OTHER_MODEL: InputError = InputError::Unsuited {
    method: "a `Fit` that has ended",
    needs: "the weights that it left, and these are others; make a new `Fit` for another model, or `extend` this one to go on from them",
};

type Parts<'p, 'a, V, View, P> =
    (&'p mut Run, &'p mut Stepping<'a, V, View, P>, Option<&'p mut Validator<'a, View>>);

#[derive(Default)]
pub struct Reopening {
    pub requests: Requests,
    /// Of the weights that the run left when it ended or was loaded.
    fingerprint: u64,
    is_just_loaded: bool,
    /// The report of a call that has left the run alone, because it is of a later stage.
    set_aside: Option<FitReport>,
}

/// What this call's closures make of the model.
struct Measured {
    loss: f64,
    terms: TermReports,
    validation: Option<f64>,
    best: Option<Remeasured>,
    has_changed: bool,
}

impl Reopening {
    /// The run's report, as far as it holds for the user.
    pub fn shown(&self, stored: FitReport) -> FitReport {
        let report = self.set_aside.unwrap_or(stored);
        if !self.requests.has_loss_changed() {
            return report;
        }
        let outcome = report.outcome.map(|_| Outcome::Stopped);
        FitReport {
            outcome,
            loss: f64::NAN,
            terms: TermReports::default(),
            validation_loss: None,
            validation_score: None,
            ..report
        }
    }

    pub fn is_set_aside(&self) -> bool {
        self.set_aside.is_some()
    }

    pub fn note_weights(&mut self, model: &impl Model) -> Result<(), InputError> {
        fingerprint(model).map(|own| self.fingerprint = own)
    }

    pub fn note_load(&mut self, model: &impl Model) -> Result<(), InputError> {
        (self.is_just_loaded, self.set_aside) = (true, None);
        self.note_weights(model)
    }

    pub fn note_return(&mut self, report: FitReport) {
        if report.outcome.is_some() {
            self.requests.note_end();
        }
    }

    /// Leaves the report true, and without an outcome if there is a step to take. It says whether it
    /// has granted a request.
    pub fn prepare<V: Weights, M: Model<Weights = V>, P, E>(
        &mut self,
        (run, method, mut validator): Parts<V, M::View, P>,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<bool, Error<E>> {
        self.set_aside = None;
        if run.report.precision.is_none() || self.is_just_loaded {
            run.report.precision = Some(model.weights()?.0.precision());
            run.report.is_on_gpu = model.is_on_gpu();
        }
        let request = self.requests.sift(&run.report, &run.limits);
        let (outcome, is_asked) = (run.report.outcome, request != Request::default());
        if outcome.is_some() && run.ranks.any(fingerprint(model)? != self.fingerprint) {
            if !(is_asked || outcome == Some(Outcome::Stopped)) {
                return Err(OTHER_MODEL.into());
            }
            run.validation.forget_weights();
            begin_anew(run, method);
        }

        let has_figures = outcome.is_some() || run.report.steps > 0;
        if has_figures && (outcome.is_some() || self.is_just_loaded || request.loss_changed) {
            let measured =
                self.measure((run, method, validator.as_deref_mut()), model, loss, request)?;
            if measured.has_changed && self.requests.is_catching_up() && !is_asked {
                let stored = run.report;
                show(run, validator.as_deref(), &measured);
                let report = std::mem::replace(&mut run.report, stored);
                self.set_aside = Some(FitReport { outcome: Some(Outcome::LaterStage), ..report });
                return Ok(false);
            }
            measured.best.inspect(|best| run.validation.correct(best.loss));
            if measured.has_changed || request.loss_changed {
                run.report.has_found_other_loss |= !request.loss_changed;
                forget_if_altered(run, model)?;
                begin_anew(run, method);
            } else if outcome.is_some() {
                show(run, validator.as_deref(), &measured);
            }
        }
        if let Some(more) = request.extension {
            run.limits.extend(run.report.evaluations, more, outcome, &run.ranks);
        }
        if outcome.is_some_and(|outcome| request.extension.is_some() || can_go_on(run, outcome)) {
            reopen(run, model, outcome != Some(Outcome::Stopped) && is_asked)?;
        }
        self.is_just_loaded = false;
        if is_asked {
            self.requests.granted();
        }
        Ok(is_asked)
    }

    fn measure<V: Weights, M: Model<Weights = V>, P, E>(
        &self,
        (run, method, mut validator): Parts<V, M::View, P>,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        request: Request,
    ) -> Result<Measured, Error<E>> {
        let best =
            validator.as_mut().map(|own| own.remeasure_best(run, model)).transpose()?.flatten();
        // The checkpoint has only the first rank's running statistics, which the others did not validate with.
        let is_comparable = !(self.is_just_loaded && run.ranks.are_several());
        let mut has_changed = is_comparable && best.is_some_and(|best| best.has_changed);
        let FitReport { loss: stored, is_noisy, outcome, steps, .. } = run.report;
        // A later stage may have been saved just as its loss had changed.
        has_changed |= stored.is_nan() && self.requests.is_catching_up();
        // While a run on batches goes on, its loss is no measurement of the present weights.
        let is_unmeasured = stored.is_nan() || (run.report.is_batched && outcome.is_none());
        if request.loss_changed || (is_unmeasured && !has_changed) {
            return Ok(Measured {
                loss: f64::NAN,
                terms: TermReports::default(),
                validation: None,
                best,
                has_changed,
            });
        }
        let (loss, _) = method.measure(run, model, loss)?;
        if !loss.is_finite() {
            return Err(Error::NonFinite(Quantity::Loss));
        }
        // Only the second step finds out whether the loss is noisy.
        let is_repeatable = !is_noisy && !is_unmeasured && (steps > 1 || outcome.is_some());
        let first = run.history.entries().first().map_or(stored, |first| first.loss);
        has_changed |= is_repeatable && run.differ([stored, loss], first);
        let is_shown = outcome.is_some() || has_changed;
        let validation = validator.filter(|_| is_shown).map(|own| own.measure(run, model));
        Ok(Measured { loss, terms: method.terms(), validation, best, has_changed })
    }
}

fn show<View: ?Sized>(run: &mut Run, validator: Option<&Validator<View>>, measured: &Measured) {
    (run.report.loss, run.report.terms) = (measured.loss, measured.terms);
    validator.zip(measured.validation).inspect(|&(validator, loss)| validator.show(run, loss));
}

/// The stored weights would undo what the user has done to frozen parameters or other buffers.
fn forget_if_altered(run: &mut Run, model: &impl Model) -> Result<(), InputError> {
    let left = run.validation.best_weights().filter(|_| run.report.outcome.is_some());
    if run.ranks.any(left.is_some() && left != Some(&Snapshot::of(model)?)) {
        run.validation.forget_weights();
    }
    Ok(())
}

/// Drops every figure that is of the earlier loss. The NaN marks the run as one to reopen.
fn begin_anew<V: Weights, View: ?Sized, P>(run: &mut Run, method: &mut Stepping<V, View, P>) {
    method.loss_changed(run);
    run.validation.begin_anew(&run.report);
    run.report.terms = TermReports::default();
    if run.report.outcome.is_some() {
        run.validation.renew_patience(run.report.evaluations);
    }
    (run.report.loss, run.report.validation_loss, run.report.validation_score) =
        (f64::NAN, None, None);
}

/// Whether the cause of this outcome has gone.
fn can_go_on(run: &Run, outcome: Outcome) -> bool {
    match outcome {
        _ if run.report.loss.is_nan() => true,
        Outcome::Stopped => true,
        Outcome::BudgetSpent | Outcome::TimeSpent | Outcome::TargetReached => run.limit().is_none(),
        _ => false,
    }
}

fn reopen(run: &mut Run, model: &mut impl Model, renews_patience: bool) -> Result<(), InputError> {
    run.validation.go_to_last(model)?;
    if renews_patience {
        run.validation.renew_patience(run.report.evaluations);
    }
    let report = &mut run.report;
    (report.outcome, report.stall, report.validation_fault) = (None, None, None);
    report.terms = TermReports::default();
    // The report was of the best weights. Until a step measures the last ones, their loss is the history's.
    let last = run.history.entries().last().filter(|_| !report.loss.is_nan());
    (report.loss, report.validation_loss, report.validation_score) =
        (last.map_or(f64::NAN, |last| last.loss), None, None);
    Ok(())
}
