//! One evaluation of the GCN on Cora, on flex beside PyTorch with sparse matrices.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use burn::tensor::Device;
use nltgcr::data::graph;
use nltgcr::tasks::cora::{Gcn, Nodes};
use nltgcr_benches::{is_quick, median, milliseconds, table, timed};

fn main() -> Result<()> {
    let data =
        std::env::var_os("NLTGCR_TEST_DATA").map(|folder| PathBuf::from(folder).join("cora"));
    let (graph, device, rounds) =
        (graph::load(data.as_deref(), false)?, Device::flex(), if is_quick() { 5 } else { 300 });
    let nodes = Nodes::new(
        &graph,
        graph.public_split.as_ref().context("Cora has a public split")?,
        5e-4,
        &device,
    );
    let model = Gcn::new(&graph, 0, &device);
    let ours =
        median((0..rounds).map(|_| timed(|| nodes.training_loss(&model).backward()).1).collect());

    let folder = tempfile::tempdir()?;
    for (name, matrix) in
        [("features", graph.normalized_features()), ("propagation", graph.propagation())]
    {
        let lines: String = matrix
            .entries
            .iter()
            .map(|(row, column, value)| format!("{row} {column} {value}\n"))
            .collect();
        std::fs::write(folder.path().join(name), lines)?;
    }
    let python = std::env::var("NLTGCR_PYTHON").context("scripts/libtorch sets NLTGCR_PYTHON")?;
    let output = Command::new(python)
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/python/gcn.py"))
        .arg(folder.path())
        .arg(rounds.to_string())
        .output()?;
    anyhow::ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    table(
        "The GCN's forward and backward pass on Cora",
        &["PyTorch's layout", "PyTorch", "flex", "ratio"],
    );
    for (layout, seconds) in
        String::from_utf8(output.stdout)?.lines().filter_map(|line| line.split_once(' '))
    {
        let theirs: f64 = seconds.parse()?;
        println!(
            "| {layout} | {} | {} | {:.2} |",
            milliseconds(theirs),
            milliseconds(ours),
            ours / theirs
        );
    }
    Ok(())
}
