//! One run: one optimizer at one rate on one seed. A `Fit` trains, and this records its curve.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use nltgcr_core::{Curvature, InputError};

use super::migrations;
use super::progress::Progress;
use super::protocol::{Budget, Loss, Protocol};
use super::record::Record;
use super::run_file;
use super::schedule::schedule;
use super::session::{Session, Setting, Turn};
use crate::contender::{Contender, Optimizer, step_by_step};
use crate::error::{Cause, Error, FileError};
use crate::report::folder::set_aside;
use crate::report::run::{CHOSEN_RATE, DIVERGED, Metrics, Run};

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(60);
/// How many times in a run the mean of the recent batch losses is recorded.
const LOSS_SAMPLES: usize = 60;
/// Near the start, the evaluations grow by this factor from one measurement to the next.
pub const EARLY_GROWTH: f64 = 1.15;
/// The share of the budget that the first optimizer of two gets.
pub const FIRST_STAGE: f64 = 1.0 / 3.0;

pub struct Runner<'a> {
    protocol: &'a Protocol,
    contender: &'a Contender,
    rate: f64,
    /// The most that the run may spend.
    evaluations: usize,
    path: PathBuf,
    record: Record,
}

impl<'a> Runner<'a> {
    pub fn new(protocol: &'a Protocol, contender: &'a Contender, rate: f64, seed: u64) -> Self {
        let evaluations = match protocol.budget {
            Budget::Evaluations(evaluations) => evaluations,
            Budget::Steps(steps) => {
                steps + contender.probe_period.map_or(0, |period| steps.div_ceil(period))
            }
            Budget::Seconds(_) => usize::MAX,
        };
        let budget = match protocol.budget {
            Budget::Seconds(seconds) => format!("{seconds} s"),
            _ => evaluations.to_string(),
        };
        let Contender { name, optimizer, warm_up, identity, .. } = contender;
        let settings = identity.clone().unwrap_or_else(|| {
            format!("{}, warm-up {warm_up}", migrations::settings_text(optimizer))
        });
        let ranks = protocol.ranks.size();
        let record = Record {
            identity: format!("{}, budget {budget}, {ranks} ranks, {settings}", protocol.identity),
            is_in_fit: contender.runs_fit(protocol.loss == Loss::Batches) && rate == 1.0,
            spent_before: Some((0, 0.0)),
            has_hidden_muon: true,
            run: Run {
                optimizer: name.clone(),
                lr: Some(rate),
                seed,
                status: "finished".to_owned(),
                ..Run::default()
            },
            ..Record::default()
        };
        let path = run_file::path(&protocol.folder, &record.run, protocol.ranks.rank());
        Self { protocol, contender, rate, evaluations, path, record }
    }

    /// The optimizer of the run's present stage.
    fn optimizer(&self) -> Optimizer {
        match self.contender.optimizer {
            Optimizer::Fit(config) | Optimizer::ThenFit(_, config) if self.record.is_in_fit => {
                config.into()
            }
            Optimizer::Fit(config) => {
                let rule = step_by_step(config);
                Optimizer::Rule(rule.with_fixed_loss(self.protocol.loss == Loss::Fixed).into())
            }
            Optimizer::ThenFit(first, _) => first.into(),
            other => other,
        }
    }

    /// The limits and the schedule of that stage's `Fit`.
    fn setting(&self) -> Setting {
        let (evaluations, seconds) = self.record.spent_before.unwrap_or_default();
        let (time_limit, before) = match self.protocol.budget {
            Budget::Seconds(budget) => {
                (Duration::try_from_secs_f64((budget - seconds).max(0.0)).ok(), seconds)
            }
            _ => (None, evaluations as f64),
        };
        let ([_, cost, budget], end) = (self.spending(), self.end_of_stage());
        let (rate, warm_up, has_line_search) =
            (self.rate, self.contender.warm_up, self.optimizer().has_line_search());
        let factor =
            move |share: f64| schedule(before + share * (budget - before), cost, end, warm_up);
        Setting {
            seed: self.record.run.seed,
            evaluations: self.evaluations.saturating_sub(evaluations).max(1),
            time_limit,
            schedule: Rc::new(
                move |share| if has_line_search { rate } else { rate * factor(share) },
            ),
            loss: self.protocol.loss,
            peers: self.protocol.ranks.peers.clone(),
            embeddings: self.record.has_hidden_muon.then(|| self.contender.embeddings.clone()),
        }
    }

    /// In the budget's unit.
    fn end_of_stage(&self) -> f64 {
        let is_first_of_two =
            matches!(self.contender.optimizer, Optimizer::ThenFit(..)) && !self.record.is_in_fit;
        self.spending()[2] * if is_first_of_two { FIRST_STAGE } else { 1.0 }
    }

    pub fn equip<E>(&self, session: &mut Session<E>) -> Result<(), Error<E>> {
        session.0.equip(self.optimizer(), &self.setting()).map_err(|cause| self.refusal(cause))
    }

    fn refusal<E>(&self, cause: InputError) -> Error<E> {
        Error::Optimizer { name: self.contender.name.clone(), cause: cause.into() }
    }

