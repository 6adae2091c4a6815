//! A comparison on a user's own model.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::contender::Contender;
use crate::error::{Error, require};
use crate::race::plan;
use crate::race::protocol::{Budget, Loss, Protocol};
use crate::report::results::Results;
use crate::task::{Task, VALIDATION_ACCURACY};

/// A race between optimizers on a [`Task`].
///
/// Each gets the same first weights, batches and budget. Each rate is tuned on validation data, and
/// the verdict comes from other seeds. A run counts at its best validation result, as under early
/// stopping.
#[derive(Clone, Debug)]
#[must_use]
pub struct Comparison {
    title: String,
    /// They replace the default ones.
    chosen: Option<Vec<Contender>>,
    protocol: Protocol,
}

impl Comparison {
    /// A race of AdamW, Muon and SOAP, with `fit` and L-BFGS if the loss is fixed. Its report and its
    /// run files go into this folder. Whatever else is in their way moves to its subfolder `earlier`.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        let mut protocol = Protocol::new(folder);
        (protocol.tuning_seeds, protocol.measurements, protocol.keeps_best) = (2, 50, true);
        Self { title: "A comparison of optimizers".to_owned(), chosen: None, protocol }
    }

    /// The report's heading.
    pub fn with_title(self, title: impl Into<String>) -> Self {
        Self { title: title.into(), ..self }
    }

    /// The evaluations of the loss that each run may spend. The default is 1,000.
    pub fn with_budget(mut self, evaluations: usize) -> Self {
        self.protocol.budget = Budget::Evaluations(evaluations);
        self
    }

    /// Gives each run this much time, in place of a budget of evaluations.
    pub fn with_time_limit(mut self, time: Duration) -> Self {
        self.protocol.budget = Budget::Seconds(time.as_secs_f64());
        self
    }

    /// How many seeds the verdict is on. The default is 5.
    pub fn with_seeds(mut self, count: u16) -> Self {
        self.protocol.seeds = 0..count.into();
        self
    }

    /// How many other seeds each rate is tried on. The default is 2, and 0 turns tuning off.
    pub fn with_tuning_seeds(mut self, count: u16) -> Self {
        self.protocol.tuning_seeds = count.into();
        self
    }

    /// How many times in a run the model is validated. The default is 50. On a fixed loss there are
    /// some 25 more near the start.
    pub fn with_validations(mut self, count: usize) -> Self {
        self.protocol.measurements = count;
        self
    }

    /// Adds a contender.
    pub fn with(mut self, contender: Contender) -> Self {
        self.protocol.contenders.push(contender);
        self
    }

    /// Races these in place of the default ones.
    pub fn with_only(self, contenders: impl IntoIterator<Item = Contender>) -> Self {
        Self { chosen: Some(contenders.into_iter().collect()), ..self }
    }

    /// Keeps the finished runs in the folder, and continues an interrupted one. Run files of other
    /// settings are refused, and so are those of a model that starts from another training loss or
    /// validation result. A change inside an optimizer of your own cannot be seen: rename it.
    pub fn with_resume(mut self, resumes: bool) -> Self {
        self.protocol.resumes = resumes;
        self
    }

    /// Whether to show the progress and the time left on standard error. The default is to.
    pub fn with_progress(mut self, shows_progress: bool) -> Self {
        self.protocol.shows_progress = shows_progress;
        self
    }

    /// Once this flag is raised, as by your Ctrl-C handler, the run saves itself and the race ends.
    /// Without it, a run that is killed loses at most its last minute.
    pub fn with_interrupt(mut self, flag: Arc<AtomicBool>) -> Self {
        self.protocol.interrupt = Some(flag);
        self
    }

    /// Runs the race, and writes `report.html` and its other files.
    pub fn run<O: Clone, E>(&self, task: &Task<O, E>) -> Result<Results, Error<E>> {
        let mut contenders = self.chosen.clone().unwrap_or_else(|| default_contenders(task.loss));
        contenders.extend(self.protocol.contenders.iter().cloned());
        contenders.extend(task.own.iter().map(|(contender, _)| contender.clone()));
        let protocol = Protocol {
            identity: format!("{}, {} validations", identity(task)?, self.protocol.measurements),
            contenders,
            loss: task.loss,
            measures_early: task.loss != Loss::Batches,
            headline: task.metric,
            selector: task.metric,
            peer: ("adamw", task.metric),
            backend: task.backend.clone(),
            ..self.protocol.clone()
        };
        let mut results = Results::new("comparison", &self.title);
        plan::run(&protocol, &mut results, &|seed| task.open(seed))?;
        results.write_with_note(&protocol.folder)?;
        Ok(results)
    }
}

fn default_contenders(loss: Loss) -> Vec<Contender> {
    let mut contenders =
        vec![Contender::adamw(), Contender::muon(), Contender::soap(), Contender::fit()];
    contenders.extend((loss != Loss::Batches).then(Contender::lbfgs));
    contenders
}

/// The first training loss and validation result stand for the model and the data, which have no names.
fn identity<O: Clone, E>(task: &Task<O, E>) -> Result<String, Error<E>> {
    let mut session = task.open(0).map_err(Error::Closure)?.0;
    let metrics = session.measure(false).map_err(Error::Closure)?;
    let first = metrics.get(task.metric).unwrap_or(f64::NAN);
    require(first.is_finite(), || {
        "the untrained model's validation result is not finite; check the data".to_owned()
    })?;
    let is_in_range = task.metric != VALIDATION_ACCURACY || (0.0..=1.0).contains(&first);
    require(is_in_range, || format!("an accuracy is from 0 to 1, and the first one is {first}"))?;
    let (loss, Task { backend, metric, .. }) =
        (session.first_loss().map_err(Error::Closure)?, task);
    Ok(format!("{:?} on {backend}, first loss {loss:.4e}, first {metric} {first:.4e}", task.loss))
}
