//! The table of results, and that of the rates.

use std::collections::BTreeMap;

use super::arrival::how_often;
use super::group::{Group, label, words};
use crate::race::protocol::Protocol;
use crate::report::table::{Table, number};

pub fn results(protocol: &Protocol, groups: &[Group]) -> Table {
    let (metrics, selector) = (protocol.columns(), protocol.selector);
    let adam = groups.iter().find(|group| group.name() == "adam");
    let goal = adam.and_then(|adam| adam.curve(selector, |_| 0.0).pop()).map(|(_, value)| value);
    let diverged = groups.iter().any(|group| group.diverged() > 0);

    let mut header = vec!["optimizer".to_owned(), "rate".to_owned()];
    header.extend(metrics.iter().map(|metric| label(metric)));
    header.extend(goal.map(|_| "evaluations to Adam's".to_owned()));
    header.extend(
        ["evaluations a step", "seconds"]
            .into_iter()
            .chain(diverged.then_some("diverged"))
            .map(String::from),
    );
    let title = match goal {
        Some(_) => {
            format!("Results, with the evaluations to reach Adam's final {}", words(selector))
        }
        None => "Results".to_owned(),
    };
    let mut table = Table::new(title, header);
    for group in groups {
        let mut row = vec![group.name().to_owned(), group.shown_rate()];
        row.extend(metrics.iter().map(|metric| group.cell(metric)));
        row.extend(goal.zip(adam).map(|(goal, &adam)| {
            group
                .evaluations_to(selector, goal)
                .map_or_else(|| how_often(protocol.keeps_best, *group, adam, selector), number)
        }));
        row.push(format!("{:.2}", (1.0 - group.center("probe_share")).recip()));
        row.push(number(group.seconds()));
        row.extend(diverged.then(|| group.diverged().to_string()));
        table.row(row);
    }
    table
}

/// Each grid is in ascending order of its rates.
pub fn rates(selector: &str, grids: &[Vec<Group>], best: &BTreeMap<String, f64>) -> Table {
    let title = format!("The {} at each rate; * marks the winner", words(selector));
    let mut table = Table::new(
        title,
        ["optimizer", &format!("rate: {}", label(selector)), "could another rate be better?"],
    );
    for grid in grids {
        let (name, best) = (grid[0].name(), best[grid[0].name()]);
        let cell = |group: &Group| {
            let mark = if group.rate() == best { "*" } else { "" };
            format!("{}: {}{mark}", number(group.rate()), number(group.center(selector)))
        };
        let cells: Vec<_> = grid.iter().map(cell).collect();
        let is_at_edge = [grid[0].rate(), grid[grid.len() - 1].rate()].contains(&best);
        let place = if is_at_edge {
            "yes: none was tried beyond it"
        } else {
            "both neighbours are no better"
        };
        table.row([name.to_owned(), cells.join(", "), place.to_owned()]);
    }
    table
}
