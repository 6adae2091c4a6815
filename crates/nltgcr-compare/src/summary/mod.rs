//! Turns the runs of a race into a verdict, tables and figures.

pub mod arrival;
mod code;
mod config_code;
mod epochs;
mod figures;
pub mod group;
mod tables;
mod verdict;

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
    add_verdict(results, protocol, &ranked);
    let (leader, contender) = ranked[0];
    let has_result = leader.result(protocol.headline).is_some();
    if has_result && protocol.keeps_best && !leader.has_improved(protocol.selector) {
        let advice = "Check the loss and the validation, or try a larger budget.";
        results.verdict = vec![format!("No optimizer improved on the first weights. {advice}")];
    } else if has_result {
        results.code = code::to_paste(contender, leader, protocol, framework);
    }

    results.notes.push(method(protocol));
    results.tables.push(tables::results(protocol, &best));
    results.tables.extend(arrival::table(protocol, &best));
    if let (Budget::Steps(steps), Some(epoch)) = (protocol.budget, protocol.epoch) {
        results.tables.extend(epochs::tables(protocol.selector, &best, steps, epoch));
    }
    results.figures.extend(figures::curves(protocol, &best, leader.name()));
    let mut tried = Group::grids(&tuning);
    tried.extend(grids.into_iter().filter(|grid| grid.len() > 1));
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

fn add_verdict(results: &mut Results, protocol: &Protocol, ranked: &[(Group, &Contender)]) {
    let Protocol { headline, selector, .. } = *protocol;
    (results.headline, results.selector) = (headline.to_owned(), selector.to_owned());
    let entries: Vec<_> = ranked
        .iter()
        .map(|(group, contender)| Entry {
            name: group.name(),
            values: group.values(headline),
            diverged: group.diverged(),
            is_adam: contender.is_adam(),
        })
        .collect();
    results.winner = verdict::winner(headline, &entries).map(str::to_owned);
    results.verdict = verdict::sentences(headline, &entries);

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
