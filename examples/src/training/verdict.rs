//! Who won a comparison, by how much, and whether the seeds bear that out.

use super::group::{badness, center, is_accuracy, range};
use crate::output::number;

const ADAMS: [&str; 3] = ["adam", "adam-clipped", "adamw"];

/// An optimizer's final result on each seed.
pub struct Entry<'a> {
    pub name: &'a str,
    pub values: Vec<f64>,
}

/// The entries come best first. One that diverged on most seeds has no result to compare.
pub fn sentences(metric: &str, ranked: &[Entry]) -> Vec<String> {
    let has_result = |entry: &&Entry| {
        let result = center(metric, &entry.values);
        result.is_finite() && (result > 0.0 || !is_accuracy(metric))
    };
    let finished: Vec<&Entry> = ranked.iter().filter(has_result).collect();
    let Some((best, others)) = finished.split_first() else {
        return vec!["Every optimizer diverged.".to_owned()];
    };
    let verb = match others.first() {
        None => "ends",
        Some(next) if is_clear(metric, best, next) => "wins,",
        Some(_) => "leads,",
    };
    let (words, result) = (metric.replace('_', " "), result(metric, best));
    let mut sentences = vec![format!("{} {verb} with a {words} of {result}.", best.name)];
    sentences.extend(others.first().map(|next| versus(metric, best, next, "the next best")));
    let adam = finished.iter().position(|entry| ADAMS.contains(&entry.name));
    sentences.extend(
        adam.filter(|&place| place > 1)
            .map(|place| versus(metric, best, finished[place], "the best Adam")),
    );
    let diverged: Vec<_> =
        ranked.iter().filter(|entry| !has_result(entry)).map(|entry| entry.name).collect();
    sentences.extend((!diverged.is_empty()).then(|| format!("Diverged: {}.", diverged.join(", "))));
    sentences
}

fn result(metric: &str, entry: &Entry) -> String {
    let result = center(metric, &entry.values);
    if is_accuracy(metric) { format!("{result:.1}%") } else { number(result) }
}

/// A ratio of medians deserves no more.
fn two_digits(ratio: f64) -> String {
    let unit = 10f64.powf(ratio.log10().floor() - 1.0);
    number((ratio / unit).round() * unit)
}

/// Whether the worst seed of `best` beats the best seed of `other`.
fn is_clear(metric: &str, best: &Entry, other: &Entry) -> bool {
    let [own, theirs] =
        [best, other].map(|entry| range(metric, &entry.values).map(|end| badness(metric, end)));
    best.values.len() > 1 && own[0].max(own[1]) < theirs[0].min(theirs[1])
}

fn versus(metric: &str, best: &Entry, other: &Entry, role: &str) -> String {
    let [own, theirs] = [best, other].map(|entry| center(metric, &entry.values));
    let gap = match theirs / own {
        _ if own == theirs => "level with".to_owned(),
        _ if is_accuracy(metric) => format!("{:.1} points above", own - theirs),
        ratio if ratio.is_infinite() => "below".to_owned(),
        ratio if ratio >= 2.0 => format!("{} times below", two_digits(ratio)),
        ratio => format!("{:.1}% below", 100.0 * (1.0 - 1.0 / ratio)),
    };
    let evidence = match best.values.len() {
        1 => "One seed cannot show whether that is chance.".to_owned(),
        seeds if is_clear(metric, best, other) => {
            format!("The gap exceeds the spread over {seeds} seeds: their ranges do not overlap.")
        }
        seeds => format!("The gap is within the spread over {seeds} seeds: their ranges overlap."),
    };
    format!("That is {gap} {role}, {} at {}. {evidence}", other.name, result(metric, other))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(metric: &str, ranked: &[(&str, &[f64])]) -> String {
        let entries: Vec<_> =
            ranked.iter().map(|&(name, values)| Entry { name, values: values.to_vec() }).collect();
        sentences(metric, &entries).join(" ")
    }

    #[test]
    fn a_win_needs_ranges_that_do_not_overlap() {
        let ranked: [(&str, &[f64]); 3] =
            [("soap", &[1.0, 2.0, 3.0]), ("muon", &[2.4, 2.5, 9.0]), ("adam", &[4.0, 20.0, 30.0])];
        assert_eq!(
            verdict("train_loss", &ranked),
            "soap leads, with a train loss of 2. That is 20.0% below the next best, muon at 2.5. \
             The gap is within the spread over 3 seeds: their ranges overlap. That is 10 times below \
             the best Adam, adam at 20. The gap exceeds the spread over 3 seeds: their ranges do not overlap."
        );
        let higher = verdict("test_accuracy", &[("soap", &[0.8, 0.9]), ("adam", &[0.5, 0.7])]);
        assert!(
            higher.starts_with("soap wins, with a test accuracy of 85.0%. That is 25.0 points")
        );
    }

    #[test]
    fn one_seed_or_a_diverged_peer_makes_no_winner() {
        let single = verdict("train_loss", &[("soap", &[1.0]), ("adam", &[9.0])]);
        assert!(single.starts_with("soap leads") && single.ends_with("whether that is chance."));
        let diverged = ("adam", [f64::INFINITY].as_slice());
        assert_eq!(
            verdict("train_loss", &[("soap", &[1.0]), diverged]),
            "soap ends with a train loss of 1. Diverged: adam."
        );
        assert_eq!(verdict("train_loss", &[diverged]), "Every optimizer diverged.");
    }
}
