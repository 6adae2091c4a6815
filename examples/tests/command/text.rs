//! The `text` experiment.

use crate::{metric, real_data, runs_on};

#[test]
fn the_shortest_file_trains_with_every_optimizer() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("cycle.txt");
    std::fs::write(&file, "abcde".repeat(200)).unwrap();
    let runs = runs_on("text --seeds 1 --budget 20", Some(&file));
    assert!(runs.len() == 6 && runs.iter().all(|run| run["status"] == "finished"));
    assert!(metric(&runs, "soap", "validation_loss")[0] < 0.1 * 5f64.ln());
}

#[test]
#[ignore = "needs NLTGCR_TEST_DATA"]
fn real_text_is_learned_sooner_by_soap_than_by_adamw() {
    let text = real_data("tinyshakespeare.txt");
    let runs = runs_on("text --seeds 1 --budget 200 --optimizer soap,adamw", Some(&text));
    let [soap, adamw] = ["soap", "adamw"].map(|name| metric(&runs, name, "validation_loss")[0]);
    assert!(soap + 0.05 < adamw, "{soap} against {adamw}");
}
