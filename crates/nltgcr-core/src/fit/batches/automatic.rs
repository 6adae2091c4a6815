//! SOAP on mini-batches, with no settings.
//!
//! 1. The first few batches are kept, and not trained on. Every loss that is compared is taken on them.
//! 2. Short trials find the rate, unless one was given.
//! 3. From the best trial's weights, the rate warms up and falls to 0 at the run's nearest limit.
//!
//! A run that goes on after that limit, by an extension or under a wider one, does 3 again.

use super::average::Average;
use super::divergence::Watch;
use super::rate_search::{RateSearch, rounded};
use super::source::{Batches, Position};
use crate::base::error::{Error, InputError, Quantity};
use crate::base::outcome::Outcome;
use crate::base::stored::stored;
use crate::first_order::soap::config::SoapConfig;
use crate::fit::limits::Spent;
use crate::fit::run::{Run, Taken};
use crate::fit::schedule;
use crate::fit::snapshot::Snapshot;
use crate::train::model::{Model, ModelLoss, Trainee};
use crate::train::trainer::Trainer;
use crate::vector::Weights;

/// A batch is kept for each 100 of the budget, within these numbers.
const KEPT: [usize; 2] = [2, 8];
const KEPT_IF_TIMED: usize = 4;
/// A shorter run keeps one batch, and takes SOAP's usual rate with no search.
const SMALLEST_SEARCHED_BUDGET: usize = 50;
/// If so many of the first batches have no finite loss, the run does not begin.
const MOST_FIRST_FAILURES: usize = 10;
/// A run that has diverged goes on at its rate over this.
const RETREAT: f64 = 3.0;
/// Validations are at least so many steps apart. Early on that grows with the steps, until there
/// are `VALIDATIONS` in the run.
const SHORTEST_PERIOD: usize = 10;
const VALIDATIONS: f64 = 20.0;

stored! {
    /// What is saved of an [`Automatic`], besides its trainer.
    #[derive(Default)]
    pub struct AutomaticState {
        position: Position,
        kept: Vec<Position>,
        /// `None` until the kept batches have been measured, on today's loss.
        watch: Option<Watch>,
        search: Option<RateSearch>,
        cycle: Option<Cycle>,
        average: Average,
        /// The step at which validation is next due.
        next_validation: usize,
    } scratch {
        /// Where a trial starts. Later, where a run without validation goes back to.
        fallback: Option<Snapshot>,
    }

    /// One rise and fall of the rate.
    #[derive(Copy)]
    struct Cycle {
        start: Spent,
        /// Of the peak rate. A short extension would not win back what the whole rate costs at first.
        scale: f64,
        /// The share of it that was done when the rate last began to rise.
        warming_since: f64,
    }
}

impl AutomaticState {
    pub fn snapshots(&mut self) -> Vec<&mut Option<Snapshot>> {
        let winner = self.search.as_mut().map(RateSearch::snapshot);
        [&mut self.fallback, self.average.snapshot()].into_iter().chain(winner).collect()
    }
}

pub struct Automatic<'a, V, P> {
    pub trainer: Trainer<V>,
    pub batches: Batches<'a, P>,
    /// The batches at the state's `kept` places, once they have been made.
    kept: Vec<P>,
    state: AutomaticState,
    is_validation_due: bool,
}

impl<'a, V: Weights, P> Automatic<'a, V, P> {
    pub fn new(trainer: Trainer<V>, batches: Batches<'a, P>) -> Self {
        Self {
            trainer,
            batches,
            kept: Vec::new(),
            state: AutomaticState::default(),
            is_validation_due: false,
        }
    }

    pub fn state(&self) -> AutomaticState {
        AutomaticState { position: self.batches.position(), ..self.state.clone() }
    }

    pub fn resume(&mut self, state: AutomaticState) {
        self.batches.resume(state.position);
        (self.state, self.kept) = (state, Vec::new());
    }

    /// The evaluations that measuring the loss takes.
    pub fn cost_of_measuring(&self, run: &Run) -> usize {
        match run.limits.budget() {
            _ if !self.state.kept.is_empty() => self.state.kept.len(),
            ..SMALLEST_SEARCHED_BUDGET => 1,
            usize::MAX => KEPT_IF_TIMED,
            budget => (budget / 100).clamp(KEPT[0], KEPT[1]),
        }
    }

    /// Trials of one loss do not compare with those of another, so a search starts again.
    pub fn loss_changed(&mut self) {
        (self.state.watch, self.state.search) = (None, None);
    }

    pub fn is_validation_due(&self) -> bool {
        self.is_validation_due
    }

