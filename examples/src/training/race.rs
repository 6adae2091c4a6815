//! How soon each optimizer gets as far as the usual peer ends.

use super::Protocol;
use super::group::badness;
use super::run::Record;
use crate::output::{Table, median, number};

/// The shares of the peer's evaluations and seconds that a run needs to reach the peer's final
/// result. They are those of the first measurement that is as good, so they err against the run.
fn shares(record: &Record, peer: &Record, metric: &str) -> [f64; 2] {
    let goal = peer.run.metrics.get(metric).map_or(f64::INFINITY, |goal| badness(metric, goal));
    let is_as_good = |value: f64| badness(metric, value) <= goal;
    let first =
        record.curve.iter().find(|sample| sample.metrics.get(metric).is_some_and(is_as_good));
    first.map_or([f64::INFINITY; 2], |sample| {
        [sample.evaluations as f64 / peer.run.evaluations as f64, sample.seconds / peer.run.seconds]
    })
}

/// Takes each optimizer's runs in the order of their seeds. There is no table without the peer.
pub fn table(protocol: &Protocol, optimizers: &[&[Record]]) -> Option<Table> {
    let (name, metric) =
        if protocol.is_fixed { ("burn-lbfgs", "train_loss") } else { ("adamw", protocol.selector) };
    let is_peer = |records: &&&[Record]| records[0].run.optimizer == name;
    let peer = optimizers.iter().find(is_peer)?;
    let title = format!("To the final {} of {name}, seed by seed", metric.replace('_', " "));
    let header = ["optimizer", "share of its evaluations", "share of its seconds"];
    let mut table = Table::new(title, header.map(String::from));
    for records in optimizers.iter().filter(|records| !is_peer(records)) {
        let by_seed: Vec<_> =
            records.iter().zip(*peer).map(|(own, peer)| shares(own, peer, metric)).collect();
        let [evaluations, seconds] = [0, 1].map(|column| {
            let share = median(by_seed.iter().map(|shares| shares[column]));
            if share.is_finite() { number(share) } else { "never".to_owned() }
        });
        table.row([records[0].run.optimizer.clone(), evaluations, seconds]);
    }
    (optimizers.len() > 1).then_some(table)
}
