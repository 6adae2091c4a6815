//! Which optimizer to use, by its result, its seconds and the cost of tuning it.

use super::group::Group;
use crate::contender::{Contender, Optimizer};
use crate::race::record::Record;
use crate::report::table::number;

/// A saving below this share of the seconds is no reason to change optimizers.
const WORTHWHILE: f64 = 0.8;
/// Equal runs whose seconds differ by more than this factor show that the machine was busy,
const UNEVEN: f64 = 1.5;
/// unless they differ by less than so many seconds.
const NOTICEABLE: f64 = 0.1;

/// An optimizer that has a result.
pub struct Candidate<'a> {
    pub name: &'a str,
    pub is_adam: bool,
    /// Whether the leader ends clearly better.
    pub is_behind: bool,
    /// Of one run.
    pub seconds: f64,
    /// How many rates it took to find its best. That is 1 if it needs none.
    pub rates: usize,
    /// The share of Adam's seconds in which it reaches Adam's result.
    pub to_adam: f64,
}

impl Candidate<'_> {
    /// On a new problem each rate takes a run.
    fn seconds_with_tuning(&self) -> f64 {
        self.rates as f64 * self.seconds
    }

    fn cost(&self) -> String {
        let run = format!("{} takes {} s a run", self.name, number(self.seconds));
        match self.rates {
            1 => run + ", untuned",
            rates => format!(
                "{run}, and {} s for the {rates} rates that tuned it",
                number(self.seconds_with_tuning())
            ),
        }
    }
}

/// The advice, and the names of those that are worth choosing, with its own choice first. The candidates come best first.
pub fn advise<'a>(ranked: &[Candidate<'a>]) -> (Option<String>, Vec<&'a str>) {
    let level = || ranked.iter().filter(|own| !own.is_behind);
    let cheapest =
        level().min_by(|a, b| a.seconds_with_tuning().total_cmp(&b.seconds_with_tuning()));
    let (Some(cheapest), [leader, _, ..]) = (cheapest, ranked) else {
        return (None, ranked.iter().map(|own| own.name).collect());
    };
    let adam = ranked.iter().find(|own| own.is_adam);
    let (choice, text) = match adam {
        Some(adam) if adam.is_behind && cheapest.to_adam >= 1.0 => (
            cheapest,
            format!(
                "use {} where evaluations are what you pay for. It ends better than {}, but takes longer to reach that one's result, so race at equal seconds before you leave Adam.",
                cheapest.name, adam.name
            ),
        ),
        Some(adam) if adam.is_behind => (
            cheapest,
            format!(
                "use {}. It ends better than {}, and reaches that one's result sooner.",
                cheapest.name, adam.name
            ),
        ),
        Some(adam) if cheapest.seconds_with_tuning() >= WORTHWHILE * adam.seconds_with_tuning() => {
            (
                adam,
                "keep Adam. No other ends clearly better, or as well for clearly less time."
                    .to_owned(),
            )
        }
        Some(adam) if cheapest.seconds >= WORTHWHILE * adam.seconds => (
            cheapest,
            format!(
                "keep Adam if you know its rate, and otherwise use {}, which ends level with it and saves the tuning.",
                cheapest.name
            ),
        ),
        _ => (
            cheapest,
            format!(
                "use {}. No other ends clearly better, and it takes the least time.",
                cheapest.name
            ),
        ),
    };
    let mut worthy = vec![choice];
    for other in
        [leader].into_iter().chain(adam.filter(|adam| !adam.is_behind || cheapest.to_adam >= 1.0))
    {
        worthy.extend(worthy.iter().all(|own| own.name != other.name).then_some(other));
    }
    let costed = worthy
        .iter()
        .copied()
        .chain(adam.filter(|adam| worthy.iter().all(|own| own.name != adam.name)));
    let costs: Vec<String> = costed.map(Candidate::cost).collect();
    (
        Some(format!("Advice: {text} For the time: {}.", costs.join("; "))),
        worthy.iter().map(|own| own.name).collect(),
    )
}