    pub fn run<E>(
        mut self,
        mut session: Session<E>,
        progress: &Progress,
    ) -> Result<Record, Error<E>> {
        let (protocol, session) = (self.protocol, &mut session);
        let ranks = &protocol.ranks;
        let is_stored = protocol.resumes && self.path.exists();
        ranks.agree(if is_stored {
            self.resume(session)
        } else {
            self.spare_other_run().and_then(|()| self.equip(session))
        })?;
        let steps = self.record.run.steps as f64;
        if protocol.resumes && ranks.any(ranks.of_first(steps) != steps) {
            return Err(self.cannot_resume("the ranks were saved at different steps".into()));
        }
        let Run { optimizer, seed, .. } = &self.record.run;
        let share = if self.record.is_finished { 1.0 } else { self.share() };
        progress.start(format!("{optimizer}, rate {}, seed {seed}", self.rate), share);
        if !self.record.is_finished {
            let traffic = ranks.watch_traffic();
            self.train(session, progress)?;
            let concluded = if ranks.is_first() { self.conclude(session) } else { Ok(()) };
            self.record.run.metrics.extend(traffic());
            self.record.is_finished = true;
            ranks.agree(
                concluded.and_then(|()| Ok(run_file::save(&self.path, &self.record, [&[], &[]])?)),
            )?;
        }
        progress.finish_run();
        self.record.judge(protocol);
        Ok(self.record)
    }

    /// Another race may have left a run under this one's name.
    fn spare_other_run<E>(&self) -> Result<(), Error<E>> {
        let is_own = || {
            run_file::load(&self.path)
                .is_ok_and(|(stored, _)| stored.identity == self.record.identity)
        };
        if let Some(name) = self
            .path
            .strip_prefix(&self.protocol.folder)
            .ok()
            .filter(|_| self.path.is_file() && !is_own())
        {
            set_aside(&self.protocol.folder, &[name.to_owned()])?;
        }
        Ok(())
    }

    fn cannot_resume<E>(&self, cause: Cause) -> Error<E> {
        Error::Resume { path: self.path.clone(), cause: cause.to_string() }
    }

    fn resume<E>(&mut self, session: &mut Session<E>) -> Result<(), Error<E>> {
        let (stored, [model, optimizer]) =
            run_file::load(&self.path).map_err(|cause| self.cannot_resume(cause))?;
        if stored.identity != self.record.identity {
            let cause =
                format!("it was run with [{}], not [{}]", stored.identity, self.record.identity);
            return Err(self.cannot_resume(cause.into()));
        }
        self.record = stored;
        if self.record.is_finished {
            return Ok(());
        }
        let loaded = match self.record.spent_before {
            Some(_) => self.equip(session).map(|()| session.0.load(&optimizer))?,
            None => {
                let Record { ref run, is_in_fit, .. } = self.record;
                let spent = (run.evaluations, run.seconds);
                migrations::resume(session, [&model, &optimizer], spent, is_in_fit, |before| {
                    self.record.spent_before = Some(before);
                    (self.optimizer(), self.setting())
                })
            }
        };
        loaded.map_err(|cause| self.cannot_resume(cause))
    }

    /// What is spent, what a step costs, and the budget, in the budget's unit.
    fn spending(&self) -> [f64; 3] {
        let run = &self.record.run;
        match self.protocol.budget {
            // The first step's cost is not known yet.
            Budget::Seconds(seconds) => [run.seconds, seconds / 1000.0, seconds],
            _ => [run.evaluations as f64, 1.0, self.evaluations as f64],
        }
    }

    fn share(&self) -> f64 {
        let [spent, _, budget] = self.spending();
        spent / budget
    }

