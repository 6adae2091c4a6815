//! Who won a comparison, by how much, and whether the seeds bear that out.

use super::group::{self, center, range, words};
use crate::report::run::{badness, is_accuracy};
use crate::report::table::number;

/// An optimizer's final result on each seed.
pub struct Entry<'a> {
    pub name: &'a str,
    pub values: Vec<f64>,
    pub diverged: usize,
    pub is_adam: bool,
    /// Whether its seeds all start alike, and so count as one.
    pub repeats_one_run: bool,
}

/// Results within this share of each other may differ by rounding alone.
const ROUNDING: f64 = 1e-5;
/// Where the seeds cannot tell, a result within this share of another is level with it.
const LEVEL: f64 = 0.01;

impl Entry<'_> {
    fn has_spread(&self) -> bool {
        self.values.len() > 1 && !self.repeats_one_run
    }

    /// Whether the `best` ends better by more than chance could explain, as far as the race can show.
    pub fn is_behind(&self, metric: &str, best: &Self) -> bool {
        let [own, theirs] = [self, best].map(|entry| center(metric, &entry.values));
        if best.has_spread() {
            is_clear(metric, best, self)
        } else {
            (own - theirs).abs() > LEVEL * own.abs()
        }
    }

    /// One that diverged on most seeds has no result to compare.
    pub fn has_result(&self, metric: &str) -> bool {
        group::result(metric, &self.values, self.diverged).is_some()
    }
}

/// The entries come best first.
pub fn winner<'a>(metric: &str, ranked: &[Entry<'a>]) -> Option<&'a str> {
    let [best, others @ ..] = ranked else { return None };
    let mut rivals = others.iter().filter(|other| other.has_result(metric)).peekable();
    rivals.peek()?;
    rivals.all(|other| is_clear(metric, best, other)).then_some(best.name)
}

/// The entries come best first.
pub fn sentences(metric: &str, ranked: &[Entry]) -> Vec<String> {
    let (finished, diverged): (Vec<_>, Vec<_>) =
        ranked.iter().partition(|entry| entry.has_result(metric));
    let Some((best, others)) = finished.split_first() else {
        return vec!["Every optimizer diverged.".to_owned()];
    };
    let verb = match winner(metric, ranked) {
        _ if others.is_empty() => "ends",
        Some(_) => "wins,",
        None => "leads,",
    };
    let (words, result) = (words(metric), result(metric, best));
    let mut sentences = vec![format!("{} {verb} with a {words} of {result}.", best.name)];
    sentences.extend(others.first().map(|next| versus(metric, best, next, "the next best")));
    match finished.iter().position(|entry| entry.is_adam) {
        Some(0) if others.iter().any(|entry| !entry.is_adam) => {
            let mut rivals = others.iter().filter(|entry| !entry.is_adam);
            let sentence = match rivals.all(|other| is_clear(metric, best, other)) {
                true => "Adam is the best here, so this race gives no reason to leave it.",
                false => "No optimizer ends better than Adam here.",
            };
            sentences.push(sentence.to_owned());
        }
        Some(place) if place > 1 => {
            sentences.push(versus(metric, best, finished[place], "the best Adam"))
        }
        _ => {}
    }
    for Entry { name, values, diverged, .. } in finished.iter().filter(|entry| entry.diverged > 0) {
        sentences.push(format!("{name} diverged on {diverged} of {} seeds.", values.len()));
    }
    let diverged: Vec<_> = diverged.iter().map(|entry| entry.name).collect();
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
    let (worst, rival) = (own[0].max(own[1]), theirs[0].min(theirs[1]));
    best.has_spread() && worst + ROUNDING * worst.abs() < rival
}