    /// The weights to validate, if they are not the model's. A rate that has fallen to 0 has left no
    /// noise to average out.
    pub fn average(&self, run: &Run) -> Option<&Snapshot> {
        self.state.average.mean().filter(|_| run.limit().is_none())
    }

    pub fn conclude(&mut self, ending: Outcome) {
        self.state.cycle.take_if(|_| matches!(ending, Outcome::BudgetSpent | Outcome::TimeSpent));
    }

    /// The mean loss on the kept batches, with one dropout mask, and the evaluations that it took.
    pub fn measure<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(f64, usize), Error<E>> {
        if self.state.kept.is_empty() {
            return self.keep_batches(run, model, loss);
        }
        let (key @ [seed, _], mut sum) = (run.seed_and_rank(&mut self.trainer, model), 0.0);
        self.remake_kept(model, key)?;
        let mut terms = Vec::new();
        for points in &self.kept {
            sum += self.trainer.measure(Trainee { model, loss, points }, Some(seed))?;
            terms.push(self.trainer.terms.shown.clone());
        }
        self.trainer.terms.show_mean(&terms);
        Ok((sum / self.kept.len() as f64, self.kept.len()))
    }

    /// After a load they are made again, before any later batch.
    fn remake_kept(&mut self, model: &impl Model, key: [u64; 2]) -> Result<(), InputError> {
        for &position in &self.state.kept[self.kept.len()..] {
            self.kept.push(self.batches.make(position, model, key)?.0);
        }
        Ok(())
    }

    /// Keeps the first batches whose loss is finite, and measures as [`measure`](Self::measure) does.
    fn keep_batches<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<(f64, usize), Error<E>> {
        let (key @ [seed, _], count) =
            (run.seed_and_rank(&mut self.trainer, model), self.cost_of_measuring(run));
        let (mut kept, mut terms, mut sum, mut failures) = (Vec::new(), Vec::new(), 0.0, 0);
        // An error leaves nothing behind, so the next call starts from the first batch again.
        self.batches.resume(Position::default());
        while kept.len() < count {
            let points = self.batches.present(model, key)?;
            let value = self.trainer.measure(Trainee { model, loss, points }, Some(seed))?;
            kept.extend(self.batches.advance().filter(|_| value.is_finite()));
            if value.is_finite() {
                terms.push(self.trainer.terms.shown.clone());
                sum += value
            } else {
                failures += 1
            }
            if failures == MOST_FIRST_FAILURES {
                return Err(Error::NonFinite(Quantity::Loss));
            }
        }
        (self.kept, self.state.kept) = kept.into_iter().unzip();
        self.trainer.terms.show_mean(&terms);
        run.report.skipped_batches += failures;
        Ok((sum / count as f64, count + failures))
    }

    /// [`measure`](Self::measure), out of the budget. If that has too little left, it gives `None`.
    fn judge<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Option<f64>, Error<E>> {
        if run.evaluations_left() < self.cost_of_measuring(run) {
            return Ok(None);
        }
        let (value, evaluations) = self.measure(run, model, loss)?;
        run.report.evaluations += evaluations;
        Ok(Some(value))
    }

    /// A step on the next batch, or else whatever must be measured first.
    pub fn step<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Taken, Error<E>> {
        self.is_validation_due = false;
        let Some(watch) = self.state.watch else { return self.begin(run, model, loss) };
        match &self.state.search {
            Some(search) if search.is_trial_over(run) => {
                self.end_trial(run, model, loss, watch.first())?
            }
            None if watch.suspects_divergence() => {
                self.retreat_if_diverged(run, model, loss, watch)?
            }
            _ => self.train(run, model, loss, watch)?,
        }
        Ok(Taken { loss_before: watch.mean(), ending: None })
    }

