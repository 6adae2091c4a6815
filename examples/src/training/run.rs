//! One run: its loop, its progress bar, and the file that lets it resume.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use nltgcr_core::{Curvature, Error};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::rates::MUON_MOMENTUM;
use super::{Allowance, Budget, Protocol, Session, Start};
use crate::cli::{Choice, Training};
use crate::optimizers::Inner;
use crate::output::{Metrics, Run, Sample, write_file};
use crate::ranks::Ranks;

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(60);
/// How many times in a run the mean of the recent batch losses is recorded.
const LOSS_SAMPLES: usize = 60;
const MAGIC: &[u8] = b"nltgcr run 1\n";

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// The user stopped a training run.
#[derive(Debug, thiserror::Error)]
#[error("interrupted; the run is saved, and the same command with --resume continues it")]
pub struct Interrupted;

/// A run so far. The strings here, in [`Run`] and in [`Sample`] are the names in users' run files,
/// and never change.
#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    /// The settings that it was made with.
    #[serde(rename = "identity")]
    identity: String,
    #[serde(rename = "is_finished")]
    is_finished: bool,
    #[serde(rename = "run")]
    pub run: Run,
    #[serde(rename = "curve")]
    pub curve: Vec<Sample>,
    #[serde(rename = "drawing")]
    pub drawing: Vec<(f64, f64)>,
    #[serde(rename = "curvature_steps")]
    curvature_steps: usize,
    #[serde(rename = "recent_losses")]
    recent_losses: Vec<f64>,
    #[serde(rename = "metric_resets", default)]
    metric_resets: usize,
}

pub struct Runner<'a> {
    protocol: &'a Protocol,
    options: &'a Training,
    folder: PathBuf,
    ranks: &'a Ranks,
    bar: ProgressBar,
}

