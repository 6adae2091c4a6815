//! The published results that are cheap enough to check at every change.

use nltgcr::cli::Choice;
use nltgcr::problems::mgh;
use nltgcr_core::vector::Scalar;
use nltgcr_core::*;

use crate::{metric, real_data, runs, runs_on};

fn mean(values: Vec<f64>) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn nltgcr_learns_the_spiral() {
    assert!(metric(&runs("spiral --optimizer nltgcr"), "nltgcr", "matrix_error")[2] <= 0.05);
}

/// With its usual momentum it ends above 1, and would flatter every other method.
#[test]
fn muon_is_a_tuned_baseline_on_the_spiral() {
    let median = |flags| {
        metric(&runs(&format!("spiral --optimizer muon{flags}")), "muon", "matrix_error")[2]
    };
    assert!(10.0 * median("") < median(" --muon-momentum 0.95"));
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_nesting_lowers_adams_loss_on_the_fit_tenfold() {
    let runs = runs("fit --optimizer adam,nested-adam");
    assert!(
        10.0 * metric(&runs, "nested-adam", "train_loss")[2]
            <= metric(&runs, "adam", "train_loss")[2]
    );
}

#[test]
#[ignore = "needs NLTGCR_TEST_DATA"]
fn real_cora_reaches_its_accuracies_and_nesting_costs_nothing() {
    for (split, floor) in [("public", 0.80), ("random", 0.865)] {
        let runs = runs_on(
            &format!("cora --split {split} --optimizer nltgcr,adam,nested-adam"),
            Some(&real_data("cora")),
        );
        let [nltgcr, adam, nested] = ["nltgcr", "adam", "nested-adam"]
            .map(|optimizer| mean(metric(&runs, optimizer, "test_accuracy")));
        assert!(
            nltgcr >= floor && adam >= floor && (nested - adam).abs() < 0.01,
            "{split}: {nltgcr} {adam} {nested}"
        );
        assert!(metric(&runs, "nested-adam", "probe_share")[4] <= 0.05);
    }
}

#[test]
fn bratu_takes_its_published_evaluations() {
    for (arguments, most) in [
        ("nltgcr-full", 355.0),
        ("nltgcr-full --window 1 --update adaptive", 410.0),
        ("nltgcr-paper", 410.0),
    ] {
        let runs = runs(&format!("bratu --optimizer {arguments}"));
        assert!(
            runs[0]["status"] == "converged" && runs[0]["evaluations"].as_f64() <= Some(most),
            "{runs:?}"
        );
    }
}

#[test]
#[ignore = "needs NLTGCR_TEST_DATA"]
fn real_argon_relaxes_within_120_evaluations() {
    let runs = runs_on("lennard-jones --optimizer nltgcr-full", Some(&real_data("argon108.xyz")));
    assert!(
        (metric(&runs, "nltgcr-full", "energy")[0] + 579.463_858_853_7).abs() < 1e-8
            && metric(&runs, "nltgcr-full", "evaluations")[0] <= 120.0
    );
}

#[test]
fn powells_tables_are_reproduced() {
    let out = tempfile::tempdir().unwrap();
    let mut runs = crate::finish(&mut crate::command("powell --seeds 1", out.path()), out.path());
    runs.retain(|run| run["problem"] == "helical valley");
    assert_eq!(
        ["polak-ribiere", "fletcher-reeves", "beale-powell"].map(|method| metric(
            &runs,
            method,
            "iterations"
        )[0]),
        [30.0, 33.0, 24.0]
    );
    let tables = std::fs::read_to_string(out.path().join("tables.md")).unwrap();
    let cells = tables
        .split("Table 2")
        .next()
        .unwrap()
        .split('|')
        .filter_map(|cell| cell.trim().split_once(" / "));
    let gaps: Vec<f64> = cells
        .filter_map(|(ours, printed)| {
            Some(ours.parse::<f64>().ok()? - printed.parse::<f64>().ok()?)
        })
        .collect();
    assert!(gaps.len() == 50 && gaps.iter().all(|gap| gap.abs() <= 0.002));
}

#[test]
fn a_solvers_report_opens_with_what_its_runs_show() {
    let verdict = |arguments| {
        let out = tempfile::tempdir().unwrap();
        let runs = crate::finish(&mut crate::command(arguments, out.path()), out.path());
        (runs, std::fs::read_to_string(out.path().join("report.html")).unwrap())
    };
    assert!(verdict("powell --seeds 1").1.contains("beale-powell 24 / 24"));
    assert!(verdict("planar --seeds 1").1.contains("planar-cg converged on 24 of 24 systems"));
    assert!(verdict("constrained").1.contains("order 20: 1 for constrained CG"));
    let (runs, page) = verdict("mgh --optimizer lbfgs");
    let judged = runs.iter().filter(|run| run["problem"].as_str().unwrap().ends_with("test"));
    let solved = judged.filter(|run| run["status"] == "solved").count();
    assert!(page.contains(&format!("Of the 72 objectives, lbfgs solves {solved} in")));
}

#[test]
fn the_linear_experiments_converge() {
    assert!(runs("constrained").iter().all(|run| run["status"] == "converged"));
    assert!(
        runs("planar --seeds 1")
            .iter()
            .filter(|run| run["optimizer"] == "planar-cg")
            .all(|run| run["status"] == "converged")
    );
}

#[test]
fn the_test_problems_have_right_gradients() {
    for problem in mgh::all() {
        let x = problem
            .start
            .iter()
            .zip(1..)
            .map(|(x, index)| x + 0.01 * f64::from(index))
            .collect::<Vec<_>>();
        assert!(
            check_gradient(
                &mut Function::objective(|x: &[f64], gradient| problem.evaluate(x, gradient)),
                &x
            )
            .unwrap()
            .passed(),
            "{}",
            problem.name
        );
    }
}

/// In f64 with either Jacobian. Each usual start is solved, and from the far ones no claim is false.
#[test]
fn least_squares_solves_the_test_problems() {
    for is_exact in [true, false] {
        let mut solved = 0;
        for (problem, factor) in
            mgh::all().iter().flat_map(|problem| [1.0, 10.0, 100.0].map(|factor| (problem, factor)))
        {
            let mut x = problem.start_times(factor);
            let mut residuals = Residuals::new(problem.residuals_at(&x).len(), |x, r| {
                r.copy_from_slice(&problem.residuals_at(x))
            });
            if is_exact {
                residuals = residuals.with_jacobian(|x, j| {
                    j.copy_from_slice(problem.jacobian(x).transpose().as_slice())
                });
            }
            let report =
                least_squares(&mut residuals, &mut x, Stop::new().with_budget(5_000)).unwrap();
            let is_solved = report.converged() && problem.is_solved(report.value.unwrap());
            let is_honest = factor > 1.0 && !(report.converged() && problem.can_improve_on(&x));
            assert!(is_solved || is_honest, "{} from {factor}: {report:?}", problem.name);
            solved += usize::from(is_solved);
        }
        assert!(solved >= 58, "{solved} of 72");
    }
}

/// Whatever a solver reports is recomputed here from the point that it returns.
#[test]
fn no_minimiser_claims_convergence_falsely() {
    fn matrix<T: Scalar>(tolerance: f64) {
        for (choice, problem) in Choice::MINIMIZERS
            .into_iter()
            .flat_map(|choice| mgh::all().into_iter().map(move |problem| (choice, problem)))
        {
            let evaluate = |x: &[T]| {
                let mut gradient = x.to_vec();
                (
                    problem.evaluate(x, &mut gradient),
                    gradient.iter().map(|slope| slope.to_f64().powi(2)).sum::<f64>().sqrt(),
                )
            };
            let mut x: Vec<T> = problem.start.iter().map(|&x| T::from_f64(x)).collect();
            let (first_value, first_norm) = evaluate(&x);
            let mut function =
                Function::objective(|x: &[T], gradient| problem.evaluate(x, gradient));
            let report = minimize(
                choice.method(&Default::default()).unwrap(),
                &mut function,
                &mut x,
                Stop::at(tolerance).with_budget(10_000),
            )
            .unwrap();
            let (value, norm) = evaluate(&x);
            assert!(
                report.value == Some(value) && value < first_value,
                "{choice:?} on {}: {report:?}",
                problem.name
            );
            assert_eq!(
                report.converged(),
                norm <= tolerance * first_norm,
                "{choice:?} on {}: {report:?}",
                problem.name
            );
        }
    }
    matrix::<f64>(1e-12);
    matrix::<f32>(1e-5);
}

#[test]
fn the_test_problems_are_solved_and_no_success_is_false() {
    let runs = runs("mgh");
    let solved = |optimizer: &str, is_counted: &dyn Fn(&str) -> bool| {
        let own =
            runs.iter().filter(|run| run["optimizer"] == optimizer && run["status"] == "solved");
        own.filter(|run| is_counted(run["problem"].as_str().unwrap())).count()
    };
    assert!(runs.iter().all(|run| run["status"] != "false success"));

    // Unaided, from the standard starts.
    let names: Vec<&str> = mgh::all().iter().map(|problem| problem.name).collect();
    for optimizer in runs
        .chunk_by(|a, b| a["optimizer"] == b["optimizer"])
        .map(|runs| runs[0]["optimizer"].as_str().unwrap())
    {
        let unsolved = names.len() - solved(optimizer, &|name| names.contains(&name));
        assert!(unsolved <= if optimizer == "beale-powell" { 0 } else { 2 }, "{optimizer}");
    }

    for (peer, is_equations) in [("lbfgs", false), ("newton-gmres", true)] {
        let is_counted = |name: &str| {
            name.ends_with("default test") && name.contains("equations") == is_equations
        };
        let [ours, theirs] = ["nltgcr-full", peer].map(|optimizer| solved(optimizer, &is_counted));
        assert!(theirs > 20 && ours + 2 >= theirs, "{ours} against {theirs} for {peer}");
    }
}

#[test]
fn a_bad_start_does_not_fool_the_experiments() {
    let folder = tempfile::tempdir().unwrap();
    let pair = folder.path().join("pair.xyz");
    std::fs::write(&pair, "2\n\nAr 0 0 0\nAr 0.25 0 0\n").unwrap();
    for run in runs_on("lennard-jones", Some(&pair)) {
        let energy = run["metrics"]["energy"].as_f64().unwrap();
        assert!(run["status"] == "converged" && (energy + 1.0).abs() < 1e-10, "{run}");
    }

    let [near, far] = ["0", "4"].map(|start| {
        let runs = runs(&format!("bratu --grid 12 --optimizer nltgcr-full --start={start}"));
        assert!(runs[0]["status"] == "converged", "{runs:?}");
        metric(&runs, "nltgcr-full", "energy")[0]
    });
    assert!((near - far).abs() < 1e-10, "{near} {far}");
}
