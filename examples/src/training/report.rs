//! The tables and plots of a comparison.

use super::group::{Group, Position, is_accuracy};
use super::run::Record;
use super::verdict::{self, Entry};
use super::{Budget, Protocol, epochs, race};
use crate::cli::Training;
use crate::output::{Axis, Figure, Results, Run, Series, Style, Table, median, number};

fn label(metric: &str) -> String {
    metric.replace('_', " ") + if is_accuracy(metric) { ", %" } else { "" }
}

fn axis(metric: &str) -> Axis {
    if is_accuracy(metric) { Axis::linear(label(metric)) } else { Axis::log(label(metric)) }
}

/// Adds the runs, the verdict, the tables and the figures, and returns the winners' drawings.
pub fn add(
    results: &mut Results,
    protocol: &Protocol,
    options: &Training,
    records: Vec<Record>,
) -> Vec<Series> {
    let same_rate =
        |a: &Record, b: &Record| (&a.run.optimizer, a.run.lr) == (&b.run.optimizer, b.run.lr);
    let groups: Vec<_> = records.chunk_by(same_rate).map(|records| Group { records }).collect();
    let grids: Vec<&[Group]> = groups.chunk_by(|a, b| a.name() == b.name()).collect();
    let score = |group: &Group| group.badness(protocol.selector);
    let winners: Vec<&Group> = grids
        .iter()
        .filter_map(|grid| grid.iter().min_by(|a, b| score(a).total_cmp(&score(b))))
        .collect();

    let (headline, mut ranked) = (protocol.headline, winners.clone());
    ranked.sort_by(|a, b| a.badness(headline).total_cmp(&b.badness(headline)));
    let entries: Vec<_> = ranked
        .iter()
        .map(|group| Entry { name: group.name(), values: group.values(headline) })
        .collect();
    results.verdict = verdict::sentences(headline, &entries);
    let style =
        |group: &Group| if group.name() == ranked[0].name() { Style::Leading } else { Style::Line };

    results.notes.push(method(protocol, options));
    results.tables.push(main_table(protocol, &winners));
    results.tables.extend(race::table(
        protocol,
        &winners.iter().map(|group| group.records).collect::<Vec<_>>(),
    ));
    if let (Budget::Steps(steps), Some(epoch), None) =
        (protocol.budget, protocol.epoch, options.common.budget)
    {
        results.tables.extend(epochs::tables(protocol.selector, &winners, steps, epoch));
    }
    results.figures.extend(curves(protocol, &winners, &style));
    if groups.len() > grids.len() {
        results.best_lr =
            winners.iter().map(|group| (group.name().to_owned(), group.rate())).collect();
        add_rates(results, protocol.selector, &grids, &winners);
    }
    let drawn = winners.iter().filter(|group| !group.records[0].drawing.is_empty());
    let drawings = drawn
        .map(|group| Series::new(group.name(), style(group), group.records[0].drawing.clone()))
        .collect();
    results.runs =
        records.into_iter().map(|record| Run { curve: record.curve, ..record.run }).collect();
    drawings
}

fn method(protocol: &Protocol, options: &Training) -> String {
    let seeds = options.common.seeds(protocol.seeds);
    let budget = match options.common.budget.map_or(protocol.budget, Budget::Evaluations) {
        Budget::Evaluations(count) => format!("{count} evaluations, probes included"),
        Budget::Steps(count) => format!("{count} steps, whatever they cost"),
    };
    let backend = format!("{:?}", options.backend).to_lowercase();
    format!(
        "Seeds {} to {}, on {backend}. Every optimizer has the same weights and batches, and {budget}. \
         Those that have a rate share a cosine schedule. Accuracies are the mean ± standard deviation; other \
         figures are the median and range. A curve's band reaches from the lowest seed to the highest.",
        seeds.start,
        seeds.end - 1
    )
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
    let adam = winners.iter().find(|group| group.name() == "adam");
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
        let mut row = vec![group.name().to_owned(), number(group.rate())];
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

fn curves(protocol: &Protocol, winners: &[&Group], style: &dyn Fn(&Group) -> Style) -> Vec<Figure> {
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
    for metric in result.into_iter().chain(loss) {
        for (unit, position) in positions {
            figures.push(Figure::new(
                format!("{}-by-{unit}", metric.replace('_', "-")),
                format!("The {}", metric.replace('_', " ")),
                [Axis::linear(unit), axis(metric)],
                winners.iter().map(|group| group.series(metric, position, style(group))),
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
            winner.name().to_owned(),
            cells.join(", "),
            if is_at_edge { "at the edge" } else { "inside" }.to_owned(),
        ]);
    }
    results.tables.push(table);
    let series = grids.iter().map(|grid| {
        Series::new(
            grid[0].name(),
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
