//! The command and its readers, as a user meets them.

mod browser;
mod downloads;
mod exact_gradients;
mod figures;
mod graphs;
mod images;
mod linking;
mod proxies;
mod released;
mod runs;
mod text;
mod xyz;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

fn command(arguments: &str, out: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nltgcr"));
    command.args(arguments.split_whitespace()).arg("--out").arg(out);
    command
}

/// Runs a command that must succeed, and returns the runs in its summary.
fn finish(command: &mut Command, out: &Path) -> Vec<Value> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let summary: Value =
        serde_json::from_slice(&std::fs::read(out.join("summary.json")).unwrap()).unwrap();
    summary["runs"].as_array().unwrap().clone()
}

fn runs_on(arguments: &str, data: Option<&Path>) -> Vec<Value> {
    let out = tempfile::tempdir().unwrap();
    finish(
        command(arguments, out.path())
            .args(data.into_iter().flat_map(|data| ["--data".as_ref(), data])),
        out.path(),
    )
}

fn runs(arguments: &str) -> Vec<Value> {
    runs_on(arguments, None)
}

/// One optimizer's values of a metric, in ascending order.
fn metric(runs: &[Value], optimizer: &str, name: &str) -> Vec<f64> {
    let own = runs.iter().filter(|run| run["optimizer"] == optimizer);
    let mut values: Vec<f64> =
        own.map(|run| run["metrics"][name].as_f64().or(run[name].as_f64()).unwrap()).collect();
    assert!(!values.is_empty(), "no run of {optimizer}");
    values.sort_by(f64::total_cmp);
    values
}

fn real_data(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("NLTGCR_TEST_DATA").expect("NLTGCR_TEST_DATA names the real data"))
        .join(name)
}

/// A text with single spaces and plain line ends, as other programs would have saved it.
fn resaved(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, to_bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(to_bytes).collect();
    let (marked, edits) = (
        format!("\u{feff}{text}"),
        [
            ("\n", "\r\n"),
            ("\n", "\r"),
            ("\n", "\n\n"),
            ("\n", " \n"),
            (" ", "\t"),
            (" ", ","),
            (" ", ", "),
            (" ", ";"),
            (" ", "   "),
        ],
    );
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ];
    let edited = edits.map(|(from, to)| text.replace(from, to)).into_iter().chain([
        marked,
        text.to_uppercase(),
        text.trim_end().to_owned(),
    ]);
    edited.map(String::into_bytes).chain(encoded).collect()
}

/// A .tar.gz with these members, whose names are written unchecked.
fn archive(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder =
        tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
    for (name, contents) in members {
        let mut header = tar::Header::new_old();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(contents.len() as u64);
        header.set_cksum();
        builder.append(&header, *contents).unwrap();
    }
    builder.into_inner().unwrap().finish().unwrap()
}

#[track_caller]
fn assert_names<T: std::fmt::Debug>(result: Result<T, nltgcr::data::DataError>, parts: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}
