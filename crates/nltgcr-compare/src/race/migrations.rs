//! Opens the runs that the releases up to cd2825c stored.
//!
//! They kept the budget themselves, and saved a bare optimizer beside its model, or a `Fit` that had
//! the whole budget even as a second stage. Their Muon took every matrix, which the record's default
//! keeps for the rest of such a run.

use super::session::{Session, Setting};
use crate::contender::Optimizer;
use crate::error::Cause;

/// An optimizer's settings as those releases wrote them, if it uses none that came later.
pub fn settings_text(optimizer: &Optimizer) -> String {
    let later = [
        ", is_budget_given: Given(true)",
        ", is_budget_given: Given(false)",
        ", epochs: None, rate: None, soap: None",
        ", gauss_newton: true, gauss_newton_memory: 536870912",
    ];
    later.iter().fold(format!("{optimizer:?}"), |text, field| text.replace(field, ""))
}

/// Goes on from a run that has spent these evaluations and seconds. `stage` takes what was spent before
/// its `Fit` began, and gives the optimizer and the setting that go with that.
pub fn resume<E>(
    Session(session): &mut Session<E>,
    bytes: [&[u8]; 2],
    (evaluations, seconds): (usize, f64),
    is_in_fit: bool,
    mut stage: impl FnMut((usize, f64)) -> (Optimizer, Setting),
) -> Result<(), Cause> {
    if !is_in_fit {
        let (optimizer, setting) = stage((evaluations, seconds));
        return session.equip_from(optimizer, &setting, bytes);
    }
    // Only the `Fit` knows how much of the run was its own.
    let mut load = |spent_before| -> Result<_, Cause> {
        let (optimizer, setting) = stage(spent_before);
        session.equip(optimizer, &setting)?;
        session.load(bytes[1]).map(|()| session.report().evaluations)
    };
    let earlier = evaluations.saturating_sub(load((0, 0.0))?);
    load((earlier, seconds * earlier as f64 / evaluations.max(1) as f64)).map(drop)
}
