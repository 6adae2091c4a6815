//! The experiments on which the learned metric is judged.

use crate::{command, metric, runs};

fn median(values: Vec<f64>) -> f64 {
    values[values.len() / 2]
}

#[test]
fn the_metric_fits_the_curve_to_nine_digits() {
    let runs = runs("fit --optimizer kron-lbfgs,lbfgs");
    let [with, without] =
        ["kron-lbfgs", "lbfgs"].map(|name| median(metric(&runs, name, "validation_loss")));
    assert!(with <= 1e-9 && with < 1e-3 * without, "{with} against {without}");
}

#[test]
fn each_task_trains_with_its_whole_comparison_in_both_float_types() {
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
fn the_metric_leads_on_every_backend() {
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
