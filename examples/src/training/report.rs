//! The tables and plots of a comparison.

use super::race;
use super::run::Record;
use super::{Budget, Protocol};
use crate::cli::Training;
use crate::output::{
    Axis, Figure, Results, Run, Sample, Series, Style, Table, median, number, spread,
};

/// Where a sample lies on a plot's horizontal axis.
type Position = fn(&Sample) -> f64;

/// One optimizer at one rate, over the seeds.
struct Group<'a> {
    records: &'a [Record],
}

fn is_accuracy(metric: &str) -> bool {
    metric.ends_with("accuracy")
}

fn label(metric: &str) -> String {
    metric.replace('_', " ") + if is_accuracy(metric) { ", %" } else { "" }
}

fn axis(metric: &str) -> Axis {
    if is_accuracy(metric) { Axis::linear(label(metric)) } else { Axis::log(label(metric)) }
}

/// Accuracies are averaged and shown in percent. Losses span decades, and take the median.
fn center(metric: &str, values: &[f64]) -> f64 {
    if is_accuracy(metric) { 100.0 * spread(values).0 } else { median(values.iter().copied()) }
}

/// A number that is lower for a better result.
fn badness(metric: &str, value: f64) -> f64 {
    if is_accuracy(metric) { -value } else { value }
}

impl Group<'_> {
    fn first(&self) -> &Run {
        &self.records[0].run
    }

    fn rate(&self) -> f64 {
        self.first().lr.unwrap_or_default()
    }

    fn diverged(&self) -> usize {
        self.records.iter().filter(|record| record.run.status == "diverged").count()
    }

    /// A diverged run counts as the worst possible, so that it cannot flatter a rate.
    fn values(&self, metric: &str) -> Vec<f64> {
        let worst = if is_accuracy(metric) { 0.0 } else { f64::INFINITY };
        self.records.iter().map(|record| record.run.metrics.get(metric).unwrap_or(worst)).collect()
    }

    fn center(&self, metric: &str) -> f64 {
        center(metric, &self.values(metric))
    }

    fn cell(&self, metric: &str) -> String {
        let values = self.values(metric);
        let (low, high) = values
            .iter()
            .fold((f64::INFINITY, 0.0f64), |(low, high), &value| (low.min(value), high.max(value)));
        match (is_accuracy(metric), values.len()) {
            _ if self.diverged() == values.len() => "diverged".to_owned(),
            (true, 1) => format!("{:.1}", self.center(metric)),
            (true, _) => format!("{:.1} ± {:.1}", self.center(metric), 100.0 * spread(&values).1),
            (false, 1) => number(low),
            (false, _) => {
                format!(
                    "{} ({} to {})",
                    number(self.center(metric)),
                    number(low),
                    if high.is_finite() { number(high) } else { "diverged".to_owned() }
                )
            }
        }
    }

    /// The seeds' curves, joined measurement by measurement.
    fn curve(&self, metric: &str, position: Position) -> Vec<(f64, f64)> {
        let points = |record: &Record| -> Vec<_> {
            record
                .curve
                .iter()
                .filter_map(|sample| Some((position(sample), sample.metrics.get(metric)?)))
                .collect()
        };
        let curves: Vec<_> =
            self.records.iter().map(points).filter(|curve| !curve.is_empty()).collect();
        let join = |index: usize| {
            let (positions, values): (Vec<f64>, Vec<f64>) =
                curves.iter().map(|curve| curve[index.min(curve.len() - 1)]).unzip();
            (median(positions), center(metric, &values))
        };
        (0..curves.iter().map(Vec::len).max().unwrap_or(0)).map(join).collect()
    }

    /// When the joined validation curve first gets to `goal`, between measurements by interpolation.
    fn evaluations_to(&self, metric: &str, goal: f64) -> Option<f64> {
        let curve = self.curve(metric, |sample| sample.evaluations as f64);
        let index =
            curve.iter().position(|&(_, value)| badness(metric, value) <= badness(metric, goal))?;
        let (before, after) = (curve[index.saturating_sub(1)], curve[index]);
        let share =
            if after.1 == before.1 { 1.0 } else { (goal - before.1) / (after.1 - before.1) };
        Some((before.0 + share * (after.0 - before.0)).round())
    }
}

/// Adds the runs, tables and figures, and returns the winners' drawings.
pub fn add(
    results: &mut Results,
    protocol: &Protocol,
    options: &Training,
    records: Vec<Record>,
) -> Vec<Series> {
    let same_rate =
        |a: &Record, b: &Record| (&a.run.optimizer, a.run.lr) == (&b.run.optimizer, b.run.lr);
    let groups: Vec<_> = records.chunk_by(same_rate).map(|records| Group { records }).collect();
    let grids: Vec<&[Group]> =
        groups.chunk_by(|a, b| a.first().optimizer == b.first().optimizer).collect();
    let score = |group: &Group| badness(protocol.selector, group.center(protocol.selector));
    let winners: Vec<&Group> = grids
        .iter()
        .filter_map(|grid| grid.iter().min_by(|a, b| score(a).total_cmp(&score(b))))
        .collect();

    let seeds = options.common.seeds(protocol.seeds);
    let budget = match options.common.budget.map_or(protocol.budget, Budget::Evaluations) {
        Budget::Evaluations(count) => format!("{count} evaluations, probes included"),
        Budget::Steps(count) => format!("{count} steps, whatever they cost"),
    };
    let backend = format!("{:?}", options.backend).to_lowercase();
    results.notes.push(format!(
        "Seeds {} to {}, on {backend}. Every optimizer has the same weights, batches and cosine schedule, and {budget}. \
         Accuracies are the mean ± standard deviation; other figures are the median and range.",
        seeds.start,
        seeds.end - 1
    ));
    results.tables.push(main_table(protocol, &winners));
    results.tables.extend(race::table(
        protocol,
        &winners.iter().map(|group| group.records).collect::<Vec<_>>(),
    ));
    results.figures.extend(curves(protocol, &winners));
    if groups.len() > grids.len() {
        results.best_lr =
            winners.iter().map(|group| (group.first().optimizer.clone(), group.rate())).collect();
        add_rates(results, protocol.selector, &grids, &winners);
    }
    let drawn =
        winners.iter().map(|group| &group.records[0]).filter(|record| !record.drawing.is_empty());
    let drawings = drawn
        .map(|record| Series::new(&record.run.optimizer, Style::Line, record.drawing.clone()))
        .collect();
    results.runs =
        records.into_iter().map(|record| Run { curve: record.curve, ..record.run }).collect();
    drawings
}

