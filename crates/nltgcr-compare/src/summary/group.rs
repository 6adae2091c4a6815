//! One optimizer at one rate, taken over its seeds.

use crate::race::record::Record;
use crate::report::plot::series::{Series, Style};
use crate::report::run::{CHOSEN_RATE, Run, Sample, badness, is_accuracy};
use crate::report::table::{median, number, spread};

/// Where a sample lies on a plot's horizontal axis.
pub type Position = fn(&Sample) -> f64;

#[derive(Clone, Copy)]
pub struct Group<'a> {
    pub records: &'a [Record],
}

pub fn words(metric: &str) -> String {
    metric.replace('_', " ")
}

/// With its unit.
pub fn label(metric: &str) -> String {
    words(metric) + if is_accuracy(metric) { ", %" } else { "" }
}

/// The [`center`], unless most of the seeds have `diverged`.
pub fn result(metric: &str, values: &[f64], diverged: usize) -> Option<f64> {
    Some(center(metric, values)).filter(|result| result.is_finite() && 2 * diverged <= values.len())
}

/// Accuracies are averaged and shown in percent. Losses span decades, and take the median.
pub fn center(metric: &str, values: &[f64]) -> f64 {
    if is_accuracy(metric) { 100.0 * spread(values).0 } else { median(values.iter().copied()) }
}

/// The lowest and the highest value, in the units of [`center`].
pub fn range(metric: &str, values: &[f64]) -> [f64; 2] {
    let ends = values.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &value| {
        [low.min(value), high.max(value)]
    });
    ends.map(|end| center(metric, &[end]))
}

