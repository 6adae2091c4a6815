//! How a `Fit` steps on a loss that is the same at every step, or until its points are drawn anew.

use super::decay_search::{DecaySearch, Next};
use super::finish::Finish;
use super::points::{Draws, Points};
use super::run::{Run, Taken};
use crate::base::error::{Error, InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::base::stored::stored;
use crate::gauss_newton::covariance::Covariance;
use crate::train::full_batch::FullBatch;
use crate::train::model::{Model, ModelLoss, Trainee};
use crate::train::step::Stall;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

/// The gradient is checked after this step, by which a loss that is not fixed has shown itself,
const CHECKED_STEP: usize = 2;
/// if the budget has so many evaluations left. A right one mostly takes 5.
const SMALLEST_CHECKED_BUDGET: usize = 50;
/// Along the gradient, and along one other direction.
const CHECKED_DIRECTIONS: u64 = 2;

stored! {
    /// What is saved of a [`FixedLoss`], besides its trainer.
    #[derive(Default)]
    pub struct FixedLossState {
        #[serde(flatten)]
        pub draws: Draws,
        #[serde(flatten)]
        decay_search: DecaySearch,
        #[serde(flatten)]
        checks: Checks,
        /// A run that was stored without it goes on without it.
        #[serde(default)]
        finish as "gauss_newton": Option<Finish>,
    }

    #[derive(Copy, Default)]
    struct Checks {
        #[serde(default)]
        is_due as "is_gradient_check_due": bool,
        /// The evaluations after the last one.
        #[serde(default)]
        last as "gradient_checked_at": usize,
    }
}

pub struct FixedLoss<'a, V, View: ?Sized, P> {
    pub trainer: Trainer<V>,
    points: Points<'a, View, P>,
    decay_search: DecaySearch,
    checks: Checks,
    finish: Option<Finish>,
}

impl<'a, V: Weights, View: ?Sized, P> FixedLoss<'a, V, View, P> {
    pub(super) fn new(mut trainer: Trainer<V>, points: Points<'a, View, P>) -> Self {
        trainer.follows_changes = true;
        let (decay_search, checks) = Default::default();
        Self { trainer, points, decay_search, checks, finish: Some(Finish::default()) }
    }

    pub fn check(&self) -> Result<(), InputError> {
        self.points.check()
    }

    pub fn redraws(&self) -> bool {
        self.points.are_redrawn()
    }

    pub fn state(&self) -> FixedLossState {
        let (draws, decay_search) = (self.points.draws().clone(), self.decay_search.clone());
        FixedLossState { draws, decay_search, checks: self.checks, finish: self.finish.clone() }
    }

    pub fn resume(
        &mut self,
        FixedLossState { draws, decay_search, checks, finish }: FixedLossState,
    ) {
        self.points.resume(draws);
        (self.decay_search, self.checks, self.finish) = (decay_search, checks, finish);
    }

    /// The weight decay that it has chosen for the present steps, if any.
    pub fn chosen_weight_decay(&self) -> Option<f64> {
        self.decay_search.weight_decay()
    }

    pub fn loss_changed(&mut self, run: &mut Run) {
        self.trainer.loss_changed();
        self.decay_search.loss_changed();
        self.finish.iter_mut().for_each(|finish| finish.phases.begin_anew(run));
        run.report.gauss_newton_declined = None;
        // One who changes the loss every few steps must not pay for a check each time.
        let was_wrong = std::mem::take(&mut run.report.is_gradient_wrong);
        self.checks.is_due |= was_wrong || run.report.outcome.is_some() || self.is_check_old(run);
    }

    /// Whether the report's loss is from an evaluation in the last step.
    pub fn is_measured(&mut self) -> bool {
        self.is_finishing() || self.trainer.full_batch().is_none_or(|rule| rule.is_measured())
    }

    fn is_finishing(&self) -> bool {
        self.finish.as_ref().is_some_and(|finish| finish.phases.is_finishing)
    }

    /// That of the model's weights, on the present points.
    pub fn covariance<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Covariance, Error<E>> {
        let key = self.seed_and_rank(run, model);
        let points = self.points.present(model, key)?;
        self.trainer.covariance(Trainee { model, loss, points })
    }

    pub fn is_trial_over(&self, run: &Run) -> Option<bool> {
        self.decay_search.is_trial_over(run)
    }

    fn seed_and_rank(&mut self, run: &mut Run, model: &impl Model) -> [u64; 2] {
        match self.points.are_redrawn() {
            true => run.seed_and_rank(&mut self.trainer, model),
            false => [0; 2],
        }
    }

    /// The loss at the model's weights, with the evaluations that it took.
    pub fn measure<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(f64, usize), Error<E>> {
        let key = self.seed_and_rank(run, model);
        let points = self.points.present(model, key)?;
        Ok((self.trainer.measure(Trainee { model, loss, points }, None)?, 1))
    }