impl<'a> Runner<'a> {
    pub fn new(
        protocol: &'a Protocol,
        options: &'a Training,
        folder: &Path,
        ranks: &'a Ranks,
        plan: &[(Choice, f64, u64)],
    ) -> Result<Self> {
        let folder = folder.join("runs");
        ranks.agree(
            std::fs::create_dir_all(&folder)
                .with_context(|| format!("cannot create {}", folder.display())),
        )?;
        // It fails only if a handler is already in place. A second Ctrl-C does not wait.
        let _ = ctrlc::set_handler(|| {
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                std::process::exit(130);
            }
        });
        let bar = if ranks.is_first() { ProgressBar::no_length() } else { ProgressBar::hidden() };
        bar.set_style(ProgressStyle::with_template(
            "{msg:44} {wide_bar} {percent:>3}%  {eta} left",
        )?);
        let runner = Self { protocol, options, folder, ranks, bar };
        runner.bar.set_length(plan.iter().map(|&(choice, ..)| runner.budget(choice) as u64).sum());
        Ok(runner)
    }

    /// A budget of steps leaves room for the probes that come at a fixed period.
    fn budget(&self, choice: Choice) -> usize {
        self.options.common.budget.unwrap_or(match self.protocol.budget {
            Budget::Evaluations(evaluations) => evaluations,
            Budget::Steps(steps) => match choice {
                Choice::Nltgcr => 2 * steps,
                Choice::Adahessian => steps + steps.div_ceil(self.protocol.adahessian_period),
                _ => steps,
            },
        })
    }

    pub fn run(
        &self,
        start: &Start,
        rate: f64,
        open: &dyn Fn(&Start) -> Result<Box<dyn Session>>,
    ) -> Result<Record> {
        let (name, seed, budget) = (start.choice.name(), start.seed, self.budget(start.choice));
        let rank = if self.ranks.is_first() {
            String::new()
        } else {
            format!("-rank{}", self.ranks.rank())
        };
        let path = self.folder.join(format!("{name}-lr{rate:e}-seed{seed}{rank}.run"));
        let (options, settings) = (self.options, serde_json::to_string(start.settings)?);
        let mut identity = format!(
            "{}, {:?}, budget {budget}, {} ranks, {settings}",
            self.protocol.identity,
            options.backend,
            self.ranks.size()
        );
        // A file that names no momentum was run with the usual one.
        if start.choice.inner() == Some(Inner::Muon) && start.muon_momentum() != MUON_MOMENTUM {
            identity += &format!(", momentum {}", start.muon_momentum());
        }
        let run = Run {
            optimizer: name.clone(),
            lr: Some(rate),
            seed,
            status: "finished".to_owned(),
            ..Run::default()
        };
        let mut record = Record { identity, run, ..Record::default() };

        let mut session = self.ranks.agree(open(start))?;
        if options.resume {
            let resumed =
                if path.exists() { resume(&path, &mut record, &mut *session) } else { Ok(()) };
            self.ranks.agree(resumed.with_context(|| {
                format!("cannot resume from {}; delete it to run it again", path.display())
            }))?;
            ensure!(
                self.ranks.all_have(record.run.steps),
                "the ranks were saved at different steps; run without --resume"
            );
        }
        let (label, bar_start) = (format!("{name}, rate {rate}, seed {seed}"), self.bar.position());
        self.bar.set_message(label.clone());
        if record.run.steps > 0 {
            self.bar.inc(record.run.evaluations as u64);
            self.bar.reset_eta();
        }
        if !record.is_finished {
            let traffic = self.ranks.watch_traffic();
            self.train(&mut *session, &mut record, (start, rate, budget), &path)?;
            if self.ranks.is_first() {
                self.conclude(&*session, &mut record);
            }
            record.run.metrics.extend(traffic());
            record.is_finished = true;
            self.ranks.agree(save(&path, &record, [&[], &[]]))?;
            if self.bar.is_hidden() && self.ranks.is_first() && record.run.seconds > 10.0 {
                eprintln!(
                    "{label}: {}, {:.0} minutes left",
                    record.run.status,
                    self.bar.eta().as_secs_f64() / 60.0
                );
            }
        }
        self.bar.set_position(bar_start + budget as u64);
        Ok(record)
    }

    fn train(
        &self,
        session: &mut dyn Session,
        record: &mut Record,
        (start, rate, budget): (&Start, f64, usize),
        path: &Path,
    ) -> Result<()> {
        if record.curve.is_empty() && self.ranks.is_first() {
            record.curve.push(Sample { metrics: session.measure(false), ..Sample::default() });
        }
        let mut last_save = Instant::now();
        while record.run.evaluations < budget {
            let (spent, run) = (record.run.evaluations, &mut record.run);
            let (mut allowance, clock) = (Allowance { left: budget - spent }, Instant::now());
            let result =
                session.step(start.schedule(spent, budget) * rate, run.steps, &mut allowance);
            run.seconds += clock.elapsed().as_secs_f64();
            run.evaluations = budget - allowance.left;
            self.bar.inc((run.evaluations - spent) as u64);
            let step = match result {
                Ok(step) => step,
                Err(Error::NonFinite(_)) => {
                    run.status = "diverged".to_owned();
                    break;
                }
                Err(Error::Closure(_)) => break,
                Err(Error::Rank { cause: Some(cause), .. })
                    if matches!(*cause, Error::Closure(_)) =>
                {
                    break;
                }
                Err(Error::Rank { cause: Some(cause), .. }) => bail!(cause),
                Err(error) => bail!(error),
            };
            run.steps += 1;
            record.metric_resets += step.metric_resets;
            if step.outcome.is_some() && self.protocol.is_fixed {
                break;
            }
            record.curvature_steps += usize::from(step.curvature == Curvature::Kept);
            record.recent_losses.push(step.loss);
            self.sample(session, record, spent, budget);

            let is_interrupted = INTERRUPTED.load(Ordering::Relaxed);
            if self.ranks.any(is_interrupted || last_save.elapsed() > CHECKPOINT_INTERVAL) {
                let saved = session.save().and_then(|state| {
                    state.map_or(Ok(()), |[model, optimizer]| {
                        save(path, record, [&model, &optimizer])
                    })
                });
                self.ranks.agree(saved)?;
                last_save = Instant::now();
                ensure!(!self.ranks.any(is_interrupted), Interrupted);
            }
        }
        Ok(())
    }

    /// Records whatever has fallen due since `spent` evaluations.
    fn sample(&self, session: &dyn Session, record: &mut Record, spent: usize, budget: usize) {
        let run = &record.run;
        let is_due = |count: usize| {
            run.evaluations * count / budget > spent * count / budget && run.evaluations < budget
        };
        let measures = is_due(self.protocol.measurements) && self.ranks.is_first();
        if measures || is_due(LOSS_SAMPLES) {
            let metrics = if measures { session.measure(false) } else { Metrics::default() };
            record.push_sample(metrics);
        }
    }

    fn conclude(&self, session: &dyn Session, record: &mut Record) {
        let selector = self.protocol.selector;
        if record.run.status != "diverged" {
            let last = session.measure(true);
            if last.get(selector).is_some() {
                record.drawing = session
                    .drawing()
                    .into_iter()
                    .filter(|(x, y)| x.is_finite() && y.is_finite())
                    .collect();
                record.run.metrics = last.clone();
                record.push_sample(last);
            } else {
                record.run.status = "diverged".to_owned();
            }
        }
        if self.protocol.keeps_best && record.run.status != "diverged" {
            let scored = record
                .curve
                .iter()
                .rev()
                .filter_map(|sample| Some((sample.metrics.get(selector)?, sample)));
            if let Some((_, best)) = scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
                let pick = |metrics: Metrics, name| {
                    metrics.with(name, best.metrics.get(name).unwrap_or(f64::NAN))
                };
                record.run.metrics = [selector, self.protocol.headline]
                    .into_iter()
                    .fold(record.run.metrics.clone(), pick);
            }
        }
        let run = &mut record.run;
        let extra = 1.0 - run.steps as f64 / run.evaluations as f64;
        run.metrics.extend(
            Metrics::default()
                .with("probe_share", extra)
                .with("curvature_steps", record.curvature_steps as f64),
        );
        if run.optimizer.starts_with("kron-") {
            run.metrics
                .extend(Metrics::default().with("metric_resets", record.metric_resets as f64));
        }
    }
}

