//! The ways in which a `Fit` steps, and all that its loop may ask of them.

use super::batches::automatic::{Automatic, AutomaticState};
use super::batches::scheduled::{Scheduled, ScheduledState};
use super::early_stopping;
use super::fixed_loss::{FixedLoss, FixedLossState};
use super::run::{Run, Taken};
use super::snapshot::Snapshot;
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::base::stored::stored;
use crate::problem::terms::TermTable;
use crate::train::model::{Model, ModelLoss};
use crate::train::step::Step;
use crate::train::terms::report::TermReports;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

#[allow(clippy::large_enum_variant, reason = "there is one for a whole run")]
pub enum Stepping<'a, V, View: ?Sized, P> {
    FixedLoss(FixedLoss<'a, V, View, P>),
    Automatic(Automatic<'a, V, P>),
    Scheduled(Scheduled<'a, V, P>),
}

stored! {
    /// What is saved of a [`Stepping`], besides its trainer.
    #[derive(Default)]
    pub struct SteppingState {
        #[serde(flatten)]
        fixed_loss: FixedLossState,
        #[serde(default)]
        automatic: AutomaticState,
        #[serde(default)]
        scheduled: ScheduledState,
        #[serde(default)]
        terms: TermTable,
    }

    /// Which of them a run has. A resumed one must have the same.
    #[derive(Copy, Default, PartialEq)]
    pub enum Feed {
        #[default]
        FixedLoss,
        Batches,
        BatchesAndOwnOptimizer,
    }
}

impl SteppingState {
    pub fn snapshots(&mut self) -> Vec<&mut Option<Snapshot>> {
        [self.fixed_loss.draws.snapshot()].into_iter().chain(self.automatic.snapshots()).collect()
    }
}

/// The same expression for whichever it is.
macro_rules! each {
    ($stepping:expr, $own:ident => $body:expr) => {
        match $stepping {
            Stepping::FixedLoss($own) => $body,
            Stepping::Automatic($own) => $body,
            Stepping::Scheduled($own) => $body,
        }
    };
}

impl<V: Weights, View: ?Sized, P> Stepping<'_, V, View, P> {
    pub fn trainer(&self) -> &Trainer<V> {
        each!(self, own => &own.trainer)
    }

    pub fn trainer_mut(&mut self) -> &mut Trainer<V> {
        each!(self, own => &mut own.trainer)
    }

    pub fn feed(&self) -> Feed {
        match self {
            Self::FixedLoss(_) => Feed::FixedLoss,
            Self::Automatic(_) => Feed::Batches,
            Self::Scheduled(_) => Feed::BatchesAndOwnOptimizer,
        }
    }

    pub fn redraws(&self) -> bool {
        matches!(self, Self::FixedLoss(own) if own.redraws())
    }

    pub fn state(&self) -> SteppingState {
        let none =
            SteppingState { terms: self.trainer().terms.clone(), ..SteppingState::default() };
        match self {
            Self::FixedLoss(own) => SteppingState { fixed_loss: own.state(), ..none },
            Self::Automatic(own) => SteppingState { automatic: own.state(), ..none },
            Self::Scheduled(own) => SteppingState { scheduled: own.state(), ..none },
        }
    }

    pub fn resume(&mut self, state: SteppingState) {
        self.trainer_mut().terms = state.terms;
        match self {
            Self::FixedLoss(own) => own.resume(state.fixed_loss),
            Self::Automatic(own) => own.resume(state.automatic),
            Self::Scheduled(own) => own.resume(state.scheduled),
        }
    }

    /// Fails on a setting that it cannot honour.
    pub fn check(&self, run: &Run) -> Result<(), InputError> {
        run.config.check()?;
        run.config.check_unused(self.feed() != Feed::FixedLoss, self.feed() == Feed::Batches)?;
        if let Self::FixedLoss(own) = self { own.check() } else { Ok(()) }
    }

    /// Tells the limits how long an epoch is, and what to keep for measuring the last loss.
    pub fn set_limits(&mut self, run: &mut Run, model: &impl Model) -> Result<(), InputError> {
        if run.limits.needs_epoch_length() {
            let key = run.seed_and_rank(self.trainer_mut(), model);
            let known = run.limits.epoch_length();
            let length = match self {
                Self::FixedLoss(_) => 1,
                Self::Automatic(own) => own.batches.epoch_length(known, model, key)?,
                Self::Scheduled(own) => own.batches.epoch_length(known, model, key)?,
            };
            run.limits.set_epoch_length(run.ranks.of_first(length as f64) as usize);
        }
        run.limits.reserve(match self {
            Self::FixedLoss(_) => 1,
            Self::Automatic(own) => own.cost_of_measuring(run),
            Self::Scheduled(_) => 0,
        });
        Ok(())
    }

    /// Spends some evaluations, and counts them and any step in the report.
    pub fn step<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Taken, Error<E>> {
        each!(self, own => own.step(run, model, loss))
    }

    /// The loss at the model's weights, and the evaluations to charge for it.
    pub fn measure<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(f64, usize), Error<E>> {
        each!(self, own => own.measure(run, model, loss))
    }

    /// Its last word where the run would end: the outcome, or `None` if it has more to try from the
    /// best weights.
    pub fn conclude<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        ending: Outcome,
    ) -> Result<Option<Outcome>, Error<E>> {
        match self {
            Self::FixedLoss(own) => return own.conclude(run, model, loss, ending),
            Self::Automatic(own) => own.conclude(ending),
            Self::Scheduled(_) => {}
        }
        Ok(Some(ending))
    }

    pub fn loss_changed(&mut self, run: &mut Run) {
        match self {
            Self::FixedLoss(own) => own.loss_changed(run),
            Self::Automatic(own) => own.loss_changed(),
            Self::Scheduled(own) => own.trainer.loss_changed(),
        }
    }

    /// The loss's terms, as the last step left them or the last measurement found them.
    pub fn terms(&self) -> TermReports {
        let table = &self.trainer().terms;
        TermReports::at(&table.shown, table)
    }

    /// Those that go with the last step's `loss_before`.
    pub fn terms_before(&self) -> TermReports {
        let table = &self.trainer().terms;
        TermReports::at(
            if table.before_step.values.is_empty() { &table.shown } else { &table.before_step },
            table,
        )
    }

    /// Whether the report's loss is from an evaluation in the last step.
    pub fn is_measured(&mut self) -> bool {
        if let Self::FixedLoss(own) = self { own.is_measured() } else { true }
    }

    pub fn is_validation_due(&self, run: &Run) -> bool {
        match self {
            Self::Automatic(own) => own.is_validation_due(),
            Self::FixedLoss(_) => early_stopping::is_due(&run.config, run.report.steps),
            Self::Scheduled(own) => own.is_validation_due(run),
        }
    }

    /// The weights to validate, if they are not the model's.
    pub fn average(&self, run: &Run) -> Option<&Snapshot> {
        if let Self::Automatic(own) = self { own.average(run) } else { None }
    }

    /// A schedule gains most at its end, so on batches there is no default patience.
    pub fn has_lost_patience(&self, run: &Run) -> bool {
        let is_final = || run.validation.has_lost_patience(&run.config, run.report.evaluations);
        match self {
            Self::FixedLoss(own) => own.is_trial_over(run).unwrap_or_else(is_final),
            _ => run.config.patience.is_some() && is_final(),
        }
    }

    /// The weight decay that it has chosen for the present steps, if any.
    pub fn chosen_weight_decay(&self) -> Option<f64> {
        if let Self::FixedLoss(own) = self { own.chosen_weight_decay() } else { None }
    }

    /// What the user's own optimizer said of its last step.
    pub fn last_step(&self) -> Option<Step> {
        if let Self::Scheduled(own) = self { own.last_step() } else { None }
    }
}
