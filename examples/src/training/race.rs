//! How soon each optimizer gets as low as burn's L-BFGS ends.

use super::run::Record;
use crate::output::{Table, median, number};

const PEER: &str = "burn-lbfgs";
const LOSS: &str = "train_loss";

/// The shares of the peer's evaluations and seconds that a run needs to reach the peer's final
/// loss. They are those of the first measurement that is as low, so they err against the run.
fn shares(record: &Record, peer: &Record) -> [f64; 2] {
    let goal = peer.run.metrics.get(LOSS).unwrap_or(f64::INFINITY);
    let mut samples = record.curve.iter();
    let first = samples.find(|sample| sample.metrics.get(LOSS).is_some_and(|loss| loss <= goal));
    first.map_or([f64::INFINITY; 2], |sample| {
        [sample.evaluations as f64 / peer.run.evaluations as f64, sample.seconds / peer.run.seconds]
    })
}

/// Takes each optimizer's runs in the order of their seeds. There is no table without the peer.
pub fn table(optimizers: &[&[Record]]) -> Option<Table> {
    let is_peer = |records: &&&[Record]| records[0].run.optimizer == PEER;
    let peer = optimizers.iter().find(is_peer)?;
    let title = format!("To the final training loss of {PEER}, seed by seed");
    let header = ["optimizer", "share of its evaluations", "share of its seconds"];
    let mut table = Table::new(title, header.map(String::from));
    for records in optimizers.iter().filter(|records| !is_peer(records)) {
        let by_seed: Vec<_> =
            records.iter().zip(*peer).map(|(own, peer)| shares(own, peer)).collect();
        let [evaluations, seconds] = [0, 1].map(|column| {
            let share = median(by_seed.iter().map(|shares| shares[column]));
            if share.is_finite() { number(share) } else { "never".to_owned() }
        });
        table.row([records[0].run.optimizer.clone(), evaluations, seconds]);
    }
    (optimizers.len() > 1).then_some(table)
}
