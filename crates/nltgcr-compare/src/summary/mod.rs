//! Turns the runs of a race into a verdict, tables and figures.

mod advice;
pub mod arrival;
mod code;
mod config_code;
mod epochs;
mod figures;
pub mod group;
mod optimizer_code;
mod tables;
mod verdict;

use advice::Candidate;
use group::Group;
use verdict::Entry;

use crate::contender::Contender;
use crate::race::protocol::{Budget, Loss, Protocol};
use crate::race::record::{Drawing, Record};
use crate::race::session::Framework;
use crate::report::results::{Results, Standing};
use crate::report::run::Run;

/// Both lists have each contender's runs together, and within those each rate's. Returns each
/// contender's drawing.
pub fn add(
    results: &mut Results,
    protocol: &Protocol,
    framework: Framework,
    records: Vec<Record>,
    tuning: Vec<Record>,
) -> Vec<(String, Drawing)> {
    let grids = Group::grids(&records);
    let best: Vec<Group> =
        grids.iter().filter_map(|grid| Group::best(grid, protocol.selector)).collect();
    let mut ranked: Vec<(Group, &Contender)> =
        best.iter().copied().zip(&protocol.contenders).collect();
    ranked.sort_by(|a, b| a.0.score(protocol.headline).total_cmp(&b.0.score(protocol.headline)));
    let mut tried = Group::grids(&tuning);
    tried.extend(grids.into_iter().filter(|grid| grid.len() > 1));
    let entries = entries(protocol, &ranked);
    add_verdict(results, protocol, &ranked, &entries);
    let (leader, _) = ranked[0];
    let has_result = leader.result(protocol.headline).is_some();
    if has_result && protocol.keeps_best && !leader.has_improved(protocol.selector) {
        let advice = "Check the loss and the validation, or try a larger budget.";
        results.verdict = vec![format!("No optimizer improved on the first weights. {advice}")];
    } else if has_result {
        let (advice, worthy) = advice::advise(&candidates(protocol, &ranked, &entries, &tried));
        results.verdict.extend(advice.into_iter().chain(advice::busy_machine(&ranked, &tuning)));
        let chosen =
            worthy.iter().filter_map(|&name| ranked.iter().find(|(group, _)| group.name() == name));
        let functions = chosen.filter_map(|&(group, contender)| {
            code::to_paste(contender, group, protocol, framework)
        });
        results.code = functions.reduce(|all, next| all + "\n" + &next);
    }

    results.identity.clone_from(&protocol.identity);
    results.notes.push(method(protocol));
    results.tables.push(tables::results(protocol, &best));
    results.tables.extend(arrival::table(protocol, &best));
    if let (Budget::Steps(steps), Some(epoch)) = (protocol.budget, protocol.epoch) {
        results.tables.extend(epochs::tables(protocol.selector, &best, steps, epoch));
    }
    results.figures.extend(figures::curves(protocol, &best, leader.name()));
    if !tried.is_empty() {
        results.best_lr =
            best.iter().map(|group| (group.name().to_owned(), group.rate())).collect();
        results.tables.push(tables::rates(protocol.selector, &tried, &results.best_lr));
        results.figures.push(figures::by_rate(protocol.selector, &tried));
    }

    let drawing = |group: &Group| (group.name().to_owned(), group.records[0].drawing.clone());
    let drawings = best.iter().map(drawing).collect();
    let runs = |records: Vec<Record>| {
        records.into_iter().map(|record| Run { curve: record.curve, ..record.run }).collect()
    };
    (results.runs, results.tuning) = (runs(records), runs(tuning));
    drawings
}

fn entries<'a>(protocol: &Protocol, ranked: &[(Group<'a>, &Contender)]) -> Vec<Entry<'a>> {
    let repeats_one_run = ranked.iter().all(|(group, _)| group.repeats_one_run(protocol.selector));
    let entry = |(group, contender): &(Group<'a>, &Contender)| Entry {
        name: group.name(),
        values: group.values(protocol.headline),
        diverged: group.diverged(),
        is_adam: contender.is_adam(),
        repeats_one_run,
    };
    ranked.iter().map(entry).collect()
}

