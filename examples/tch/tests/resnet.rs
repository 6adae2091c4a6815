//! Both ResNets learn in a few steps, with each of their optimizers.

use std::path::PathBuf;
use std::process::Command;

use tch::vision::resnet::resnet18_no_final_layer;
use tch::{Device, nn::VarStore};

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
#[ignore = "needs NLTGCR_TEST_DATA"]
fn real_cifar_is_classified_by_the_resnet() {
    for optimizer in ["fit", "soap", "nltgcr", "adam"] {
        let mut trainer = Command::new(env!("CARGO_BIN_EXE_resnet_cifar10"));
        trainer.args(["--optimizer", optimizer, "--evaluations", "40"]);
        let accuracy = score(trainer.arg("--data").arg(real_data("cifar-10-batches-bin")));
        // Chance is 10%.
        assert!(accuracy > 15.0, "{optimizer}: {accuracy}");
    }
}

#[test]
#[ignore = "needs NLTGCR_TEST_DATA"]
fn real_cifar_gives_the_same_run_for_the_same_seed() {
    let [first, second] = [(); 2].map(|()| {
        let mut trainer = Command::new(env!("CARGO_BIN_EXE_resnet_cifar10"));
        trainer.args(["--optimizer", "adam", "--evaluations", "4", "--data"]);
        String::from_utf8(trainer.arg(real_data("cifar-10-batches-bin")).output().unwrap().stdout)
            .unwrap()
    });
    assert!(first.contains("test accuracy") && first == second, "{first}{second}");
}

/// Random weights stand in for the pretrained ones, so that nothing is downloaded.
#[test]
#[ignore = "needs NLTGCR_TEST_DATA"]
fn real_cifar_is_learned_from_a_file_of_weights() {
    let folder = tempfile::tempdir().unwrap();
    let (weights, store) = (folder.path().join("body.safetensors"), VarStore::new(Device::Cpu));
    tch::manual_seed(0);
    let _ = resnet18_no_final_layer(&store.root());
    store.save(&weights).unwrap();
    for optimizer in ["soap", "adamw"] {
        let mut trainer = Command::new(env!("CARGO_BIN_EXE_fine_tune"));
        trainer.args(["--optimizer", optimizer, "--steps", "30", "--rate", "1e-3", "--validate"]);
        trainer.arg("--weights").arg(&weights);
        let accuracy = score(trainer.arg("--data").arg(real_data("cifar-10-batches-bin")));
        assert!(accuracy > 15.0, "{optimizer}: {accuracy}");
    }
}