impl<'a> Group<'a> {
    /// For each optimizer, its groups in ascending order of their rates.
    pub fn grids(records: &'a [Record]) -> Vec<Vec<Self>> {
        let grid = |records: &'a [Record]| {
            let by_rate = records.chunk_by(|a, b| a.run.lr == b.run.lr);
            let mut groups: Vec<_> = by_rate.map(|records| Self { records }).collect();
            groups.sort_by(|a, b| a.rate().total_cmp(&b.rate()));
            groups
        };
        records.chunk_by(|a, b| a.run.optimizer == b.run.optimizer).map(grid).collect()
    }

    pub fn best(grid: &[Self], metric: &str) -> Option<Self> {
        grid.iter().copied().min_by(|a, b| a.score(metric).total_cmp(&b.score(metric)))
    }

    pub fn name(&self) -> &'a str {
        &self.first().optimizer
    }

    fn first(&self) -> &'a Run {
        &self.records[0].run
    }

    pub fn rate(&self) -> f64 {
        self.first().lr.unwrap_or_default()
    }

    pub fn diverged(&self) -> usize {
        self.records.iter().filter(|record| record.run.has_diverged()).count()
    }

    /// A diverged run counts as the worst possible, so that it cannot flatter a rate.
    pub fn values(&self, metric: &str) -> Vec<f64> {
        let worst = if is_accuracy(metric) { 0.0 } else { f64::INFINITY };
        self.records.iter().map(|record| record.run.metrics.get(metric).unwrap_or(worst)).collect()
    }

    pub fn center(&self, metric: &str) -> f64 {
        center(metric, &self.values(metric))
    }

    pub fn result(&self, metric: &str) -> Option<f64> {
        result(metric, &self.values(metric), self.diverged())
    }

    /// Lower for a better result, and infinite without one.
    pub fn score(&self, metric: &str) -> f64 {
        self.result(metric).map_or(f64::INFINITY, |result| badness(metric, result))
    }

    /// Whether any seed got a better result than its first weights have.
    pub fn has_improved(&self, metric: &str) -> bool {
        self.records.iter().any(|record| record.best(metric) > Some(0))
    }

    /// Whether every seed has the same first weights and training loss, and so only repeats one run.
    pub fn repeats_one_run(&self, metric: &str) -> bool {
        let start = |record: &Record| {
            let first_batches =
                || record.curve.iter().find_map(|sample| sample.metrics.get("batch_loss"));
            Some([
                record.curve.first()?.metrics.get(metric)?,
                record.first_loss.or_else(first_batches)?,
            ])
        };
        let is_close = |(own, first): (f64, f64)| (own - first).abs() <= 1e-6 * first.abs();
        let Some(first) = start(&self.records[0]) else { return false };
        self.records
            .iter()
            .all(|record| start(record).is_some_and(|own| own.into_iter().zip(first).all(is_close)))
    }

    /// The peak rate that it ran at, unless it finds each step's length by itself.
    pub fn shown_rate(&self) -> String {
        let is_fit =
            self.records.iter().any(|record| record.run.metrics.get("metric_resets").is_some());
        match Some(self.center(CHOSEN_RATE)).filter(|rate| rate.is_finite()) {
            Some(chosen) => number(chosen),
            None if is_fit && self.rate() == 1.0 => "none".to_owned(),
            None => number(self.rate()),
        }
    }

    /// Whether training did nothing but harm, on every seed.
    pub fn has_only_worsened(&self, metric: &str) -> bool {
        self.records.iter().all(|record| record.has_only_worsened(metric))
    }

    pub fn seconds(&self) -> f64 {
        median(self.records.iter().map(|record| record.run.seconds))
    }

    /// Whether the metric is measured as the run goes, and not only at its end.
    pub fn is_tracked(&self, metric: &str) -> bool {
        self.measurements(metric, |_| 0.0).len() > 1
    }

    pub fn cell(&self, metric: &str) -> String {
        let values = self.values(metric);
        let [low, high] = range(metric, &values);
        match (is_accuracy(metric), values.len()) {
            _ if self.diverged() == values.len() => "diverged".to_owned(),
            (true, 1) => format!("{:.1}", self.center(metric)),
            (true, _) => format!("{:.1} ± {:.1}", self.center(metric), 100.0 * spread(&values).1),
            (false, 1) => number(low),
            (false, _) => {
                let high = if high.is_finite() { number(high) } else { "diverged".to_owned() };
                format!("{} ({} to {high})", number(self.center(metric)), number(low))
            }
        }
    }

    /// For each measurement, its median position and the seeds' values. A run that has ended keeps
    /// its last value.
    fn measurements(&self, metric: &str, position: Position) -> Vec<(f64, Vec<f64>)> {
        let points = |record: &Record| -> Vec<_> {
            let point = |sample| Some((position(sample), sample.metrics.get(metric)?));
            record.curve.iter().filter_map(point).collect()
        };
        let curves: Vec<_> =
            self.records.iter().map(points).filter(|curve| !curve.is_empty()).collect();
        let join = |index: usize| {
            let (positions, values): (Vec<f64>, Vec<f64>) =
                curves.iter().map(|curve| curve[index.min(curve.len() - 1)]).unzip();
            (median(positions), values)
        };
        (0..curves.iter().map(Vec::len).max().unwrap_or(0)).map(join).collect()
    }

    /// The seeds' curves, joined measurement by measurement.
    pub fn curve(&self, metric: &str, position: Position) -> Vec<(f64, f64)> {
        let measurements = self.measurements(metric, position).into_iter();
        measurements.map(|(position, values)| (position, center(metric, &values))).collect()
    }

    /// The joined curve, in a band from the lowest seed to the highest.
    pub fn series(&self, metric: &str, position: Position, style: Style) -> Series {
        let series = Series::new(self.name(), style, self.curve(metric, position));
        if self.records.len() == 1 {
            return series;
        }
        let measurements = self.measurements(metric, position);
        series.with_band([0, 1].map(|edge| {
            measurements.iter().map(|(at, values)| (*at, range(metric, values)[edge])).collect()
        }))
    }

    /// When the joined curve first gets to `goal`, between measurements by interpolation.
    pub fn evaluations_to(&self, metric: &str, goal: f64) -> Option<f64> {
        let curve = self.curve(metric, |sample| sample.evaluations as f64);
        let index =
            curve.iter().position(|&(_, value)| badness(metric, value) <= badness(metric, goal))?;
        let (before, after) = (curve[index.saturating_sub(1)], curve[index]);
        let share =
            if after.1 == before.1 { 1.0 } else { (goal - before.1) / (after.1 - before.1) };
        Some((before.0 + share * (after.0 - before.0)).round())
    }
}
