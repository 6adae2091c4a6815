//! Compares optimizers on a task, through `nltgcr-compare`.

pub mod burn_session;
mod contenders;
mod drawings;
mod random;
pub mod rates;
mod setup;
#[cfg(feature = "tch")]
pub mod tch_session;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::{Result, anyhow};
pub use drawings::Drawings;
use nltgcr_compare::race::{self, Budget};
use nltgcr_compare::{Error, Results};
pub use random::{Stream, random};
pub use setup::{EXACT_BUDGET, Setup};

use crate::cli::{Choice, Training};
use crate::ranks::Ranks;

/// The seeds on which `--tune` tries each rate.
const TUNING_SEEDS: usize = 2;

/// Raised by Ctrl-C. A second one does not wait.
static INTERRUPT: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    // It fails only if a handler is already in place.
    let _ = ctrlc::set_handler(|| {
        if INTERRUPT.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
    });
    Arc::default()
});

/// The user stopped a training run.
#[derive(Debug, thiserror::Error)]
#[error("interrupted; the run is saved, and the same command with --resume continues it")]
pub struct Interrupted;

/// One seed's model and data.
pub type Session = race::Session<'static, anyhow::Error>;

/// Runs every optimizer, rate and seed into `results`. `open` takes the seed.
pub fn compare(
    results: &mut Results,
    setup: &Setup,
    options: &Training,
    (folder, ranks): (&Path, &Ranks),
    open: &dyn Fn(u64) -> Result<Session>,
) -> Result<Drawings> {
    let mut protocol = setup.protocol.clone();
    let choices = Choice::or_defaults(&options.optimizer, &setup.optimizers).into_iter();
    protocol.contenders = choices
        .map(|choice| contenders::contender(choice, setup, options))
        .collect::<Result<_>>()?;
    protocol.seeds = options.common.seeds(protocol.seeds.count());
    protocol.tuning_seeds = if options.tune { TUNING_SEEDS } else { 0 };
    protocol.budget = options.common.budget.map_or(protocol.budget, Budget::Evaluations);
    protocol.budget = options.seconds.map_or(protocol.budget, Budget::Seconds);
    protocol.identity += &format!(", {:?}", options.backend);
    protocol.backend = format!("{:?}", options.backend).to_lowercase();
    (protocol.folder, protocol.resumes) = (folder.to_owned(), options.resume);
    (protocol.ranks, protocol.interrupt) = (race::Ranks::clone(ranks), Some(INTERRUPT.clone()));

    let drawings = race::run(&protocol, results, open).map_err(|error| match error {
        Error::Closure(own) => own,
        Error::Interrupted => Interrupted.into(),
        other => anyhow!(other),
    })?;
    Ok(Drawings::new(drawings, results))
}
