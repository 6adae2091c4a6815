//! Seconds to a loss on the tasks with exact gradients: `fit` beside burn's L-BFGS, burn's
//! Adam and PyTorch's L-BFGS, each on one thread. Parts: `curve`, `cubic-spiral`, `surface`, and only if it is named, `burgers`.

use anyhow::Result;
use nltgcr::tasks::fixed_loss::{FixedLoss, NAMES};
use nltgcr_benches::trainers::{History, burn_adam, burn_lbfgs, fit, pytorch_lbfgs};
use nltgcr_benches::{is_quick, is_wanted, median, milliseconds, table};
use nltgcr_core::{FitConfig, KronLbfgsConfig};

const PEERS: [&str; 3] = ["burn's L-BFGS", "burn's Adam", "PyTorch's L-BFGS"];
/// Where Adam stands among them.
const ADAM: usize = 1;
/// A peer has arrived once it is this close to its lowest loss, so that a stall does not count.
const MARGIN: f64 = 1.01;

/// One seed's runs.
struct Race {
    peers: [History; 3],
    ours: History,
    /// Without the long window and the dense finish.
    plain: History,
}

fn goal(peer: &History) -> f64 {
    MARGIN * peer.lowest()
}

fn race(name: &str, seed: u64) -> Result<Race> {
    let mut task = FixedLoss::new(name, seed)?;
    task.budget = if is_quick() { 10 } else { task.budget };
    let peers = [burn_lbfgs(&task), burn_adam(&task), pytorch_lbfgs(name, &task)?];
    let lowest = peers.iter().map(goal).fold(f64::INFINITY, f64::min);
    let ours = fit(&task, FitConfig::new(), lowest)?;
    let plain = fit(&task, FitConfig::new().with_method(KronLbfgsConfig::new()), lowest)?;
    for (peer, history) in PEERS.iter().zip(&peers) {
        let gap = history.first_loss() / ours.first_loss() - 1.0;
        anyhow::ensure!(gap.abs() < 1e-4, "{peer} starts from another loss on {name}");
    }
    Ok(Race { peers, ours, plain })
}

fn over_seeds(races: &[Race], figure: impl Fn(&Race) -> f64) -> f64 {
    median(races.iter().map(figure).collect())
}

fn print_arrivals(name: &str, races: &[Race]) {
    for (index, peer) in PEERS.iter().enumerate() {
        let theirs = |race: &Race| race.peers[index].seconds_to(goal(&race.peers[index]));
        let ours = |race: &Race| race.ours.seconds_to(goal(&race.peers[index]));
        println!(
            "| `{name}` | {peer} | {:.1e} | {:.2} s | {:.2} s | {:.1} |",
            over_seeds(races, |race| race.peers[index].lowest()),
            over_seeds(races, theirs),
            over_seeds(races, ours),
            over_seeds(races, |race| theirs(race) / ours(race)),
        );
    }
}

fn print_costs(name: &str, races: &[Race]) {
    let adam = |race: &Race| race.peers[ADAM].seconds_an_evaluation();
    let ours = |race: &Race| race.ours.seconds_an_evaluation();
    let plain = |race: &Race| race.plain.seconds_an_evaluation();
    println!(
        "| `{name}` | {} | {} | {:.2} | {} | {:.2} |",
        milliseconds(over_seeds(races, adam)),
        milliseconds(over_seeds(races, ours)),
        over_seeds(races, |race| ours(race) / adam(race)),
        milliseconds(over_seeds(races, plain)),
        over_seeds(races, |race| plain(race) / adam(race)),
    );
}

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    table(
        "Seconds to each peer's final training loss",
        &["task", "peer", "its final loss", "its time", "`fit`", "ratio"],
    );
    // One seed of Burgers' equation takes minutes.
    let has_burgers = is_quick() || std::env::args().any(|argument| argument == "burgers");
    let mut finished = Vec::new();
    for name in
        NAMES.into_iter().filter(|&name| is_wanted(name) && (name != "burgers" || has_burgers))
    {
        let seeds = if is_quick() || name == "burgers" { 1 } else { 3 };
        let races = (0..seeds).map(|seed| race(name, seed)).collect::<Result<Vec<_>>>()?;
        print_arrivals(name, &races);
        finished.push((name, races));
    }
    table(
        "An evaluation, with the optimizer's work",
        &["task", "Adam", "`fit`", "ratio", "with `kron-lbfgs`", "ratio"],
    );
    finished.iter().for_each(|(name, races)| print_costs(name, races));
    Ok(())
}
