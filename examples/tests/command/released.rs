//! What release 0.1.0 accepted and wrote. The fixtures must never be written again.

use std::path::{Path, PathBuf};

use clap::Parser;
use nltgcr::cli::Cli;

use crate::{command, finish, metric};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

#[test]
fn its_command_lines_still_parse() {
    let lines = std::fs::read_to_string(fixture("flags-0.1.0.txt")).unwrap();
    assert!(lines.lines().count() > 30);
    for line in lines.lines() {
        let words = ["nltgcr"].into_iter().chain(line.split(' '));
        Cli::try_parse_from(words).unwrap_or_else(|error| panic!("{line}: {error}"));
    }
}

/// `adam` had finished, and `nltgcr` was interrupted after 50 evaluations.
#[test]
fn its_run_files_still_resume() {
    let out = tempfile::tempdir().unwrap();
    std::fs::create_dir(out.path().join("runs")).unwrap();
    for file in fixture("run-1").read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), out.path().join("runs").join(file.file_name())).unwrap();
    }
    let arguments = "spiral --seeds 1 --lr 0.1 --budget 300 --optimizer adam,nltgcr --resume";
    let runs = finish(&mut command(arguments, out.path()), out.path());
    assert_eq!(metric(&runs, "adam", "matrix_error"), [0.1387896736143398]);
    assert!((metric(&runs, "nltgcr", "matrix_error")[0] - 0.0293).abs() < 1e-3, "{runs:?}");

    // A run that had started again would have times of its own.
    let curves = std::fs::read_to_string(out.path().join("curves.csv")).unwrap();
    assert!(curves.contains("nltgcr,0.1,0,,25,50,0.170012,"), "{curves}");
}
