//! `scripts/libtorch`, with a stand-in for Python that installs nothing.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

/// Answers what the script asks. `VERSION` is its version, and `PROGRAM` its place in a venv.
const PYTHON: &str = r#"
case "$*" in
*version_info*) echo "$VERSION" ;;
*purelib*) echo "$VENV/packages" ;;
"-m venv --clear "*) rm -rf "$VENV"; mkdir -p "$(dirname "$VENV/$PROGRAM")"; ln -s "$0" "$VENV/$PROGRAM" ;;
"-m pip install "*) mkdir -p "$VENV/packages/torch/lib" ;;
*) exit 1 ;;
esac
"#;

fn write_python(path: &Path) {
    // Written by another process, since a file that any fork of this one holds open cannot be run.
    let write = r##"printf '#!/bin/sh%s' "$1" >"$0" && chmod +x "$0""##;
    assert!(
        Command::new("sh").args(["-c", write]).arg(path).arg(PYTHON).status().unwrap().success()
    );
}

/// Evaluates the script as the manual does. Returns the shell's variables if that succeeded, and
/// the messages.
fn evaluate(python: &Path, version: &str, program: &str) -> (Option<String>, String) {
    let cache = python.parent().unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/libtorch");
    let show = r#"eval "$("$0")" && echo "$NLTGCR_PYTHON PATH=$PATH LD=$LD_LIBRARY_PATH""#;
    let output = Command::new("bash")
        .args(["-c", show, script])
        .envs([("NLTGCR_CACHE", cache), ("PYTHON", python), ("VENV", &cache.join("torch-2.9.0"))])
        .envs([("VERSION", version), ("PROGRAM", program)])
        .output()
        .unwrap();
    let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
    (output.status.success().then(|| text(output.stdout)), text(output.stderr))
}

#[test]
fn an_old_or_missing_python_is_named() {
    let cache = tempfile::tempdir().unwrap();
    let python = cache.path().join("python");
    let (variables, messages) = evaluate(&python, "3.12", "bin/python");
    assert!(variables.is_none() && messages.contains("none was found"), "{messages}");
    write_python(&python);
    let (variables, messages) = evaluate(&python, "3.9", "bin/python");
    assert!(variables.is_none() && messages.contains("3.10 or later"), "{messages}");
    assert!(messages.contains("is 3.9") && !cache.path().join("torch-2.9.0").exists());
}

#[test]
fn both_layouts_of_a_venv_work_and_are_installed_once() {
    for (program, search_path) in [("bin/python", "LD"), ("Scripts/python.exe", "PATH")] {
        let cache = tempfile::tempdir().unwrap();
        let (python, venv) = (cache.path().join("python"), cache.path().join("torch-2.9.0"));
        write_python(&python);
        for is_first in [true, false] {
            let (variables, messages) = evaluate(&python, "3.12", program);
            let (variables, venv) = (variables.expect(&messages), venv.display());
            assert!(variables.starts_with(&format!("{venv}/{program} ")), "{variables}");
            assert!(variables.contains(&format!(" {search_path}={venv}/packages/torch/lib")));
            assert_eq!(messages.contains("Installing"), is_first);
        }
    }
}

#[test]
fn a_venv_whose_python_has_gone_is_made_anew() {
    let cache = tempfile::tempdir().unwrap();
    let [old, new] = ["old", "new"].map(|name| cache.path().join(name));
    write_python(&old);
    let (first, _) = evaluate(&old, "3.11", "bin/python");
    std::fs::rename(&old, &new).unwrap();
    let (second, messages) = evaluate(&new, "3.12", "bin/python");
    assert!(
        first.is_some() && second == first && messages.contains("lost its Python"),
        "{messages}"
    );
}
