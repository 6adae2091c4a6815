//! Opens the runs that the releases up to cd2825c stored.
//!
//! They kept the budget themselves, and saved a bare optimizer beside its model, or a `Fit` that had
//! the whole budget even as a second stage. Their Muon took every matrix, which the record's default
//! keeps for the rest of such a run.

use super::runner::Runner;
use super::session::Session;
use crate::contender::Optimizer;
use crate::error::Cause;

/// An optimizer's settings as those releases wrote them, if it uses none that came later.
pub fn settings_text(optimizer: &Optimizer) -> String {
    let later = [
        ", is_budget_given: Given(true)",
        ", is_budget_given: Given(false)",
        ", epochs: None, rate: None, soap: None",
    ];
    later.iter().fold(format!("{optimizer:?}"), |text, field| text.replace(field, ""))
}

pub fn resume<E>(
    runner: &mut Runner,
    session: &mut Session<E>,
    bytes: [&[u8]; 2],
) -> Result<(), Cause> {
    let (session, run) = (&mut session.0, &runner.record.run);
    let (evaluations, seconds) = (run.evaluations, run.seconds);
    if !runner.record.is_in_fit {
        runner.record.spent_before = Some((evaluations, seconds));
        return session.equip_from(runner.optimizer(), &runner.setting(), bytes);
    }
    // Only the `Fit` knows how much of the run was its own.
    let mut load = |runner: &Runner| -> Result<_, Cause> {
        session.equip(runner.optimizer(), &runner.setting())?;
        session.load(bytes[1]).map(|()| session.report().evaluations)
    };
    let earlier = evaluations.saturating_sub(load(runner)?);
    runner.record.spent_before =
        Some((earlier, seconds * earlier as f64 / evaluations.max(1) as f64));
    load(runner).map(drop)
}
