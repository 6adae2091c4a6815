//! The experiments on which the learned metric is judged.

use nltgcr::tasks::fixed_loss::FixedLoss;
use nltgcr_burn::{FitConfig, fit};

use crate::{command, finish, metric, runs};

fn median(values: Vec<f64>) -> f64 {
    values[values.len() / 2]
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_the_metric_fits_the_curve_to_nine_digits() {
    let runs = runs("curve --optimizer kron-lbfgs,lbfgs");
    let [with, without] =
        ["kron-lbfgs", "lbfgs"].map(|name| median(metric(&runs, name, "validation_loss")));
    assert!(with <= 1e-9 && with < 1e-3 * without, "{with} against {without}");
}

#[test]
fn the_optimizer_called_fit_is_the_librarys_function() {
    let runs = runs("cubic-spiral --optimizer fit --seeds 1 --budget 80");
    let mut task = FixedLoss::new("cubic-spiral", 0).unwrap();
    fit(FitConfig::new().with_budget(80), &mut task.model, &task.loss).unwrap();
    assert_eq!(metric(&runs, "fit", "path_error"), [(task.error)(&task.model)]);
}

#[test]
fn on_noisy_data_a_run_counts_at_its_best_validation_loss() {
    let out = tempfile::tempdir().unwrap();
    let arguments = "cubic-spiral --noise 0.03 --optimizer fit --seeds 1 --budget 300";
    let runs = finish(&mut command(arguments, out.path()), out.path());
    let mut curves = csv::Reader::from_path(out.path().join("curves.csv")).unwrap();
    let column =
        curves.headers().unwrap().iter().position(|name| name == "validation_loss").unwrap();
    let curve: Vec<f64> =
        curves.records().filter_map(|row| row.unwrap()[column].parse().ok()).collect();
    let lowest = curve.iter().copied().fold(f64::INFINITY, f64::min);
    assert!(
        metric(&runs, "fit", "validation_loss") == [lowest]
            && curve[curve.len() - 1] > 1.1 * lowest
    );
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_each_task_trains_with_its_whole_comparison_in_both_float_types() {
    let tasks = [
        ("cubic-spiral --noise 0.01", "path_error"),
        ("burgers", "relative_error"),
        ("surface --width 8 --activation relu", "validation_loss"),
    ];
    for (task, name) in tasks {
        let [single, double] = ["f32", "f64"].map(|precision| {
            runs(&format!("{task} --seeds 1 --budget 30 --precision {precision}"))
        });
        assert!(single.len() >= 8 && double.len() == single.len());
        assert!(single.iter().chain(&double).all(|run| run["status"] == "finished"), "{task}");
        let [single, double] = [single, double].map(|runs| metric(&runs, "adam-clipped", name)[0]);
        assert!(
            single != double && (single / double - 1.0).abs() < 0.05,
            "{task}: {single}, {double}"
        );
    }
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_the_metric_leads_on_every_backend() {
    for backend in ["flex", "ndarray"].into_iter().chain(cfg!(feature = "tch").then_some("tch")) {
        for precision in ["f32", "f64"] {
            let flags =
                format!("--backend {backend} --precision {precision} --seeds 1 --budget 200");
            let runs = runs(&format!("surface --width 12 --optimizer kron-lbfgs,lbfgs {flags}"));
            let [with, without] =
                ["kron-lbfgs", "lbfgs"].map(|name| metric(&runs, name, "train_loss")[0]);
            assert!(with < 0.2 * without, "{flags}: {with} against {without}");
        }
    }
}

#[test]
fn what_cannot_run_is_refused_with_its_cause() {
    let out = tempfile::tempdir().unwrap();
    let refusals = [
        ("surface --width 256 --optimizer ssbroyden", "dense matrix"),
        ("surface --backend tch --optimizer burn-lbfgs", "on burn only"),
        ("surface --width 0", "--width"),
        ("cubic-spiral --noise -1", "0 or more"),
        ("burgers --precision f16", "f32, f64"),
    ];
    for (arguments, cause) in refusals {
        let output = command(arguments, out.path()).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && message.contains(cause),
            "{message}"
        );
    }
}
