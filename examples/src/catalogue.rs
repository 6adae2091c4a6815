//! The optimizers in `--help`, grouped so that a newcomer meets three.

use clap::ValueEnum;

use crate::optimizers::Choice::{self, *};

type Section = (&'static str, &'static [Choice]);

const TRAINING: [Section; 6] = [
    ("Start with one of these", &[Fit, Soap, Nltgcr]),
    ("Baselines", &[Adam, AdamClipped, Adamw, Momentum, Muon, Adahessian, Normalized]),
    (
        "Others for exact gradients",
        &[
            QuasiNewton,
            KronLbfgs,
            KronBealePowell,
            KronNltgcr,
            Ssbroyden,
            Lbfgs,
            Lbfgs100,
            BurnLbfgs,
            AdamLbfgs,
        ],
    ),
    ("Curvature steps around a baseline", &[NestedAdam, NestedAdamClipped, NestedMuon]),
    CONJUGATE_GRADIENTS,
    OTHER_SOLVERS,
];
const SOLVING: [Section; 3] = [
    ("Quasi-Newton", &[Lbfgs, Lbfgs100, Ssbroyden, Fit, KronLbfgs, KronBealePowell, KronNltgcr]),
    CONJUGATE_GRADIENTS,
    OTHER_SOLVERS,
];
const CONJUGATE_GRADIENTS: Section =
    ("Conjugate gradients", &[BealePowell, PolakRibiere, FletcherReeves]);
const OTHER_SOLVERS: Section = (
    "Other solvers of plain functions",
    &[NltgcrFull, NltgcrPaper, NewtonCg, NewtonPlanar, NewtonGmres, Anderson, Nesterov],
);

pub fn for_training() -> String {
    help("The optimizers to compare [default: the experiment's own list].", &TRAINING)
}

pub fn for_solving() -> String {
    help("The solvers to compare [default: the experiment's own list].", &SOLVING)
}

fn help(opening: &str, sections: &[Section]) -> String {
    let mut text = opening.to_owned();
    for (title, choices) in sections {
        text += &format!("\n\n{title}:");
        for value in choices.iter().filter_map(Choice::to_possible_value) {
            let description = value.get_help().map(ToString::to_string).unwrap_or_default();
            text += &format!("\n  {:21}{description}", value.get_name());
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::optimizers::Settings;

    #[test]
    fn each_name_is_listed_once_wherever_it_runs() {
        for &choice in Choice::value_variants() {
            let count = |help: String| help.matches(&format!("\n  {} ", choice.name())).count();
            let is_solver = choice.method(&Settings::default()).is_some();
            assert_eq!(
                [count(for_training()), count(for_solving())],
                [1, usize::from(is_solver)],
                "{choice:?}"
            );
        }
    }
}
