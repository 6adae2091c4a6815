//! Time to solution beside basin, argmin and liblbfgs. Parts: `bratu`, `bratu-large`, `rosenbrock`, `mgh`.

use std::time::Instant;

use nltgcr::problems::bratu::Bratu;
use nltgcr::problems::mgh;
use nltgcr_benches::contest::{Contest, Finish, Objective, Score};
use nltgcr_benches::peers::{CONJUGATE_GRADIENTS, Entrant, QUASI_NEWTON, WINDOW, ours};
use nltgcr_benches::{is_quick, is_wanted, median, milliseconds, table};
use nltgcr_core::{BealePowellConfig, LbfgsConfig, NlTgcrFullConfig};
use rayon::ThreadPoolBuilder;

const NLTGCR: Entrant = ("nlTGCR", |contest, x| ours(NlTgcrFullConfig::new(), contest, x));
const BEALE_POWELL: Entrant =
    ("Beale-Powell", |contest, x| ours(BealePowellConfig::new(), contest, x));
const LBFGS: Entrant =
    ("L-BFGS", |contest, x| ours(LbfgsConfig::new().with_window(WINDOW), contest, x));

/// A peer is cut off once it has taken this many times our time, or longer than another peer.
const PATIENCE: f64 = 10.0;
const COLUMNS: [&str; 8] = [
    "problem",
    "ours",
    "time",
    "evaluations",
    "fastest peer",
    "its time (evaluations)",
    "ratio",
    "with all cores",
];

/// Runs everyone in turn, for as many rounds as fit in about two seconds, and prints the medians.
/// The peers use one thread, and so do we for the ratio.
fn race(
    label: &str,
    objective: Objective,
    start: &[f64],
    tolerance: f64,
    own: Entrant,
    peers: &[Entrant],
) {
    let run = |(_, entrant): Entrant, seconds: f64| {
        let x = start.to_vec();
        let contest = Contest::new(objective, Finish::Gradient(tolerance), (seconds, 100_000));
        entrant(&contest, x);
        if let Score::Arrived { seconds, evaluations } = contest.score() {
            (seconds, evaluations)
        } else {
            (f64::INFINITY, 0)
        }
    };
    let round = |results: &mut [Vec<_>]| {
        results[0].push(run(own, f64::INFINITY));
        let mut limit = PATIENCE * results[0][results[0].len() - 1].0;
        for (&peer, results) in peers.iter().zip(&mut results[1..]) {
            results.push(run(peer, limit));
            limit = limit.min(1.2 * results[results.len() - 1].0);
        }
    };
    // All the rounds stay on the pool's thread. A short run on a thread that has just woken takes
    // twice as long.
    let mut results = vec![Vec::new(); peers.len() + 1];
    ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
        let clock = Instant::now();
        round(&mut results);
        while clock.elapsed().as_secs() < 2 && results[0].len() < 200 && !is_quick() {
            round(&mut results);
        }
    });
    let threaded: Vec<_> = results[0].iter().map(|_| run(own, f64::INFINITY)).collect();
    let summarize = |runs: &Vec<(f64, usize)>| {
        (
            median(runs.iter().map(|run| run.0).collect()),
            runs.iter().map(|run| run.1).max().unwrap_or(0),
        )
    };
    let (seconds, evaluations) = summarize(&results[0]);
    assert!(seconds.is_finite(), "{} did not arrive on {label}", own.0);
    let fastest = peers
        .iter()
        .zip(results[1..].iter().map(summarize))
        .filter(|(_, (time, _))| time.is_finite())
        .min_by(|a, b| a.1.0.total_cmp(&b.1.0));
    let versus = match fastest {
        Some(((name, _), (time, count))) => {
            let ratios = [seconds, summarize(&threaded).0].map(|own| format!("{:.1}", time / own));
            format!("{name} | {} ({count}) | {}", milliseconds(time), ratios.join(" | "))
        }
        None => format!("none arrived | - | over {PATIENCE} | -"),
    };
    println!("| {label} | {} | {} | {evaluations} | {versus} |", own.0, milliseconds(seconds));
}

fn bratu(side: usize, tolerances: &[f64]) {
    let (bratu, peers) = (Bratu::new(side), [CONJUGATE_GRADIENTS, QUASI_NEWTON].concat());
    table("Bratu from 1, against the fastest solver that gets there", &COLUMNS);
    for &tolerance in tolerances {
        let label = format!("{side} x {side} to {tolerance:e}");
        race(
            &label,
            &|u, gradient| bratu.evaluate(u, gradient),
            &vec![1.0; side * side],
            tolerance,
            NLTGCR,
            &peers,
        );
    }
}

fn extended_rosenbrock(x: &[f64], gradient: &mut [f64]) -> f64 {
    let pair = |(&[x, y], slopes): (&[f64; 2], &mut [f64; 2])| {
        let valley = y - x * x;
        *slopes = [-400.0 * x * valley - 2.0 * (1.0 - x), 200.0 * valley];
        100.0 * valley * valley + (1.0 - x).powi(2)
    };
    x.as_chunks().0.iter().zip(gradient.as_chunks_mut().0).map(pair).sum()
}

fn rosenbrock() {
    table("Extended Rosenbrock to 1e-8, against the same family", &COLUMNS);
    for (own, peers) in [(BEALE_POWELL, CONJUGATE_GRADIENTS), (LBFGS, QUASI_NEWTON)] {
        for power in 3..=if is_quick() { 3 } else { 7 } {
            race(
                &format!("n = 1e{power}"),
                &extended_rosenbrock,
                &[-1.2, 1.0].repeat(10usize.pow(power) / 2),
                1e-8,
                own,
                &peers,
            );
        }
    }
}

fn more_garbow_hillstrom() {
    let costs = |(_, entrant): Entrant| -> Vec<Option<f64>> {
        let cost = |problem: mgh::Mgh| {
            let (objective, accepts) = (
                |x: &[f64], gradient: &mut [f64]| problem.evaluate(x, gradient),
                |value| problem.is_solved(value),
            );
            let contest =
                Contest::new(&objective, Finish::Value(&accepts), (f64::INFINITY, 10_000));
            entrant(&contest, problem.start.clone());
            if let Score::Arrived { evaluations, .. } = contest.score() {
                Some(evaluations as f64)
            } else {
                None
            }
        };
        mgh::all().into_iter().map(cost).collect()
    };
    table(
        "Moré-Garbow-Hillstrom: the geometric mean of evaluations, on the problems that both solve",
        &["peer", "solved, ours / theirs", "evaluations, ours / theirs"],
    );
    let own = costs(BEALE_POWELL);
    for peer in CONJUGATE_GRADIENTS {
        let theirs = costs(peer);
        let both: Vec<[f64; 2]> = own
            .iter()
            .zip(&theirs)
            .filter_map(|(own, theirs)| Some([(*own)?, (*theirs)?]))
            .collect();
        let [own_mean, their_mean] = [0, 1].map(|side| {
            (both.iter().map(|costs| costs[side].ln()).sum::<f64>() / both.len() as f64).exp()
        });
        println!(
            "| {} | {} / {} | {own_mean:.0} / {their_mean:.0} |",
            peer.0,
            own.iter().flatten().count(),
            theirs.iter().flatten().count()
        );
    }
}

fn main() {
    let parts: [(&str, fn()); 4] = [
        ("bratu", || bratu(100, &[1e-6, 1e-10])),
        ("bratu-large", || bratu(if is_quick() { 30 } else { 1000 }, &[1e-6])),
        ("rosenbrock", rosenbrock),
        ("mgh", more_garbow_hillstrom),
    ];
    parts.into_iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, run)| run());
}