fn versus(metric: &str, best: &Entry, other: &Entry, role: &str) -> String {
    let [own, theirs] = [best, other].map(|entry| center(metric, &entry.values));
    let gap = match theirs / own {
        _ if (own - theirs).abs() <= ROUNDING * own.abs() => "level with".to_owned(),
        _ if is_accuracy(metric) => format!("{:.1} points above", own - theirs),
        _ if own <= 0.0 => format!("{} below", number(theirs - own)),
        ratio if ratio >= 2.0 => format!("{} times below", two_digits(ratio)),
        ratio => format!("{:.1}% below", 100.0 * (1.0 - 1.0 / ratio)),
    };
    let evidence = match best.values.len() {
        1 => "One seed cannot show whether that is chance.".to_owned(),
        _ if best.repeats_one_run => {
            "Every seed starts from the same weights and loss, so they cannot show whether that is chance.".to_owned()
        }
        _ if gap == "level with" => "The seeds cannot tell them apart.".to_owned(),
        seeds if is_clear(metric, best, other) => {
            format!("The gap exceeds the spread over {seeds} seeds: their ranges do not overlap.")
        }
        seeds => format!(
            "The gap is within the spread over {seeds} seeds: their ranges overlap, so the seeds cannot tell."
        ),
    };
    format!("That is {gap} {role}, {} at {}. {evidence}", other.name, result(metric, other))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(metric: &str, ranked: &[(&str, &[f64])]) -> String {
        let entries: Vec<_> = ranked
            .iter()
            .map(|&(name, values)| {
                let is_worst = |value: &&f64| value.is_infinite() || **value == 0.0;
                let diverged = values.iter().filter(is_worst).count();
                Entry {
                    name,
                    values: values.to_vec(),
                    diverged,
                    is_adam: name == "adam",
                    repeats_one_run: false,
                }
            })
            .collect();
        sentences(metric, &entries).join(" ")
    }

    #[test]
    fn a_win_needs_ranges_that_do_not_overlap() {
        let ranked: [(&str, &[f64]); 3] =
            [("soap", &[1.0, 2.0, 3.0]), ("muon", &[2.4, 2.5, 9.0]), ("adam", &[4.0, 20.0, 30.0])];
        assert_eq!(
            verdict("train_loss", &ranked),
            "soap leads, with a train loss of 2. That is 20.0% below the next best, muon at 2.5. \
             The gap is within the spread over 3 seeds: their ranges overlap, so the seeds cannot tell. That is 10 times below \
             the best Adam, adam at 20. The gap exceeds the spread over 3 seeds: their ranges do not overlap."
        );
        let higher = verdict("test_accuracy", &[("soap", &[0.8, 0.9]), ("adam", &[0.5, 0.7])]);
        assert!(
            higher.starts_with("soap wins, with a test accuracy of 85.0%. That is 25.0 points")
        );
    }

    #[test]
    fn a_win_must_be_clear_of_every_rival() {
        let ranked: [(&str, &[f64]); 3] =
            [("soap", &[1.0, 1.1, 1.2]), ("muon", &[1.3, 1.4, 1.5]), ("adam", &[0.5, 1.6, 1.7])];
        assert!(verdict("train_loss", &ranked).starts_with("soap leads"));
    }

    #[test]
    fn a_tie_does_not_make_adam_the_best() {
        let text = verdict("test_accuracy", &[("adam", &[1.0, 1.0]), ("soap", &[1.0, 1.0])]);
        assert!(
            text.ends_with("cannot tell them apart. No optimizer ends better than Adam here."),
            "{text}"
        );
    }

    #[test]
    fn a_gap_of_rounding_is_no_win() {
        let text = verdict("train_loss", &[("soap", &[0.5, 0.5]), ("adam", &[0.5 + 4e-16; 2])]);
        assert!(text.starts_with("soap leads") && text.contains("level with"), "{text}");
    }

    #[test]
    fn seeds_that_diverged_are_named() {
        let ranked: [(&str, &[f64]); 2] = [("soap", &[0.9, 0.9, 0.0]), ("muon", &[0.9, 0.0, 0.0])];
        let text = verdict("test_accuracy", &ranked);
        assert!(text.ends_with("soap diverged on 1 of 3 seeds. Diverged: muon."), "{text}");
    }

    #[test]
    fn a_loss_below_zero_is_compared_by_its_difference() {
        let text = verdict("validation_loss", &[("adam", &[-3.0, -3.0]), ("soap", &[-1.0, -1.0])]);
        assert!(
            text.contains("That is 2 below the next best") && text.contains("Adam is the best")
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
