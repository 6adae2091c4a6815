//! One untuned run of `Fit` on mini-batches, beside AdamW and SOAP at their best rates, at equal
//! seconds on one thread. Parts: `lstm`, `classifier`, `factorisation`.

use std::time::Duration;

use anyhow::{Context, Result};
use nltgcr_benches::small_models::{TchTask, classifier, factorisation, lstm};
use nltgcr_benches::{is_quick, is_wanted, median, table};
use nltgcr_compare::report::Run;
use nltgcr_compare::{Comparison, Contender, Results};

const METRIC: &str = "validation_loss";

fn race(task: &TchTask, seconds: f64) -> Result<Results> {
    let adam = |rate| {
        let mut adam = Contender::adam().with_rates([rate]);
        adam.name = format!("adam-{rate}");
        adam
    };
    let tuned = [Contender::adamw(), Contender::soap()].map(|own| own.with_warm_up(0.05));
    let (folder, seconds) = (tempfile::tempdir()?, if is_quick() { 0.02 } else { seconds });
    let comparison = Comparison::new(folder.path())
        .with_only(tuned.into_iter().chain([Contender::fit(), adam(0.01), adam(0.001)]))
        .with_time_limit(Duration::from_secs_f64(seconds))
        .with_seeds(if is_quick() { 1 } else { 3 })
        .with_tuning_seeds(1)
        .with_validations(if is_quick() { 1 } else { 20 })
        .with_progress(false);
    Ok(comparison.run(task)?)
}

fn of<'a>(runs: &'a [Run], name: &'a str) -> impl Iterator<Item = &'a Run> {
    runs.iter().filter(move |run| run.optimizer == name)
}

/// The seeds' results, from the lowest. A run that diverged has an infinite one.
fn losses(results: &Results, name: &str) -> Vec<f64> {
    let loss = |run: &Run| run.metrics.get(METRIC).unwrap_or(f64::INFINITY);
    let mut losses: Vec<f64> = of(&results.runs, name).map(loss).collect();
    losses.sort_by(f64::total_cmp);
    losses
}

fn cell(results: &Results, name: &str) -> String {
    let losses = losses(results, name);
    let rate = |run: &Run| run.metrics.get("chosen_rate").or(run.lr);
    let rate = median(of(&results.runs, name).filter_map(rate).collect());
    let [low, middle, high] = [0, losses.len() / 2, losses.len() - 1].map(|place| losses[place]);
    format!("{middle:.3} ({low:.3} to {high:.3}) at {rate}")
}

/// The seconds of AdamW's grid, over those that `Fit` takes to AdamW's median result.
fn times_sooner(results: &Results) -> String {
    let goal = median(losses(results, "adamw"));
    let arrival = |run: &Run| {
        let has_arrived = |loss: f64| loss <= goal;
        let first =
            run.curve.iter().find(|sample| sample.metrics.get(METRIC).is_some_and(has_arrived));
        first.map_or(f64::INFINITY, |sample| sample.seconds)
    };
    let own = median(of(&results.runs, "fit").map(arrival).collect());
    let tuning: f64 = of(&results.tuning, "adamw").map(|run| run.seconds).sum();
    if own.is_finite() { format!("{:.1}", tuning / own) } else { "never".to_owned() }
}

fn main() -> Result<()> {
    tch::set_num_threads(1);
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().context("one thread")?;
    table(
        "The best validation loss at equal seconds: the median and range of 3 seeds, and the rate",
        &[
            "task",
            "seconds each",
            "`Fit`",
            "AdamW, tuned",
            "SOAP, tuned",
            "Adam",
            "Adam",
            "times sooner",
            "evaluations, of AdamW's",
        ],
    );
    type Make = fn() -> Result<TchTask>;
    let tasks: [(&str, Make, f64); 5] = [
        ("lstm", lstm, 4.0),
        ("classifier", classifier, 0.5),
        ("classifier", classifier, 5.0),
        ("factorisation", factorisation, 0.5),
        ("factorisation", factorisation, 2.0),
    ];
    for (name, task, seconds) in tasks.into_iter().filter(|task| is_wanted(task.0)) {
        let results = race(&task()?, seconds)?;
        let cells =
            ["fit", "adamw", "soap", "adam-0.01", "adam-0.001"].map(|name| cell(&results, name));
        let evaluations =
            |name| median(of(&results.runs, name).map(|run| run.evaluations as f64).collect());
        let (cells, sooner, share) =
            (cells.join(" | "), times_sooner(&results), evaluations("fit") / evaluations("adamw"));
        println!("| `{name}` | {seconds} | {cells} | {sooner} | {share:.2} |");
    }
    Ok(())
}