    pub fn step<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Taken, Error<E>> {
        let key = self.seed_and_rank(run, model);
        if let Some(finish) = &mut self.finish {
            let has_decay = self.decay_search.weight_decay().is_some();
            finish.choose_phase(run, &self.trainer, has_decay, self.points.are_redrawn());
            // Each Gauss-Newton step gets points of its own.
            if finish.phases.is_finishing {
                self.points.use_up();
            }
        }
        let has_drawn = self.points.draw_if_due(run.report.evaluations, model, key)?;
        if has_drawn {
            self.trainer.loss_changed();
        }
        let points = self.points.present(model, key)?;
        run.weigh_terms(&mut self.trainer, Trainee { model, loss, points }, has_drawn)?;
        if self.checks.is_due && run.evaluations_left() >= SMALLEST_CHECKED_BUDGET {
            self.check_gradient(run, model, loss)?;
        }
        let trainee = Trainee { points: self.points.present(model, key)?, model, loss };
        let finished = self
            .finish
            .as_mut()
            .map(|finish| finish.step(run, &mut self.trainer, trainee, has_drawn));
        let mut taken = match finished.transpose()?.flatten() {
            Some(step) => Taken { loss_before: step.loss, ending: run.report.add(step) },
            None => self.step_rule(run, model, loss)?,
        };
        if has_drawn
            && self
                .finish
                .as_ref()
                .is_some_and(|own| own.phases.has_stalled(run, &self.trainer.terms))
        {
            taken.ending = taken.ending.or(Some(Outcome::Stalled));
        }
        Ok(taken)
    }

    fn step_rule<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Taken, Error<E>> {
        let key = self.seed_and_rank(run, model);
        let (allowance, before) = (run.allowance(), self.trainer.evaluations);
        let is_short_of_time = allowance < run.evaluations_left();
        let points = self.points.present(model, key)?;
        let result = self.trainer.step_trainee(allowance, 1.0, Trainee { model, loss, points });
        let report = &mut run.report;
        report.evaluations += self.trainer.evaluations - before;

        let mut taken = match result {
            Ok(step) => Taken { loss_before: step.loss, ending: report.add(step) },
            // If the weights themselves now give a NaN, the last evaluation fails.
            Err(Error::NonFinite(Quantity::Probe)) if report.steps > 0 => {
                report.stall = Some(Stall::NotFinite);
                Taken { loss_before: report.loss, ending: Some(Outcome::Stalled) }
            }
            Err(error) => return Err(error),
        };
        self.checks.is_due |= report.steps == CHECKED_STEP;
        match taken.ending {
            // The clock decides, and not the estimate that the allowance came from.
            Some(Outcome::BudgetSpent) if is_short_of_time => taken.ending = None,
            Some(Outcome::BudgetSpent) | None => {}
            // With redrawn points, a minimum or a stall ends only this draw, and not the run.
            Some(_) if self.points.are_redrawn() => {
                (taken.ending, report.stall) = (None, None);
                self.points.use_up();
                self.checks.is_due |= self.is_check_old(run);
            }
            Some(_) => {}
        }
        Ok(taken)
    }

    /// Whether the run has doubled in length since the gradient was checked.
    fn is_check_old(&self, run: &Run) -> bool {
        self.checks.last > 0 && run.report.evaluations >= 2 * self.checks.last
    }

    fn check_gradient<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(), Error<E>> {
        // Near a stall it may not be able to tell, so one failure stands.
        if !run.report.is_gradient_wrong {
            let (key, before) = (self.seed_and_rank(run, model), self.trainer.evaluations);
            let trainee = Trainee { points: self.points.present(model, key)?, model, loss };
            let check = self.trainer.check_trainee(run.allowance(), CHECKED_DIRECTIONS, trainee);
            run.report.evaluations += self.trainer.evaluations - before;
            run.report.is_gradient_wrong = !check?.passed();
        }
        self.checks = Checks { is_due: false, last: run.report.evaluations };
        Ok(())
    }

    /// Its last word where the run would end: the outcome, with the cause of a stall in the report,
    /// or `None` if it goes on under another weight decay.
    pub fn conclude<M: Model<Weights = V, View = View>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        ending: Outcome,
    ) -> Result<Option<Outcome>, Error<E>> {
        let is_stuck = matches!(ending, Outcome::Stalled | Outcome::LineSearchFailed);
        // An extension is not to be judged by the stall that came before it.
        self.finish
            .iter_mut()
            .filter(|_| is_stuck)
            .for_each(|finish| finish.phases.begin_anew(run));
        let has_ended_itself =
            is_stuck || matches!(ending, Outcome::EarlyStopped | Outcome::Converged);
        let is_open = run.config.weight_decay.is_none() && run.config.patience.is_none();
        // Points that are drawn anew cannot be overfitted.
        if has_ended_itself && is_open && !self.redraws() && run.limit().is_none() {
            match self.decay_search.next(run, &model.weights()?.1) {
                Some(Next::Try(decay)) => {
                    return Ok(self.go_on_with(decay, run, model).map(|()| None)?);
                }
                Some(Next::End(decay)) => {
                    self.go_on_with(decay, run, model)?;
                    return Ok(Some(Outcome::EarlyStopped));
                }
                None => {}
            }
        }
        if !is_stuck || run.report.stall == Some(Stall::NotFinite) {
            return Ok(Some(ending));
        }
        self.check_gradient(run, model, loss)?;
        if run.report.is_gradient_wrong {
            run.report.stall = Some(Stall::WrongGradient);
            return Ok(Some(ending));
        }
        // A search also fails along a right gradient, where the loss is rough.
        run.report.stall = self.trainer.space.as_ref().map(FullBatch::why_stalled);
        Ok(Some(Outcome::Stalled))
    }

    /// Goes back to the best weights, with the curvature kept.
    fn go_on_with(
        &mut self,
        weight_decay: f64,
        run: &mut Run,
        model: &mut impl Model,
    ) -> Result<(), InputError> {
        run.validation.best_weights().map_or(Ok(()), |best| best.restore(model))?;
        self.trainer.full_batch().into_iter().for_each(|rule| rule.set_weight_decay(weight_decay));
        run.report.stall = None;
        Ok(())
    }
}