/// A warning, if runs that do the same work at every step took very different times for it.
pub fn busy_machine(ranked: &[(Group, &Contender)], tuning: &[Record]) -> Option<String> {
    let is_even = |(_, contender): &&(Group, &Contender)| {
        matches!(contender.optimizer, Optimizer::FirstOrder(_) | Optimizer::Own(_))
    };
    ranked.iter().filter(is_even).find_map(|(group, _)| {
        let runs = group.records.iter().chain(tuning).map(|record| &record.run);
        let evaluations = group.records[0].run.evaluations as f64;
        let seconds = runs.filter(|run| run.optimizer == group.name() && !run.has_diverged()).map(|run| run.seconds * evaluations / run.evaluations as f64);
        let [least, most] = seconds.fold([f64::INFINITY, 0.0], |[least, most], own| [least.min(own), most.max(own)]);
        (most > UNEVEN * least && most - least > NOTICEABLE).then(|| {
            format!(
                "The machine seems to have been busy: the same work by {} took from {} to {} s. Race again on a quiet one before you trust the seconds.",
                group.name(), number(least), number(most)
            )
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::run::Run;

    /// From each one's name, whether it is behind, its seconds, its rates, and its share of Adam's seconds.
    fn advice(ranked: &[(&'static str, bool, f64, usize, f64)]) -> (String, Vec<&'static str>) {
        let candidate = |&(name, is_behind, seconds, rates, to_adam)| Candidate {
            name,
            is_adam: name == "adamw",
            is_behind,
            seconds,
            rates,
            to_adam,
        };
        let (text, worthy) = advise(&ranked.iter().map(candidate).collect::<Vec<_>>());
        (text.unwrap(), worthy)
    }

    #[test]
    fn a_tie_goes_to_the_one_that_takes_least_time_with_its_tuning() {
        let (soap, adamw) = (("soap", false, 3.0, 3, 2.5), ("adamw", false, 1.0, 4, 1.0));
        let (text, worthy) = advice(&[soap, adamw]);
        assert!(
            text.starts_with("Advice: keep Adam.")
                && text.contains("soap takes 3 s a run, and 9 s"),
            "{text}"
        );
        assert_eq!(worthy, ["adamw", "soap"]);
        let (text, worthy) = advice(&[soap, ("fit", false, 2.0, 1, 1.5), adamw]);
        assert!(text.contains("if you know its rate, and otherwise use fit"), "{text}");
        assert_eq!(worthy, ["fit", "soap", "adamw"]);
    }

    #[test]
    fn a_win_that_takes_longer_is_not_called_a_win_by_the_clock() {
        let adamw = ("adamw", true, 1.0, 3, 1.0);
        let (text, worthy) = advice(&[("soap", false, 3.0, 3, 1.8), adamw]);
        assert!(text.contains("race at equal seconds") && worthy == ["soap", "adamw"], "{text}");
        let (text, worthy) = advice(&[("soap", false, 1.2, 3, 0.5), adamw]);
        assert!(
            text.starts_with("Advice: use soap. It ends better") && worthy == ["soap"],
            "{text}"
        );
    }

    #[test]
    fn equal_runs_of_very_different_seconds_get_a_warning() {
        let warning = |seconds: [f64; 2]| {
            let run = |seconds| Run {
                optimizer: "adam".to_owned(),
                evaluations: 100,
                seconds,
                ..Run::default()
            };
            let records = seconds.map(|seconds| Record { run: run(seconds), ..Record::default() });
            busy_machine(&[(Group { records: &records }, &Contender::adam())], &[])
        };
        assert!(warning([2.9, 10.2]).unwrap().contains("from 2.9 to 10.2 s"));
        assert_eq!([warning([2.9, 3.3]), warning([0.01, 0.03])], [None, None]);
    }
}