impl Drop for Runner<'_> {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

impl Record {
    fn push_sample(&mut self, metrics: Metrics) {
        let count = self.recent_losses.len() as f64;
        let metrics = metrics.with("batch_loss", self.recent_losses.drain(..).sum::<f64>() / count);
        let Run { steps, evaluations, seconds, .. } = self.run;
        self.curve.push(Sample { step: steps, evaluations, seconds, metrics });
    }
}

/// The magic, a SHA-256 of the rest, and then the record, the model and the optimizer, each
/// after its length. One file, so that the three are always of the same step.
fn save(path: &Path, record: &Record, [model, optimizer]: [&[u8]; 2]) -> Result<()> {
    let mut body = Vec::new();
    for part in [serde_json::to_vec(record)?.as_slice(), model, optimizer] {
        body.extend((part.len() as u64).to_le_bytes());
        body.extend(part);
    }
    write_file(path, &[MAGIC, &Sha256::digest(&body), &body].concat())
}

fn resume(path: &Path, record: &mut Record, session: &mut dyn Session) -> Result<()> {
    let bytes = std::fs::read(path)?;
    let rest = bytes.strip_prefix(MAGIC).context("it is not a run file of this release")?;
    let (digest, mut body) = rest.split_at_checked(32).context("it is truncated")?;
    ensure!(Sha256::digest(body)[..] == *digest, "it is truncated or corrupt");
    let mut next = || {
        let length = u64::from_le_bytes(*body.split_off(..8)?.first_chunk()?);
        body.split_off(..usize::try_from(length).ok()?)
    };
    let (Some(stored), Some(model), Some(optimizer)) = (next(), next(), next()) else {
        bail!("it is malformed")
    };
    let stored: Record = serde_json::from_slice(stored)?;
    ensure!(
        stored.identity == record.identity,
        "it was run with [{}], not [{}]",
        stored.identity,
        record.identity
    );
    if !stored.is_finished {
        session.load(model, optimizer)?;
    }
    *record = stored;
    Ok(())
}
