//! Each trainer learns in a few steps, with each of its optimizers.

use std::path::PathBuf;
use std::process::Command;

/// The number at the end of what a trainer prints.
fn score(command: &mut Command) -> f64 {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().split_whitespace().last().unwrap().parse().unwrap()
}

fn real_data(name: &str) -> PathBuf {
    PathBuf::from(
        std::env::var_os("NLTGCR_TEST_DATA").expect("NLTGCR_TEST_DATA names the real data"),
    )
    .join(name)
}

#[test]
fn the_neural_ode_follows_unseen_spirals() {
    let error = |optimizer, evaluations| {
        let mut trainer = Command::new(env!("CARGO_BIN_EXE_neural_ode"));
        score(trainer.args(["--optimizer", optimizer, "--evaluations", evaluations]))
    };
    let untrained = error("adam", "0");
    for optimizer in ["fit", "nltgcr", "adam"] {
        let trained = error(optimizer, "200");
        assert!(trained < untrained / 5.0, "{optimizer}: {trained}, from {untrained}");
    }
}

#[test]
fn poissons_equation_is_solved() {
    let error = score(&mut Command::new(env!("CARGO_BIN_EXE_poisson")));
    assert!(error < 1e-3, "{error}");
}

#[test]
#[ignore = "needs NLTGCR_TEST_DATA"]
fn real_cora_is_classified_by_the_gcn() {
    for optimizer in ["fit", "soap", "nltgcr", "adam"] {
        let mut trainer = Command::new(env!("CARGO_BIN_EXE_gcn_cora"));
        trainer.args(["--optimizer", optimizer, "--evaluations", "60"]);
        let accuracy = score(trainer.arg("--data").arg(real_data("cora")));
        // The largest class has 32%.
        assert!(accuracy > 65.0, "{optimizer}: {accuracy}");
    }
}