    fn train<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        mut watch: Watch,
    ) -> Result<(), Error<E>> {
        let (key, rate) = (run.seed_and_rank(&mut self.trainer, model), self.rate(run));
        self.remake_kept(model, key)?;
        let points = self.batches.present(model, key)?;
        // The trials must all have one loss.
        if self.state.search.is_none() {
            run.weigh_terms(&mut self.trainer, Trainee { model, loss, points }, false)?;
        }
        let value =
            match self.trainer.step_trainee(usize::MAX, rate, Trainee { model, loss, points }) {
                Ok(step) => step.loss,
                Err(Error::NonFinite(_)) => f64::NAN,
                Err(error) => return Err(error),
            };
        self.batches.advance();
        watch.note(value);
        let report = &mut run.report;
        (self.state.watch, report.loss) = (Some(watch), watch.mean());
        report.evaluations += 1;
        if value.is_nan() {
            report.skipped_batches += 1
        } else {
            report.steps += 1
        }

        if let Some(search) = &mut self.state.search {
            search.count_step();
        } else if !value.is_nan() {
            self.state.average.count_step(model)?;
            self.plan_validation(run, watch);
        }
        Ok(())
    }

    /// Measures the first weights, and begins the search if there is to be one.
    fn begin<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
    ) -> Result<Taken, Error<E>> {
        let Some(first) = self.judge(run, model, loss)? else {
            return Ok(Taken { loss_before: f64::NAN, ending: Some(Outcome::BudgetSpent) });
        };
        if !first.is_finite() {
            return Err(Error::NonFinite(Quantity::Loss));
        }
        (self.state.watch, self.state.fallback) =
            (Some(Watch::new(first)), Some(Snapshot::of(model)?));
        let usual = (run.limits.budget() < SMALLEST_SEARCHED_BUDGET).then_some(SoapConfig::RATE);
        run.report.rate = run.report.rate.or(run.config.rate).or(usual);
        (self.state.search, run.report.loss) =
            (run.report.rate.is_none().then(|| RateSearch::new(run)), first);
        Ok(Taken { loss_before: first, ending: None })
    }

    fn rate(&mut self, run: &Run) -> f64 {
        if let Some(search) = &self.state.search {
            return search.rate(run);
        }
        let cycle = self.state.cycle.get_or_insert_with(|| {
            let share = run.share_since(Spent::default());
            let scale = ((1.0 - share) / share).sqrt().min(1.0);
            Cycle { start: run.spent(), scale, warming_since: 0.0 }
        });
        let done = run.share_since(cycle.start);
        let peak = cycle.scale * run.report.rate.unwrap_or(SoapConfig::RATE);
        peak * schedule::factor(done, (done - cycle.warming_since).abs())
    }

    fn end_trial<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        first: f64,
    ) -> Result<(), Error<E>> {
        let value = self.judge(run, model, loss)?.unwrap_or(f64::NAN);
        let Some(search) = &mut self.state.search else { return Ok(()) };
        let weights = search.is_best(value, first).then(|| Snapshot::of(model)).transpose()?;
        run.report.rate = search.end_trial([value, first], weights, run);
        if run.report.rate.is_some() {
            self.state.fallback = search.take_winner().or(self.state.fallback.take());
            self.state.search = None;
        }
        Ok(self.start_again_from(None, first, model)?)
    }

    fn retreat_if_diverged<M: Model<Weights = V>, E>(
        &mut self,
        run: &mut Run,
        model: &mut M,
        loss: &mut dyn ModelLoss<M, P, E>,
        mut watch: Watch,
    ) -> Result<(), Error<E>> {
        if self.judge(run, model, loss)?.is_some_and(|value| !watch.is_too_high(value)) {
            watch.acquit();
            self.state.watch = Some(watch);
            return Ok(());
        }
        self.start_again_from(run.validation.best_weights(), watch.first(), model)?;
        (run.report.rate, run.report.divergences) =
            (run.report.rate.map(|rate| rounded(rate / RETREAT)), run.report.divergences + 1);
        self.state
            .cycle
            .iter_mut()
            .for_each(|cycle| cycle.warming_since = run.share_since(cycle.start));
        Ok(())
    }

    /// Goes to these weights, or to the fallback, and forgets what SOAP has gathered elsewhere.
    fn start_again_from(
        &mut self,
        weights: Option<&Snapshot>,
        first: f64,
        model: &mut impl Model,
    ) -> Result<(), InputError> {
        weights
            .or(self.state.fallback.as_ref())
            .map_or(Ok(()), |weights| weights.restore(model))?;
        self.trainer.edit_soap(|soap| soap.states.clear());
        (self.state.watch, self.state.average) = (Some(Watch::new(first)), Average::default());
        Ok(())
    }

    fn plan_validation(&mut self, run: &Run, watch: Watch) {
        let steps = run.report.steps;
        self.is_validation_due = steps >= self.state.next_validation;
        if self.is_validation_due {
            let even = steps as f64 / run.share_since(Spent::default()) / VALIDATIONS;
            let period = (steps / 5).min(even as usize).max(SHORTEST_PERIOD);
            self.state.next_validation = steps + run.config.validation_period.unwrap_or(period);
            if run.validation.best().is_none() && watch.is_near_its_lowest() {
                self.state.fallback =
                    self.state.average.mean().cloned().or(self.state.fallback.take());
            }
        }
    }
}
