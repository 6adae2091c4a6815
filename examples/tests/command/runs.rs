//! How training runs are compared, saved and shared.

use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::images::write_batches;
use crate::{command, finish, metric, runs};

fn backends() -> Vec<&'static str> {
    ["flex"].into_iter().chain(cfg!(feature = "tch").then_some("tch")).collect()
}

#[test]
fn every_optimizer_keeps_to_the_budget_from_the_same_weights() {
    let out = tempfile::tempdir().unwrap();
    let names = "nltgcr,normalized,nested-adam,nested-muon,adam,adam-clipped,adamw,momentum,muon,adahessian,burn-lbfgs,nltgcr-full,beale-powell,newton-planar,lbfgs";
    let runs = finish(
        &mut command(&format!("fit --seeds 1 --budget 41 --optimizer {names}"), out.path()),
        out.path(),
    );
    assert_eq!(runs.len(), 15);
    for run in &runs {
        assert!(run["evaluations"] == 41 && run["status"] == "finished", "{run}");
    }
    assert_eq!(
        (metric(&runs, "nltgcr", "steps"), metric(&runs, "adam", "steps")),
        (vec![20.0], vec![41.0])
    );

    let mut curves = csv::Reader::from_path(out.path().join("curves.csv")).unwrap();
    let loss = curves.headers().unwrap().iter().position(|name| name == "train_loss").unwrap();
    let starts: Vec<_> = curves
        .records()
        .map(Result::unwrap)
        .filter(|row| &row[5] == "0")
        .map(|row| row[loss].to_owned())
        .collect();
    assert_eq!(starts, vec![starts[0].clone(); 15]);
    let page = std::fs::read_to_string(out.path().join("report.html")).unwrap();
    assert!(page.matches("<svg").count() >= 4 && !page.contains("src=") && !page.contains("href="));
}

#[test]
fn the_backends_agree() {
    let errors = |backend: &str| {
        let runs = runs(&format!(
            "spiral --seeds 1 --budget 12 --optimizer nltgcr,adam --backend {backend}"
        ));
        ["nltgcr", "adam"].map(|optimizer| metric(&runs, optimizer, "matrix_error")[0])
    };
    let expected = errors("flex");
    for backend in
        ["ndarray"].into_iter().chain(backends()).chain(cfg!(feature = "wgpu").then_some("wgpu"))
    {
        assert!(
            errors(backend)
                .iter()
                .zip(expected)
                .all(|(error, expected)| (error - expected).abs() < 1e-3),
            "{backend}"
        );
    }
}

#[test]
fn a_diverged_run_is_recorded_and_loses_the_grid() {
    let out = tempfile::tempdir().unwrap();
    let runs = finish(
        &mut command("fit --optimizer momentum --lr 1e6,0.01 --seeds 1 --budget 60", out.path()),
        out.path(),
    );
    assert_eq!([&runs[0]["status"], &runs[1]["status"]], ["finished", "diverged"]);
    let summary: Value =
        serde_json::from_slice(&std::fs::read(out.path().join("summary.json")).unwrap()).unwrap();
    assert_eq!(summary["best_lr"]["momentum"], 0.01);
}

#[test]
fn a_tuned_rate_comes_from_other_seeds_and_can_be_gathered() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("defaults");
    let runs =
        finish(&mut command("curve --optimizer adam --tune --seeds 1 --budget 30", &out), &out);
    let tables = std::fs::read_to_string(out.join("tables.md")).unwrap();
    assert!(
        runs.len() == 1 && runs[0]["seed"] == 0 && tables.contains("both neighbours"),
        "{tables}"
    );
    let mut gather = Command::new(env!("CARGO_BIN_EXE_nltgcr"));
    let best = gather.args(["gather", "best"]).arg(folder.path()).output().unwrap().stdout;
    assert_eq!(
        String::from_utf8_lossy(&best),
        format!("adam defaults {}\n", runs[0]["lr"].as_f64().unwrap())
    );
}

#[test]
fn bad_arguments_are_refused_with_their_cause() {
    let out = tempfile::tempdir().unwrap();
    let refusals = [
        ("spiral --lr nan", "finite number"),
        ("spiral --seeds 0", "--seeds"),
        ("spiral --momentum 2", "`momentum` is 2"),
        ("spiral --optimizer burn-lbfgs", "needs a full batch"),
        ("bratu --optimizer adam", "is for training"),
        ("cora --data no/such/folder", "no/such/folder"),
    ];
    for (arguments, cause) in refusals {
        let output = command(arguments, out.path()).output().unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2))
                && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{arguments}"
        );
    }
}

