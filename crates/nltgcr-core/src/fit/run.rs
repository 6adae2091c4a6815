//! A `Fit` on its present points: the optimizer's step, validation, and how the run ends.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use super::config::FitConfig;
use super::early_stopping::{self, Best};
use super::history::HistoryEntry;
use super::limits::{Extension, Limits};
use super::report::{FitReport, Stall};
use super::snapshot::Snapshot;
use super::state::State;
use crate::base::error::{Error, InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::checkpoint::CheckpointError;
use crate::problem::slots::F;
use crate::train::full_batch::CHANGED_BETWEEN_STEPS;
use crate::train::model::{Loss, Model};
use crate::train::trainer::Trainer;
use crate::vector::Weights;

/// A stall is put down to a zero gradient if this share of its entries are zero.
const MANY_ZEROS: f64 = 0.1;

type Validation<'a, View> = Box<dyn FnMut(&View) -> f64 + 'a>;
type Observer<'a, View> = Box<dyn FnMut(&View, &FitReport) -> ControlFlow<()> + 'a>;

pub struct Run<'a, V, View: ?Sized> {
    pub config: FitConfig,
    pub trainer: Trainer<V>,
    pub state: State,
    pub validation: Option<Validation<'a, View>>,
    pub observer: Option<Observer<'a, View>>,
    pub checkpoint: Option<PathBuf>,
    /// When the checkpoint was last read or written. It is `None` until it has been looked for.
    pub saved_at: Option<Instant>,
    /// Evaluations that `extend` has granted, until the next step adds them to the budget.
    pub extension: Option<usize>,
    /// Since when the time has not been counted. The time between calls never is.
    pub clock: Instant,
    #[cfg(feature = "progress")]
    pub bar: Option<super::progress::Bar>,
}

