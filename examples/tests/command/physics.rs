//! The physics-informed experiments.

use crate::{command, finish, metric, runs};

#[test]
fn each_equation_runs_its_comparison_and_draws_its_fields() {
    for equation in ["convection", "reaction", "wave"] {
        let out = tempfile::tempdir().unwrap();
        let arguments =
            format!("{equation} --seeds 1 --budget 12 --redraw 5 --points 50 --width 4");
        let runs = finish(&mut command(&arguments, out.path()), out.path());
        assert!(runs.len() == 5 && runs.iter().all(|run| run["status"] == "finished"));
        let page = std::fs::read_to_string(out.path().join("report.html")).unwrap();
        // The exact field and two for each optimizer, each with its key.
        assert_eq!(page.matches("data:image/png").count(), 2 * 11);
        assert!(page.contains("with a relative error of") && page.contains("The validation loss"));
        assert!(out.path().join("error-adam-lbfgs.svg").exists());
    }
}

/// On the median of three seeds, since so narrow a network sometimes settles on u = 0.
#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_fit_solves_the_reaction_equation_where_adam_does_not() {
    let runs = runs("reaction --seeds 3 --budget 600 --width 12 --optimizer fit,adam-clipped");
    let [fit, adam] = ["fit", "adam-clipped"].map(|name| metric(&runs, name, "relative_error")[1]);
    assert!(fit < 0.03 && fit < adam / 3.0, "{fit} against {adam}");
}