/// `tried` has the grid of each that ran at several rates.
fn candidates<'a>(
    protocol: &Protocol,
    ranked: &[(Group<'a>, &Contender)],
    entries: &[Entry<'a>],
    tried: &[Vec<Group>],
) -> Vec<Candidate<'a>> {
    let finished = || {
        ranked
            .iter()
            .map(|(group, _)| *group)
            .zip(entries)
            .filter(|(_, entry)| entry.has_result(protocol.headline))
    };
    let adam = finished().find(|(_, entry)| entry.is_adam);
    let candidate = |(group, entry): (Group<'a>, &Entry<'a>)| Candidate {
        name: entry.name,
        is_adam: entry.is_adam,
        is_behind: entry.is_behind(protocol.headline, &entries[0]),
        seconds: group.seconds(),
        rates: tried.iter().find(|grid| grid[0].name() == entry.name).map_or(1, Vec::len),
        to_adam: adam.map_or(0.0, |(adam, _)| {
            arrival::median_shares(
                protocol.keeps_best,
                group,
                adam,
                arrival::metric(protocol, adam),
            )[1]
        }),
    };
    finished().map(candidate).collect()
}

fn add_verdict(
    results: &mut Results,
    protocol: &Protocol,
    ranked: &[(Group, &Contender)],
    entries: &[Entry],
) {
    let Protocol { headline, selector, .. } = *protocol;
    (results.headline, results.selector) = (headline.to_owned(), selector.to_owned());
    results.winner = verdict::winner(headline, entries).map(str::to_owned);
    results.verdict = verdict::sentences(headline, entries);

    let finished = || ranked.iter().filter(|(group, _)| group.result(headline).is_some());
    let groups: Vec<Group> = finished().map(|&(group, _)| group).collect();
    let adam = finished().find(|(_, contender)| contender.is_adam());
    if let Some(&(peer, _)) = adam.or(finished().nth(1)) {
        results.verdict.extend(arrival::sentences(protocol, &groups, peer));
    }

    let (peer, metric) = protocol.peer;
    let peer = groups.iter().find(|group| group.name() == peer);
    let standing = |&(group, _): &(Group, _)| Standing {
        optimizer: group.name().to_owned(),
        rate: group.rate(),
        result: group.result(headline),
        seconds: group.seconds(),
        diverged: group.diverged(),
        to_peer: peer
            .map(|&peer| arrival::median_shares(protocol.keeps_best, group, peer, metric))
            .filter(|shares| shares.iter().all(|share| share.is_finite())),
    };
    results.standings = ranked.iter().map(standing).collect();
}

fn method(protocol: &Protocol) -> String {
    let Protocol { seeds, backend, .. } = protocol;
    let budget = match protocol.budget {
        Budget::Evaluations(count) => format!("{count} evaluations, probes included"),
        Budget::Steps(count) => format!("{count} steps, whatever they cost"),
        Budget::Seconds(seconds) => format!("{seconds} seconds"),
    };
    let mut text = format!(
        "Seeds {} to {}, on {backend}. Every optimizer has the same weights and batches, and {budget}. \
         Those that have a rate share a cosine schedule.",
        seeds.start,
        seeds.end - 1
    );
    if protocol.loss == Loss::Batches && protocol.contenders.iter().any(|own| own.runs_fit(true)) {
        text += " `Fit` has its own, and finds its rate within the budget. It is measured at the mean of its recent weights.";
    }
    if let Loss::Redrawn(period) = protocol.loss {
        text += &format!(
            " They get new points at every step, and the others every {period} evaluations."
        );
    }
    if protocol.contenders.iter().any(|contender| protocol.is_tuned(contender)) {
        let seeds = protocol.seeds_for_tuning();
        text += &format!(" The rates were tuned on seeds {} to {}.", seeds.start, seeds.end - 1);
    }
    if protocol.keeps_best {
        text += &format!(" A run is judged where its {} is best.", group::words(protocol.selector));
    }
    text + " Accuracies are the mean ± standard deviation; other figures are the median and range. A \
            curve's band reaches from the lowest seed to the highest."
}
