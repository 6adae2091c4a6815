//! Which runs a race has, and their order.

use std::ops::Range;

use super::checks::check;
use super::progress::Progress;
use super::protocol::Protocol;
use super::record::{Drawing, Record};
use super::run_file;
use super::runner::Runner;
use super::session::Session;
use super::tuning::{FIRST_RATES, tune};
use crate::contender::Contender;
use crate::error::{Error, FileError};
use crate::report::results::Results;
use crate::summary::{self, group::Group};

/// Runs every contender, and adds the runs, the verdict, the tables and the figures to `results`.
///
/// `open` gives a fresh session for a seed. Returns each contender's name and drawing, from the
/// first seed at its best rate.
pub fn run<'a, E>(
    protocol: &Protocol,
    results: &mut Results,
    open: &dyn Fn(u64) -> Result<Session<'a, E>, E>,
) -> Result<Vec<(String, Drawing)>, Error<E>> {
    check(protocol)?;
    let (ranks, seeds) = (&protocol.ranks, &protocol.seeds);
    let open = |seed| ranks.agree(open(seed).map_err(Error::Closure));
    let mut first = open(seeds.start)?;
    for contender in &protocol.contenders {
        Runner::new(protocol, contender, contender.rate, seeds.start).equip(&mut first)?;
    }
    let framework = first.0.framework();
    drop(first);
    let folder = run_file::folder(&protocol.folder);
    let created = std::fs::create_dir_all(&folder).map_err(FileError::on("create", &folder));
    ranks.agree(created.map_err(Error::File))?;

    let progress = Progress::new(count_runs(protocol), protocol.shows_progress && ranks.is_first());
    let run_seeds = |contender: &Contender, rate: f64, seeds: Range<u64>| {
        let run = |seed| Runner::new(protocol, contender, rate, seed).run(open(seed)?, &progress);
        seeds.map(run).collect::<Result<Vec<Record>, Error<E>>>()
    };
    let (mut tuning, mut finished) = (Vec::new(), Vec::new());
    for contender in &protocol.contenders {
        let mut rates = given_rates(contender);
        if protocol.is_tuned(contender) {
            let mut grid: Vec<Vec<Record>> = Vec::new();
            rates = vec![tune(contender.rate, |rate| {
                progress.add_runs(if grid.len() < FIRST_RATES { 0 } else { protocol.tuning_seeds });
                let records = run_seeds(contender, rate, protocol.seeds_for_tuning())?;
                let score = tuning_score(Group { records: &records }, protocol);
                grid.push(records);
                Ok::<_, Error<E>>(ranks.of_first(score))
            })?];
            tuning.extend(grid.into_iter().flatten());
        }
        for rate in rates {
            finished.extend(run_seeds(contender, rate, seeds.clone())?);
        }
    }
    drop(progress);
    Ok(summary::add(results, protocol, framework, finished, tuning))
}

/// Rates that only do harm would all tie at the first weights' result, so they count as diverged.
fn tuning_score(runs: Group, protocol: &Protocol) -> f64 {
    let is_too_high = protocol.keeps_best && runs.has_only_worsened(protocol.selector);
    if is_too_high { f64::INFINITY } else { runs.score(protocol.selector) }
}

/// In ascending order.
fn given_rates(contender: &Contender) -> Vec<f64> {
    let mut rates = contender.rates.clone();
    rates.sort_by(f64::total_cmp);
    rates.dedup();
    if rates.is_empty() { vec![contender.rate] } else { rates }
}

/// If no grid widens.
fn count_runs(protocol: &Protocol) -> usize {
    let runs = |contender: &Contender| {
        let grid = if protocol.is_tuned(contender) { FIRST_RATES } else { 0 };
        grid * protocol.tuning_seeds + given_rates(contender).len() * protocol.seeds.clone().count()
    };
    protocol.contenders.iter().map(runs).sum()
}