fn main_table(protocol: &Protocol, winners: &[&Group]) -> Table {
    let Protocol { headline, selector, .. } = *protocol;
    // With exact gradients, the training loss is what the optimizers race on.
    let mut metrics: Vec<_> = [headline]
        .into_iter()
        .chain(protocol.is_fixed.then_some("train_loss"))
        .chain([selector])
        .collect();
    metrics.dedup();
    let adam = winners.iter().find(|group| group.first().optimizer == "adam");
    let goal = adam.and_then(|adam| adam.curve(selector, |_| 0.0).pop()).map(|(_, value)| value);
    let diverged = winners.iter().any(|group| group.diverged() > 0);

    let mut header = vec!["optimizer".to_owned(), "rate".to_owned()];
    header.extend(metrics.iter().map(|metric| label(metric)));
    header.extend(goal.map(|_| "evaluations to Adam's".to_owned()));
    header.extend(
        ["probes, %", "seconds"]
            .into_iter()
            .chain(diverged.then_some("diverged"))
            .map(String::from),
    );
    let title = if goal.is_some() {
        format!(
            "Results, with the evaluations to reach Adam's final {}",
            selector.replace('_', " ")
        )
    } else {
        "Results".to_owned()
    };
    let mut table = Table::new(title, header);
    for group in winners {
        let mut row = vec![group.first().optimizer.clone(), number(group.rate())];
        row.extend(metrics.iter().map(|metric| group.cell(metric)));
        row.extend(
            goal.map(|goal| {
                group.evaluations_to(selector, goal).map_or("never".to_owned(), number)
            }),
        );
        row.push(format!("{:.1}", 100.0 * group.center("probe_share")));
        row.push(number(median(group.records.iter().map(|record| record.run.seconds))));
        row.extend(diverged.then(|| group.diverged().to_string()));
        table.row(row);
    }
    table
}

fn curves(protocol: &Protocol, winners: &[&Group]) -> Vec<Figure> {
    let is_tracked =
        |metric: &&str| winners.iter().any(|group| group.curve(metric, |_| 0.0).len() > 1);
    let loss = ["train_loss", "batch_loss"].into_iter().find(is_tracked);
    let result = [protocol.headline, protocol.selector]
        .into_iter()
        .filter(|&metric| Some(metric) != loss)
        .find(is_tracked);
    let positions: [(&str, Position); 3] = [
        ("evaluations", |sample| sample.evaluations as f64),
        ("seconds", |sample| sample.seconds),
        ("steps", |sample| sample.step as f64),
    ];
    let mut figures = Vec::new();
    for (unit, position) in positions {
        for metric in loss.into_iter().chain(result) {
            let series = winners.iter().map(|group| {
                Series::new(&group.first().optimizer, Style::Line, group.curve(metric, position))
            });
            let (name, words) =
                (format!("{}-by-{unit}", metric.replace('_', "-")), metric.replace('_', " "));
            figures.push(Figure::new(
                name,
                format!("The {words} by {unit}"),
                [Axis::linear(unit), axis(metric)],
                series,
            ));
        }
    }
    figures
}

fn add_rates(results: &mut Results, selector: &str, grids: &[&[Group]], winners: &[&Group]) {
    let title = format!("The {} at each rate; * marks the winner", selector.replace('_', " "));
    let mut table = Table::new(
        title,
        ["optimizer".to_owned(), format!("rate: {}", label(selector)), "winner".to_owned()],
    );
    for (grid, winner) in grids.iter().zip(winners).filter(|(grid, _)| grid.len() > 1) {
        let mark = |group: &Group| if group.rate() == winner.rate() { "*" } else { "" };
        let cells: Vec<_> = grid
            .iter()
            .map(|group| {
                format!(
                    "{}: {}{}",
                    number(group.rate()),
                    number(group.center(selector)),
                    mark(group)
                )
            })
            .collect();
        let is_at_edge = [grid[0].rate(), grid[grid.len() - 1].rate()].contains(&winner.rate());
        table.row([
            winner.first().optimizer.clone(),
            cells.join(", "),
            if is_at_edge { "at the edge" } else { "inside" }.to_owned(),
        ]);
    }
    results.tables.push(table);
    let series = grids.iter().map(|grid| {
        Series::new(
            &grid[0].first().optimizer,
            Style::Marked,
            grid.iter().map(|group| (group.rate(), group.center(selector))),
        )
    });
    results.figures.push(Figure::new(
        "by-rate",
        "The result by rate",
        [Axis::log("rate"), axis(selector)],
        series,
    ));
}
