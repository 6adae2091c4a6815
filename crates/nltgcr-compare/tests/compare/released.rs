//! A comparison's folder that the release at cd2825c wrote goes on as it did there.
//!
//! The files must never be written again. In each folder every contender has finished its first
//! seed, and was interrupted in its second. `expected.json` has the results of an unbroken race.

use std::path::{Path, PathBuf};

use nltgcr_compare::{Comparison, Contender, Results};

use crate::{Place, sine};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/folder-1").join(name)
}

fn contenders() -> [Contender; 5] {
    [
        Contender::adamw(),
        Contender::muon(),
        Contender::soap(),
        Contender::nltgcr(),
        Contender::fit(),
    ]
}

fn comparison(place: &Place) -> Comparison {
    place.comparison().with_budget(20).with_seeds(2).with_tuning_seeds(0).with_resume(true)
}

fn check(name: &str, race: impl FnOnce(Comparison) -> Results) {
    let (place, stored) = (Place::new(), fixture(name));
    std::fs::create_dir(place.folder.path().join("runs")).unwrap();
    for file in stored.join("runs").read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), place.folder.path().join("runs").join(file.file_name()))
            .unwrap();
    }
    let results = race(comparison(&place).with_only(contenders()));
    // For each run: its result, and the seconds at a measurement before the interrupt.
    let expected: Vec<(String, u64, f64, f64)> =
        serde_json::from_slice(&std::fs::read(stored.join("expected.json")).unwrap()).unwrap();
    assert_eq!((results.runs.len(), expected.len()), (10, 10));
    for (optimizer, seed, loss, seconds) in expected {
        let is_it =
            |run: &&nltgcr_compare::report::Run| run.optimizer == optimizer && run.seed == seed;
        let run = results.runs.iter().find(is_it).unwrap();
        assert_eq!(run.curve[1].seconds, seconds, "{optimizer} has started again");
        let own = run.metrics.get("validation_loss").unwrap();
        assert!((own / loss - 1.0).abs() < 0.02, "{optimizer}, {seed}: {own}, and not {loss}");
    }
}

#[test]
fn on_a_fixed_loss_on_burn() {
    check("burn", |comparison| comparison.run(&sine()).unwrap());
}

#[cfg(feature = "tch")]
#[test]
fn on_batches_on_tch() {
    use crate::on_tch::{error, network};
    let task = nltgcr_compare::on_tch::batched(
        tch::Device::Cpu,
        network,
        |_, number| (number as f64).sin() / 5.0,
        |model, &shift| error(model, shift),
        |model| error(model, 0.1).double_value(&[]),
    );
    check("tch", |comparison| comparison.run(&task).unwrap());
}
