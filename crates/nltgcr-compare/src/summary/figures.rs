//! The plots of a comparison.

use super::group::{Group, Position, label, words};
use crate::race::protocol::Protocol;
use crate::report::plot::axis::Axis;
use crate::report::plot::figure::Figure;
use crate::report::plot::series::{Series, Style};
use crate::report::run::is_accuracy;

const POSITIONS: [(&str, Position); 3] = [
    ("evaluations", |sample| sample.evaluations as f64),
    ("seconds", |sample| sample.seconds),
    ("steps", |sample| sample.step as f64),
];

/// Logarithmic for a loss, unless it can be negative, as a log-likelihood can.
fn axis(metric: &str, lines: &[Series]) -> Axis {
    let is_signed = lines.iter().flat_map(|line| &line.points).any(|point| point.1 < 0.0);
    if is_accuracy(metric) || is_signed {
        Axis::linear(label(metric))
    } else {
        Axis::log(label(metric))
    }
}

/// A close-up of the end, and then the headline, the validation curve and the training loss, each in three views.
pub fn curves(protocol: &Protocol, groups: &[Group], leader: &str) -> Vec<Figure> {
    let is_tracked = |metric: &&str| groups.iter().any(|group| group.is_tracked(metric));
    let loss = ["train_loss", "batch_loss"].into_iter().find(is_tracked);
    let results = protocol.columns().into_iter().filter(|&metric| Some(metric) != loss);
    let (mut close_ups, mut figures) = (Vec::new(), Vec::new());
    for metric in results.filter(is_tracked).chain(loss) {
        for (unit, position) in POSITIONS {
            let line = |group: &Group| {
                let style = if group.name() == leader { Style::Leading } else { Style::Line };
                group.series(metric, position, style)
            };
            let lines: Vec<_> = groups.iter().map(line).collect();
            if metric == protocol.headline && unit != "steps" {
                let ends: Vec<_> = lines.iter().map(second_half).collect();
                let (name, title) = (
                    format!("{}-end-by-{unit}", metric.replace('_', "-")),
                    format!("The {} in the second half of each run", words(metric)),
                );
                close_ups.push(Figure::new(
                    name,
                    title,
                    [Axis::linear(unit), axis(metric, &ends)],
                    ends,
                ));
            }
            figures.push(Figure::new(
                format!("{}-by-{unit}", metric.replace('_', "-")),
                format!("The {}", words(metric)),
                [Axis::linear(unit), axis(metric, &lines)],
                lines,
            ));
        }
    }
    close_ups.into_iter().chain(figures).collect()
}

/// The first steps span most of a whole curve's axis, and hide the differences at its end.
fn second_half(line: &Series) -> Series {
    let middle = line.points.last().map_or(0.0, |last| last.0 / 2.0);
    let late = |points: &Vec<(f64, f64)>| {
        points.iter().copied().filter(|point| point.0 >= middle).collect::<Vec<_>>()
    };
    Series::new(&line.name, line.style, late(&line.points))
        .with_band(line.band.each_ref().map(late))
}

pub fn by_rate(selector: &str, grids: &[Vec<Group>]) -> Figure {
    let line = |grid: &Vec<Group>| {
        let points = grid.iter().map(|group| (group.rate(), group.center(selector)));
        Series::new(grid[0].name(), Style::Marked, points)
    };
    let lines: Vec<_> = grids.iter().map(line).collect();
    Figure::new("by-rate", "The result by rate", [Axis::log("rate"), axis(selector, &lines)], lines)
}