    fn train<E>(&mut self, session: &mut Session<E>, progress: &Progress) -> Result<(), Error<E>> {
        let ranks = &self.protocol.ranks;
        let mut measured =
            if self.record.curve.is_empty() { self.measure(session, false) } else { Ok(()) };
        let mut last_save = Instant::now();
        loop {
            let (spent, evaluations) = (self.spending()[0], self.record.run.evaluations);
            let is_over = self.step(session)?;
            progress.advance_to(self.share().min(1.0));
            if is_over {
                break;
            }
            measured = measured.and_then(|()| self.sample(session, spent, evaluations));

            // One message a step tells the ranks of anything that needs them all.
            let interrupt = self.protocol.interrupt.as_ref();
            let is_interrupted = interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed));
            if ranks.any(
                is_interrupted || measured.is_err() || last_save.elapsed() > CHECKPOINT_INTERVAL,
            ) {
                measured = Ok(ranks.agree(measured.and_then(|()| self.save(session)))?);
                last_save = Instant::now();
                if ranks.any(is_interrupted) {
                    return Err(Error::Interrupted);
                }
            }
        }
        ranks.agree(measured)
    }

    /// Takes a step, counts it, and says whether the run has ended.
    fn step<E>(&mut self, session: &mut Session<E>) -> Result<bool, Error<E>> {
        let [spent, _, budget] = self.spending();
        if (self.end_of_stage()..budget).contains(&spent) {
            let run = &self.record.run;
            (self.record.is_in_fit, self.record.spent_before) =
                (true, Some((run.evaluations, run.seconds)));
            self.equip(session)?;
        }
        let batch = match self.protocol.loss {
            Loss::Fixed => 0,
            Loss::Redrawn(period) if self.optimizer().has_line_search() => {
                self.record.run.evaluations / period
            }
            Loss::Redrawn(_) | Loss::Batches => self.record.run.steps,
        };
        let clock = Instant::now();
        let Turn { evaluations, step, is_over } = session.0.step(batch);
        let (seconds, record) = (clock.elapsed().as_secs_f64(), &mut self.record);
        let is_timed = matches!(self.protocol.budget, Budget::Seconds(_));
        record.run.seconds +=
            if is_timed { self.protocol.ranks.of_first(seconds) } else { seconds };
        record.run.evaluations += evaluations;
        let step = match step {
            Ok(Some(step)) => step,
            Ok(None) => return Ok(is_over),
            Err(error) => return self.end_with(error).map(|()| true),
        };
        record.first_loss = record.first_loss.or((record.run.steps == 0).then_some(step.loss));
        record.run.steps += 1;
        record.metric_resets += step.metric_resets;
        record.curvature_steps += usize::from(step.curvature == Curvature::Kept);
        record.recent_losses.push(step.loss);
        Ok(is_over || (self.protocol.loss == Loss::Fixed && step.outcome.is_some()))
    }

    /// A divergence ends the run. Any other error ends the race.
    fn end_with<E>(&mut self, error: nltgcr_core::Error<E>) -> Result<(), Error<E>> {
        use nltgcr_core::Error as StepError;
        match error {
            StepError::Closure(own) => Err(Error::Closure(own)),
            StepError::NonFinite(_) => {
                self.record.run.status = DIVERGED.to_owned();
                Ok(())
            }
            StepError::Input(cause) => Err(self.refusal(cause)),
            StepError::Rank { cause: Some(cause), .. } => self.end_with(*cause),
            _ => Err(Error::OtherRank),
        }
    }

    /// Records whatever has fallen due since so much was spent, in so many evaluations.
    fn sample<E>(
        &mut self,
        session: &mut Session<E>,
        before: f64,
        evaluations: usize,
    ) -> Result<(), Error<E>> {
        let ([spent, _, budget], measurements) = (self.spending(), self.protocol.measurements);
        let is_due = |count: usize| {
            let [then, now] = [before, spent].map(|spent| (spent * count as f64 / budget).floor());
            now > then && spent < budget
        };
        let is_early = spent * (EARLY_GROWTH - 1.0) < budget / measurements as f64;
        let [then, now] = [evaluations, self.record.run.evaluations]
            .map(|evaluations| (evaluations as f64).log(EARLY_GROWTH).floor());
        if is_due(measurements) || (self.protocol.measures_early && is_early && now > then) {
            self.measure(session, false)?;
        } else if is_due(LOSS_SAMPLES) {
            self.record.push_sample(Metrics::default());
        }
        Ok(())
    }

    /// Adds a measurement to the curve, and draws the model if the run may be judged by it.
    fn measure<E>(&mut self, session: &mut Session<E>, is_last: bool) -> Result<(), Error<E>> {
        let (protocol, record) = (self.protocol, &mut self.record);
        if !protocol.ranks.is_first() {
            record.push_sample(Metrics::default());
            return Ok(());
        }
        let metrics = session.0.measure(is_last).map_err(Error::Closure)?;
        if is_last && metrics.get(protocol.selector).is_none() {
            record.run.status = DIVERGED.to_owned();
            return Ok(());
        }
        if is_last {
            record.run.metrics = metrics.clone();
        }
        record.push_sample(metrics);
        let is_best = || record.best(protocol.selector) == Some(record.curve.len() - 1);
        let is_judged = if protocol.keeps_best { is_best() } else { is_last };
        if is_judged {
            record.drawing = session.0.drawing().finite();
        }
        Ok(())
    }

    fn save<E>(&self, session: &Session<E>) -> Result<(), Error<E>> {
        let failure = |cause| FileError::on("write", &self.path)(std::io::Error::other(cause));
        if let Some(checkpoint) = session.0.save().map_err(failure)? {
            run_file::save(&self.path, &self.record, [&[], &checkpoint])?;
        }
        Ok(())
    }

    fn conclude<E>(&mut self, session: &mut Session<E>) -> Result<(), Error<E>> {
        if !self.record.run.has_diverged() {
            self.measure(session, true)?;
        }
        self.record.is_in_terms = !session.0.report().terms.is_empty();
        let Record { run, curvature_steps, metric_resets, .. } = &mut self.record;
        let counts = Metrics::default()
            .with("probe_share", 1.0 - run.steps as f64 / run.evaluations as f64)
            .with("curvature_steps", *curvature_steps as f64);
        run.metrics.extend(counts);
        if matches!(self.contender.optimizer, Optimizer::Fit(_)) {
            run.metrics.set("metric_resets", Some(*metric_resets as f64));
            run.metrics.set(CHOSEN_RATE, session.0.report().rate);
        }
        Ok(())
    }
}