fn cifar(arguments: &str, folder: &Path) -> Command {
    write_batches(&folder.join("data"));
    let mut command = command(&format!("cifar10 --seeds 1 --batch-size 7 {arguments}"), folder);
    command.arg("--data").arg(folder.join("data"));
    command
}

#[test]
fn epochs_give_equal_steps_and_count_the_probes() {
    let out = tempfile::tempdir().unwrap();
    let runs = finish(&mut cifar("--epochs 2 --optimizer adam,nltgcr", out.path()), out.path());
    // 54 training images fill seven batches.
    let counts = |name| ["steps", "evaluations"].map(|count| metric(&runs, name, count)[0]);
    assert_eq!([counts("adam"), counts("nltgcr")], [[14.0, 14.0], [14.0, 28.0]]);
    let tables = std::fs::read_to_string(out.path().join("tables.md")).unwrap();
    assert!(tables.contains("| 2 epochs") && tables.contains("| 28 evaluations"), "{tables}");
}

#[cfg(unix)]
#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_an_interrupted_run_resumes_to_the_same_result() {
    for (backend, optimizer) in
        backends().into_iter().flat_map(|backend| [(backend, "nltgcr"), (backend, "nested-muon")])
    {
        let [whole, broken] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let arguments =
            format!("--budget 120 --optimizer {optimizer} --backend {backend} --resume");
        let expected = finish(&mut cifar(&arguments, whole.path()), whole.path());
        assert!(metric(&expected, optimizer, "test_accuracy")[0] > 0.9);

        let mut child = cifar(&arguments, broken.path()).stderr(Stdio::null()).spawn().unwrap();
        while !broken.path().join("runs").exists() && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        std::thread::sleep(std::time::Duration::from_millis(100));
        Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert_eq!(broken.path().join("runs").read_dir().unwrap().count(), 1, "nothing was saved");
        assert_eq!(
            finish(&mut cifar(&arguments, broken.path()), broken.path())[0]["metrics"],
            expected[0]["metrics"]
        );

        let other = cifar(&arguments.replace("120", "121"), broken.path()).output().unwrap();
        assert!(String::from_utf8_lossy(&other.stderr).contains("budget 120"));
    }
}

/// The command under `mpirun`, on shared memory only and with a time limit.
fn distributed(ranks: usize, inner: &Command) -> Command {
    let mut command = Command::new("mpirun");
    command.args("--oversubscribe --bind-to none --mca mpi_yield_when_idle 1".split(' '));
    command
        .args("--timeout 600 --mca btl self,vader --mca pml ob1 -n".split(' '))
        .arg(ranks.to_string());
    command.envs(
        ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMP_NUM_THREADS"]
            .map(|name| (name, "1")),
    );
    command.arg(inner.get_program()).args(inner.get_args()).arg("--distributed");
    command
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs the mpi feature and Open MPI")]
fn ranks_share_bratu_and_cifar() {
    let (out, arguments) =
        (tempfile::tempdir().unwrap(), "bratu --grid 20 --optimizer nltgcr-full,beale-powell");
    let single = runs(arguments);
    for ranks in 1..=3 {
        let shared = finish(&mut distributed(ranks, &command(arguments, out.path())), out.path());
        for optimizer in ["nltgcr-full", "beale-powell"] {
            assert!(
                (metric(&shared, optimizer, "energy")[0] - metric(&single, optimizer, "energy")[0])
                    .abs()
                    < 1e-12
            );
            assert!(metric(&shared, optimizer, "relative_residual")[0] <= 1e-10);
        }
    }
    for backend in backends() {
        let runs = finish(
            &mut distributed(
                2,
                &cifar(
                    &format!("--budget 80 --optimizer nltgcr,adam --backend {backend}"),
                    out.path(),
                ),
            ),
            out.path(),
        );
        assert!(
            ["nltgcr", "adam"]
                .iter()
                .all(|optimizer| metric(&runs, optimizer, "test_accuracy")[0] > 0.9),
            "{runs:?}"
        );
    }
}
