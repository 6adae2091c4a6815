//! One step of a `Fit`: the checkpoint and new points, around what `run` does on them.

use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::config::FitConfig;
use super::error::FitError;
use super::file::{self, Closures};
use super::history::History;
use super::redraw::{Generator, Redraw};
use super::report::FitReport;
use super::run::Run;
use super::snapshot::Snapshot;
use super::state::State;
use crate::base::error::InputError;
use crate::base::outcome::Outcome;
use crate::base::peers::Peers;
use crate::base::settings;
use crate::checkpoint::{CheckpointError, load_file, save_file};
use crate::train::model::{Conditions, Model, Work};
use crate::train::rule::Rule;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

/// An adapter's [`Loss`](crate::adapter::Loss), whose closure is also given the present points.
pub type LossOnPoints<'a, M, P, E> = &'a mut dyn FnMut(
    &mut M,
    &P,
    Conditions,
    Work<<M as Model>::Weights, E>,
) -> Result<(), InputError>;

/// The trainer behind each adapter's `Fit`, which documents these methods. It trains any [`Model`]
/// with weights `V` that shows closures a `View`, on points `P`.
pub struct Fit<'a, V, View: ?Sized, P = ()> {
    redraw: Option<Redraw<'a, View, P>>,
    /// `None` until they are drawn.
    points: Option<P>,
    run: Run<'a, V, View>,
}

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<'a, V: Weights, View: ?Sized> Fit<'a, V, View> {
    /// `new_trainer` is `Trainer::new`, behind a function of the adapter's that is not generic.
    pub fn new(config: FitConfig, new_trainer: fn(Rule) -> Trainer<V>) -> Self {
        Self {
            redraw: None,
            points: Some(()),
            run: Run::new(config, new_trainer(config.rule().into())),
        }
    }

    pub fn redraw<P>(
        self,
        period: usize,
        draw: impl FnMut(&View, &mut Generator) -> P + 'a,
    ) -> Fit<'a, V, View, P> {
        Fit { redraw: Some(Redraw { period, draw: Box::new(draw) }), points: None, run: self.run }
    }
}

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<'a, V: Weights, View: ?Sized, P> Fit<'a, V, View, P> {
    pub fn validate(mut self, validation: impl FnMut(&View) -> f64 + 'a) -> Self {
        self.run.validation = Some(Box::new(validation));
        self
    }

    pub fn observe(
        mut self,
        observer: impl FnMut(&View, &FitReport) -> ControlFlow<()> + 'a,
    ) -> Self {
        self.run.observer = Some(Box::new(observer));
        self
    }

    pub fn checkpoint(mut self, path: PathBuf) -> Self {
        self.run.checkpoint = Some(path);
        self
    }

    #[cfg(feature = "progress")]
    pub fn progress(mut self) -> Self {
        self.run.bar = Some(super::progress::Bar::new());
        self
    }

    pub fn with_peers(mut self, peers: Arc<dyn Peers>) -> Self {
        self.run.trainer.peers = Some(peers);
        self
    }

    pub fn report(&self) -> FitReport {
        self.run.state.report
    }

    pub fn history(&self) -> &History {
        &self.run.state.history
    }

    pub fn extend(&mut self, evaluations: usize) {
        self.run.extension = Some(self.run.extension.unwrap_or(0).saturating_add(evaluations));
    }

    pub fn loss_changed(&mut self) {
        self.run.trainer.loss_changed();
        // Whatever ended the run need hold no longer.
        let State { report, extended_at, .. } = &mut self.run.state;
        if report.outcome.is_some() {
            (report.outcome, *extended_at) = (Some(Outcome::Stopped), report.evaluations);
        }
        report.loss = f64::NAN;
    }

    pub fn save_to<M>(&self, writer: impl Write, model: &M) -> Result<(), CheckpointError>
    where
        M: Model<Weights = V, View = View>,
    {
        file::save(writer, (&self.run.state, self.closures()), &self.run.trainer, model)
    }

    pub fn load_from<M>(&mut self, reader: impl Read, model: &mut M) -> Result<(), CheckpointError>
    where
        M: Model<Weights = V, View = View>,
    {
        self.run.state = file::load(reader, self.closures(), &mut self.run.trainer, model)?;
        self.points.take_if(|_| self.redraw.is_some());
        Ok(())
    }

    pub fn step<M, E>(
        &mut self,
        model: &mut M,
        loss: LossOnPoints<M, P, E>,
    ) -> Result<FitReport, FitError<E>>
    where
        M: Model<Weights = V, View = View>,
    {
        self.run.config.check()?;
        settings::at_least_one("period", self.redraw.as_ref().map_or(1, |redraw| redraw.period))?;
        self.resume(model)?;
        if !self.run.reopen(model)? {
            return Ok(self.report());
        }
        self.run.clock = Instant::now();
        self.draw_points(model)?;
        let points = self.points.as_ref().expect("they have just been drawn");
        let loss = &mut |model: &mut M, conditions, work: Work<V, E>| {
            loss(model, points, conditions, work)
        };

        let run = &mut self.run;
        let mut outcome = match run.limit() {
            None => run.train(model, loss, self.redraw.is_some())?,
            reached => reached,
        };
        // Points that are drawn anew cannot be overfitted.
        if let (Some(ending), None) = (outcome, &self.redraw) {
            outcome = run.try_more_decay(model, ending)?;
        }
        if let Some(outcome) = outcome {
            run.finish(model, loss, outcome)?;
        }
        if run.is_stopped_by_observer(model) && outcome.is_none() {
            run.validate_last_step(model)?;
            run.finish(model, loss, Outcome::Stopped)?;
        }
        self.save_if_due(model)?;
        self.run.count_time();
        Ok(self.report())
    }

    fn closures(&self) -> Closures {
        Closures { validates: self.run.validation.is_some(), redraws: self.redraw.is_some() }
    }

    /// Before the first step, loads the checkpoint if there is one.
    fn resume<M>(&mut self, model: &mut M) -> Result<(), CheckpointError>
    where
        M: Model<Weights = V, View = View>,
    {
        let (Some(path), None) = (self.run.checkpoint.clone(), self.run.saved_at) else {
            return Ok(());
        };
        let is_there = self.run.on_any_rank(path.exists());
        let result = match is_there {
            true => load_file(&path, |reader| self.load_from(reader, model)),
            // A path that cannot be written must not cost a run.
            false => self.save_on_first_rank(model),
        };
        self.run.agree(result)?;
        self.run.saved_at = Some(Instant::now());
        Ok(())
    }

    fn save_if_due(
        &mut self,
        model: &impl Model<Weights = V, View = View>,
    ) -> Result<(), CheckpointError> {
        let Some(saved_at) = self.run.saved_at else { return Ok(()) };
        let is_due = self.report().outcome.is_some()
            || saved_at.elapsed() >= self.run.config.checkpoint_period;
        if self.run.on_any_rank(is_due) {
            self.run.agree(self.save_on_first_rank(model))?;
            self.run.saved_at = Some(Instant::now());
        }
        Ok(())
    }

    /// All ranks hold the same weights and optimizer, and one file cannot be of two different steps.
    fn save_on_first_rank(
        &self,
        model: &impl Model<Weights = V, View = View>,
    ) -> Result<(), CheckpointError> {
        let path = self.run.checkpoint.as_ref().filter(|_| self.run.rank() == 0);
        path.map_or(Ok(()), |path| save_file(path, |writer| self.save_to(writer, model)))
    }

    /// Draws new points if they are due, or after a load the ones that the run had.
    fn draw_points(
        &mut self,
        model: &mut impl Model<Weights = V, View = View>,
    ) -> Result<(), InputError> {
        let (Some(redraw), run) = (&mut self.redraw, &mut self.run) else { return Ok(()) };
        let seed = match run.state.seed {
            Some(seed) => seed,
            None => run.shared_seed(model),
        };
        let is_due =
            run.state.report.evaluations >= run.state.next_draw && run.evaluations_left() > 0;
        let (rank, state) = (run.rank() as u64, &mut run.state);
        match &state.snapshots.drawn {
            Some(_) if !is_due && self.points.is_some() => {}
            Some(drawn) if !is_due => {
                let present = Snapshot::of(model)?;
                drawn.restore(model)?;
                self.points = Some(redraw.draw(model, [seed, rank, state.draws]));
                present.restore(model)?;
            }
            _ => {
                state.snapshots.drawn = Some(Snapshot::of(model)?);
                (state.seed, state.draws) = (Some(seed), state.draws + 1);
                state.next_draw = state.report.evaluations.saturating_add(redraw.period);
                self.points = Some(redraw.draw(model, [seed, rank, state.draws]));
                run.trainer.loss_changed();
            }
        }
        Ok(())
    }
}
