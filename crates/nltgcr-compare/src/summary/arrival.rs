//! How soon each optimizer gets as far as a peer does.

use super::group::{Group, words};
use crate::race::protocol::Protocol;
use crate::race::record::Record;
use crate::report::run::badness;
use crate::report::table::{Table, median, number};

const UNITS: [&str; 2] = ["evaluations", "seconds"];

/// The evaluations and seconds of the first measurement that is as good as `goal`.
fn arrival(record: &Record, metric: &str, goal: f64) -> Option<[f64; 2]> {
    let is_as_good = |value: f64| badness(metric, value) <= badness(metric, goal);
    let first =
        record.curve.iter().find(|sample| sample.metrics.get(metric).is_some_and(is_as_good));
    first.map(|sample| [sample.evaluations as f64, sample.seconds])
}

/// For each seed, the shares of the peer's evaluations and seconds that a run needs to reach the
/// peer's result. They are those of a measurement, so they err against the run. A peer that is judged
/// at its best is timed to there. A run whose own result is worse has not arrived, whatever it passed.
fn shares(keeps_best: bool, own: Group, peer: Group, metric: &str) -> Vec<[f64; 2]> {
    let of_seed = |(own, peer): (&Record, &Record)| {
        let Some(goal) = peer.run.metrics.get(metric) else { return [0.0; 2] };
        let whole = [peer.run.evaluations as f64, peer.run.seconds];
        let theirs = arrival(peer, metric, goal).filter(|_| keeps_best).unwrap_or(whole);
        let stays = own
            .run
            .metrics
            .get(metric)
            .is_some_and(|end| badness(metric, end) <= badness(metric, goal));
        let own = arrival(own, metric, goal).filter(|_| stays).unwrap_or([f64::INFINITY; 2]);
        [0, 1].map(|unit| if own[unit] == theirs[unit] { 1.0 } else { own[unit] / theirs[unit] })
    };
    own.records.iter().zip(peer.records).map(of_seed).collect()
}

pub fn median_shares(keeps_best: bool, own: Group, peer: Group, metric: &str) -> [f64; 2] {
    let by_seed = shares(keeps_best, own, peer, metric);
    [0, 1].map(|unit| median(by_seed.iter().map(|shares| shares[unit])))
}

/// For one whose median seed does not arrive.
pub fn how_often(keeps_best: bool, own: Group, peer: Group, metric: &str) -> String {
    match shares(keeps_best, own, peer, metric)
        .iter()
        .filter(|shares| shares[0].is_finite())
        .count()
    {
        0 => "never".to_owned(),
        count => format!("on {count} of {} seeds", own.records.len()),
    }
}

/// There is none without the protocol's peer.
pub fn table(protocol: &Protocol, groups: &[Group]) -> Option<Table> {
    let (name, metric) = protocol.peer;
    let peer = *groups.iter().find(|group| group.name() == name)?;
    let end = if protocol.keeps_best { "best" } else { "final" };
    let title = format!("To the {end} {} of {name}, seed by seed", words(metric));
    let mut table =
        Table::new(title, ["optimizer", "share of its evaluations", "share of its seconds"]);
    for &group in groups.iter().filter(|group| group.name() != name) {
        let cells = median_shares(protocol.keeps_best, group, peer, metric).map(|share| {
            if share.is_finite() {
                number(share)
            } else {
                how_often(protocol.keeps_best, group, peer, metric)
            }
        });
        table.row([group.name().to_owned()].into_iter().chain(cells));
    }
    (groups.len() > 1).then_some(table)
}

/// The one by which arrivals at this peer's result are timed.
pub fn metric(protocol: &Protocol, peer: Group) -> &'static str {
    let is_headline = !protocol.keeps_best && peer.is_tracked(protocol.headline);
    if is_headline { protocol.headline } else { protocol.selector }
}

/// Who is first to the peer's result, by evaluations and by seconds.
pub fn sentences(protocol: &Protocol, groups: &[Group], peer: Group) -> Vec<String> {
    let metric = metric(protocol, peer);
    let others: Vec<Group> =
        groups.iter().copied().filter(|group| group.name() != peer.name()).collect();
    let goal = format!("the {} of {}", words(metric), peer.name());
    let sentence = |(unit, name): (usize, &str)| {
        let timed = others
            .iter()
            .map(|&own| (own, median_shares(protocol.keeps_best, own, peer, metric)[unit]));
        let (first, share) = timed.min_by(|a, b| a.1.total_cmp(&b.1))?;
        if share >= 1.0 {
            let sooner = |&own: &Group| {
                shares(protocol.keeps_best, own, peer, metric)
                    .iter()
                    .filter(|shares| shares[unit] < 1.0)
                    .count()
            };
            let oftenest = others.iter().max_by_key(|own| sooner(own))?;
            let exception = match sooner(oftenest) {
                0 => String::new(),
                count => format!(
                    " on most seeds; {} does on {count} of {}",
                    oftenest.name(),
                    oftenest.records.len()
                ),
            };
            return Some(format!(
                "By {name}, no other optimizer reaches {goal} sooner than it does{exception}."
            ));
        }
        let by_seed = shares(protocol.keeps_best, first, peer, metric);
        let is_always = by_seed.iter().all(|shares| shares[unit] < 1.0);
        Some(format!(
            "By {name}, {} is first to {goal}, in {:.0}% of its {name}{}.",
            first.name(),
            (100.0 * share).ceil(),
            if is_always { "" } else { ", though not on every seed" }
        ))
    };
    UNITS.into_iter().enumerate().filter_map(sentence).collect()
}
