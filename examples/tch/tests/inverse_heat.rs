//! The inverse problem recovers its coefficient, and its checkpoint holds the whole run.

use std::path::Path;
use std::process::Command;

fn run(folder: &Path, seed: &str) -> String {
    let mut trainer = Command::new(env!("CARGO_BIN_EXE_inverse_heat"));
    trainer.args(["--seed", seed, "--checkpoint"]).arg(folder.join(seed));
    let output = trainer.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// On the median, because the noise alone moves the best estimate by 1.5% from seed to seed.
#[test]
fn the_diffusivity_is_found_to_two_percent() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    let printed = std::thread::scope(|scope| {
        let runs = ["0", "1", "2"].map(|seed| scope.spawn(move || run(path, seed)));
        runs.map(|run| run.join().unwrap())
    });
    let mut errors = printed.each_ref().map(|text| {
        (text.split_whitespace().last().unwrap().parse::<f64>().unwrap() / 0.1 - 1.0).abs()
    });
    errors.sort_by(f64::total_cmp);
    assert!(errors[1] < 0.02 && errors[2] < 0.05, "{printed:?}");
    assert_eq!(run(path, "0"), printed[0]);
}