impl<V: Weights, View: ?Sized> Run<'_, V, View> {
    pub fn new(config: FitConfig, trainer: Trainer<V>) -> Self {
        Self {
            config,
            trainer,
            state: State::new(),
            validation: None,
            observer: None,
            checkpoint: None,
            saved_at: None,
            extension: None,
            clock: Instant::now(),
            #[cfg(feature = "progress")]
            bar: None,
        }
    }

    /// Applies an extension, takes an ended run up again if nothing holds it back, and says whether
    /// there is a step to take.
    pub fn reopen(&mut self, model: &mut impl Model) -> Result<bool, InputError> {
        let outcome = self.state.report.outcome;
        // A program that is run again after a kill asks for the same extension again.
        let is_under_way = outcome.is_none() && self.granted_limits().is_some();
        let extension = self.extension.take().filter(|_| !is_under_way);
        if let Some(more) = extension {
            self.extend(more);
        }
        let has_ended = match outcome {
            None => return Ok(true),
            Some(Outcome::Stopped) => false,
            Some(Outcome::BudgetSpent | Outcome::TimeSpent | Outcome::TargetReached) => {
                self.limit().is_some()
            }
            Some(_) => extension.is_none(),
        };
        if has_ended {
            return Ok(false);
        }
        // The curvature belongs to the last weights. Any that the user has put in since are kept.
        if let Some(last) = self.state.snapshots.last.take()
            && self.state.snapshots.best == Some(Snapshot::of(model)?)
        {
            last.restore(model)?;
        }
        (self.state.report.outcome, self.state.report.stall) = (None, None);
        Ok(true)
    }

    fn extend(&mut self, more: usize) {
        let (FitReport { outcome, evaluations, .. }, limits) = (self.state.report, self.limits());
        let granted = Limits {
            budget: evaluations.saturating_add(more).max(1),
            time_limit: limits.time_limit.filter(|_| !self.is_time_spent()),
            target_loss: limits.target_loss.filter(|_| outcome != Some(Outcome::TargetReached)),
        };
        self.state.extension = Some(Extension { replaced: Limits::of(&self.config), granted });
        if outcome.is_some() {
            self.state.extended_at = evaluations;
        }
    }

    fn granted_limits(&self) -> Option<Limits> {
        let extension = self.state.extension?;
        (extension.replaced == Limits::of(&self.config)).then_some(extension.granted)
    }

    fn limits(&self) -> Limits {
        self.granted_limits().unwrap_or(Limits::of(&self.config))
    }

    fn is_time_spent(&self) -> bool {
        let limit = self.limits().time_limit;
        limit.is_some_and(|limit| self.on_any_rank(self.state.seconds >= limit.as_secs_f64()))
    }

    pub fn count_time(&mut self) {
        self.state.seconds +=
            std::mem::replace(&mut self.clock, Instant::now()).elapsed().as_secs_f64();
    }

    /// The budget's last evaluation is kept for the loss of the weights that the run leaves.
    pub fn evaluations_left(&self) -> usize {
        self.limits().budget.saturating_sub(self.state.report.evaluations + 1)
    }

    /// The limit that the run has reached, if any.
    pub fn limit(&self) -> Option<Outcome> {
        let State { report, history, .. } = &self.state;
        // The report's loss may be that of earlier, better weights, or NaN once the loss has changed.
        let loss = history.entries.last().filter(|_| !report.loss.is_nan()).map(|last| last.loss);
        if self.limits().target_loss.zip(loss).is_some_and(|(target, loss)| loss <= target) {
            Some(Outcome::TargetReached)
        } else if self.evaluations_left() == 0 {
            Some(Outcome::BudgetSpent)
        } else {
            self.is_time_spent().then_some(Outcome::TimeSpent)
        }
    }

    /// Takes the optimizer's step and records it. Returns the outcome if the run ends with it.
    pub fn train<M: Model<Weights = V, View = View>, E>(
        &mut self,
        model: &mut M,
        loss: Loss<M, E>,
        redraws: bool,
    ) -> Result<Option<Outcome>, Error<E>> {
        let seconds = self.state.seconds;
        if self.state.history.entries.is_empty() {
            self.validate(model)?;
        }
        let first_validation = self.state.report.validation_loss;
        let (first_loss, ending) = self.take_step(model, loss)?;
        let State { report, history, next_draw, .. } = &mut self.state;
        if history.entries.is_empty() {
            let validation_loss = first_validation.filter(|loss| loss.is_finite());
            let start = HistoryEntry {
                step: 0,
                evaluations: 0,
                seconds,
                loss: first_loss,
                validation_loss,
            };
            history.entries.push(start);
        }
        let FitReport { steps: step, evaluations, loss, .. } = *report;
        report.validation_loss = None;
        history.entries.push(HistoryEntry {
            step,
            evaluations,
            seconds,
            loss,
            validation_loss: None,
        });

        // With redrawn points, a minimum or a stall ends only this draw, and not the run.
        let is_draw_spent =
            redraws && ending.is_some_and(|outcome| outcome != Outcome::BudgetSpent);
        if is_draw_spent {
            (*next_draw, report.stall) = (evaluations, None);
        }
        if early_stopping::is_due(&self.config, step) {
            self.validate_last_step(model)?;
        }
        self.count_time();
        self.state
            .history
            .entries
            .last_mut()
            .into_iter()
            .for_each(|last| last.seconds = self.state.seconds);

        let outcome = ending
            .filter(|_| !is_draw_spent)
            .or_else(|| self.limit())
            .or_else(|| self.early_stop());
        if outcome.is_some() {
            self.validate_last_step(model)?;
        }
        Ok(outcome)
    }

    /// Returns the loss before the step, and why the optimizer can go no further, if it cannot.
    fn take_step<M: Model<Weights = V>, E>(
        &mut self,
        model: &mut M,
        loss: Loss<M, E>,
    ) -> Result<(f64, Option<Outcome>), Error<E>> {
        let before = self.trainer.evaluations;
        let result = self.trainer.step_model_within(self.evaluations_left(), 1.0, model, loss);
        self.state.report.evaluations += self.trainer.evaluations - before;
        match result {
            Ok(step) => {
                let outcome = self.state.report.add(step);
                self.state.report.stall =
                    (outcome == Some(Outcome::Stalled)).then(|| self.diagnose());
                Ok((step.loss, outcome))
            }
            Err(Error::Input(error)) if error == CHANGED_BETWEEN_STEPS => {
                self.trainer.full_batch().into_iter().for_each(|rule| rule.fixed_loss = false);
                self.trainer.loss_changed();
                self.state.report.is_noisy = true;
                match self.evaluations_left() {
                    0 => Ok((self.state.report.loss, Some(Outcome::BudgetSpent))),
                    _ => self.take_step(model, loss),
                }
            }
            // If the weights themselves now give a NaN, the last evaluation fails.
            Err(Error::NonFinite(Quantity::Probe)) if self.state.report.steps > 0 => {
                self.state.report.stall = Some(Stall::NotFinite);
                Ok((self.state.report.loss, Some(Outcome::Stalled)))
            }
            Err(error) => Err(error),
        }
    }

    fn diagnose(&self) -> Stall {
        let (mut zeros, Some(space)) = (0, &self.trainer.space) else { return Stall::Rounding };
        space.get(F).visit(&mut |slope| zeros += usize::from(slope == 0.0));
        let is_flat = zeros as f64 >= MANY_ZEROS * space.dimension as f64;
        if is_flat { Stall::ZeroGradient } else { Stall::Rounding }
    }

    fn early_stop(&self) -> Option<Outcome> {
        let State { report, best, decay_trial, extended_at, .. } = self.state;
        report.validation_loss?;
        let is_final = match decay_trial {
            Some(trial) => best?.ends_trial(report.evaluations, trial.since.max(extended_at)),
            None => best?.is_final(&self.config, report.evaluations, extended_at),
        };
        is_final.then_some(Outcome::EarlyStopped)
    }

    /// Validates the step that has just been recorded, unless that has been done.
    pub fn validate_last_step(
        &mut self,
        model: &impl Model<View = View>,
    ) -> Result<(), InputError> {
        if self.state.report.validation_loss.is_none() {
            self.validate(model)?;
            let State { report, history, .. } = &mut self.state;
            let finite = report.validation_loss.filter(|loss| loss.is_finite());
            history.entries.last_mut().into_iter().for_each(|last| last.validation_loss = finite);
        }
        Ok(())
    }

    /// Keeps the model's weights if they are the best so far.
    fn validate(&mut self, model: &impl Model<View = View>) -> Result<(), InputError> {
        let Some(validation) = &mut self.validation else { return Ok(()) };
        let mut loss = [validation(model.view())];
        if let Some(peers) = &self.trainer.peers {
            peers.sum(&mut loss);
            loss[0] /= peers.size() as f64;
        }
        let ([loss], State { report, best, snapshots, decay_trial, .. }) = (loss, &mut self.state);
        if loss.is_finite() && best.is_none_or(|best| loss < best.loss) {
            snapshots.best = Some(Snapshot::of(model)?);
            *best = Some(Best::new(loss, report));
            report.chosen_weight_decay = decay_trial.map(|trial| trial.weight_decay);
        }
        best.iter_mut().for_each(|best| best.note(loss, report));
        (report.validation_loss, report.best_step) = (Some(loss), best.map(|best| best.step));
        Ok(())
    }

    /// Leaves the best weights in the model, and evaluates them, since the loss may have changed
    /// without notice.
    pub fn finish<M: Model<Weights = V>, E>(
        &mut self,
        model: &mut M,
        loss: Loss<M, E>,
        outcome: Outcome,
    ) -> Result<(), Error<E>> {
        let budget = self.limits().budget;
        let State { report, best, snapshots, .. } = &mut self.state;
        let last = snapshots.best.as_ref().map(|_| Snapshot::of(model)).transpose()?;
        if let Some(best) = &snapshots.best {
            best.restore(model)?;
        }
        let result =
            self.trainer.evaluate_model(model, loss).and_then(|loss| match loss.is_finite() {
                true => Ok(loss),
                false => Err(Error::NonFinite(Quantity::Loss)),
            });
        if let (Err(_), Some(last)) = (&result, &last) {
            last.restore(model)?;
        }
        // Only the last weights have passed the convergence test.
        let is_untested = outcome == Outcome::Converged && last != snapshots.best;
        let outcome = if is_untested { Outcome::EarlyStopped } else { outcome };
        (report.loss, report.outcome, snapshots.last) = (result?, Some(outcome), last);
        // A run that is loaded under a smaller budget has none left to count it in.
        report.evaluations += usize::from(report.evaluations < budget);
        report.validation_loss = best.map(|best| best.loss).or(report.validation_loss);
        Ok(())
    }

    pub fn is_stopped_by_observer(&mut self, model: &impl Model<View = View>) -> bool {
        let report = &self.state.report;
        #[cfg(feature = "progress")]
        if let (0, limits, Some(bar)) = (self.rank(), self.limits(), &mut self.bar) {
            let of_time =
                limits.time_limit.map_or(0.0, |limit| self.state.seconds / limit.as_secs_f64());
            bar.show(report, of_time.max(report.evaluations as f64 / limits.budget as f64));
        }
        let verdict = self.observer.as_mut().map(|observer| observer(model.view(), report));
        self.on_any_rank(verdict.is_some_and(|verdict| verdict.is_break()))
    }

    pub fn rank(&self) -> usize {
        self.trainer.peers.as_ref().map_or(0, |peers| peers.rank())
    }

    /// The lowest rank on which `flag` is set. Every rank must call it.
    fn first_rank_with(&self, flag: bool) -> Option<usize> {
        match &self.trainer.peers {
            Some(peers) => peers.gather(flag.into()).iter().position(|&set| set > 0.0),
            None => flag.then_some(0),
        }
    }

    pub fn on_any_rank(&self, flag: bool) -> bool {
        self.first_rank_with(flag).is_some()
    }

    /// Fails on every rank if it failed on any, so that none is left waiting.
    pub fn agree(&self, result: Result<(), CheckpointError>) -> Result<(), CheckpointError> {
        let failed = self.first_rank_with(result.is_err());
        result.and(failed.map_or(Ok(()), |rank| Err(CheckpointError::Rank { rank })))
    }

    /// The first rank's seed, short enough for an f64 to carry.
    pub fn shared_seed(&mut self, model: &impl Model) -> u64 {
        let own = self.trainer.seeds(|| model.draw_seed())[0] >> 12;
        self.trainer.peers.as_ref().map_or(own, |peers| peers.gather(own as f64)[0] as u64)
    }
}
