//! The `text` experiment, and its reader.

use nltgcr::data::corpus;

use crate::{assert_names, metric, real_data, resaved, runs_on};

#[test]
fn any_bytes_are_read_as_they_are() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("some text");
    let every_byte = (0..=255).cycle().take(1024).collect();
    for bytes in resaved(&"to be, or not\n".repeat(100)).into_iter().chain([every_byte]) {
        std::fs::write(&file, &bytes).unwrap();
        let corpus = corpus::load(Some(&file)).unwrap();
        let mut alphabet = bytes.clone();
        alphabet.sort();
        alphabet.dedup();
        let decoded: Vec<u8> =
            corpus.symbols.iter().map(|&symbol| alphabet[usize::from(symbol)]).collect();
        assert!(decoded == bytes && corpus.alphabet == alphabet.len());
    }
    std::fs::write(&file, "too short").unwrap();
    assert_names(corpus::load(Some(&file)), &["some text", "9 bytes"]);
    assert_names(corpus::load(Some(folder.path())), &["is a folder"]);
    assert_names(corpus::load(Some(&folder.path().join("absent"))), &["absent"]);
}

#[test]
fn the_shortest_file_trains_with_every_optimizer() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("cycle.txt");
    std::fs::write(&file, "abcde".repeat(200)).unwrap();
    let runs = runs_on("text --seeds 1 --budget 20", Some(&file));
    assert!(runs.len() == 5 && runs.iter().all(|run| run["status"] == "finished"));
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
