//! What a report must not claim, and what a race must leave alone.

use burn::nn::{BatchNorm, BatchNormConfig, Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::Distribution;
use nltgcr_compare::{Contender, on_burn};

use crate::{Network, Place, device, points, sine};

#[test]
fn seeds_that_all_start_alike_give_no_winner() {
    let (place, pretrained) = (Place::new(), Network::new());
    pretrained.validation();
    let task =
        on_burn::fixed(&device(), |_| pretrained.clone(), Network::loss, Network::validation);
    let results =
        place.comparison().with_only([Contender::adamw(), Contender::soap()]).run(&task).unwrap();
    let verdict = results.verdict.join(" ");
    assert!(
        results.winner.is_none() && verdict.contains("Every seed starts from the same weights"),
        "{verdict}"
    );
    assert!(!verdict.contains("spread"), "{verdict}");
}

#[derive(Module, Debug)]
struct Normalized {
    layer: Linear,
    norm: BatchNorm,
}

#[test]
fn a_cloned_model_keeps_its_running_statistics_and_all_runs_start_alike() {
    let (place, device) = (Place::new(), device());
    let pretrained = Normalized {
        layer: LinearConfig::new(1, 3).init(&device),
        norm: BatchNormConfig::new(3).init(&device),
    };
    let loss = |model: &Normalized, x: &Tensor<2>| {
        (model.norm.forward(model.layer.forward(x.clone() + 5.0)) - x.clone()).square().mean()
    };
    let validate =
        |model: &Normalized| loss(model, &points(0.0).without_autodiff()).into_scalar::<f64>();
    let before = validate(&pretrained.valid());

    let batch = |_, _| Tensor::random([8, 1], Distribution::Default, &device);
    let task = on_burn::batched(&device, |_| pretrained.clone(), batch, loss, validate);
    let results =
        place.comparison().with_only([Contender::adamw(), Contender::fit()]).run(&task).unwrap();
    let mut runs = results.runs.iter().chain(&results.tuning);
    assert!(runs.all(|run| run.curve[0].metrics.get("validation_loss") == Some(before)));
    assert_eq!(validate(&pretrained.valid()), before);
}

#[test]
fn a_rival_that_arrives_on_some_seeds_is_not_said_never_to() {
    let (place, device) = (Place::new(), device());
    // The loss is |w - 1|, so each step moves w by the rate. The validation is best at w = 1, or on three seeds at 0.1.
    let goal = std::cell::Cell::new(1.0);
    let build = |seed| {
        goal.set(if seed < 2 { 1.0 } else { 0.1 });
        LinearConfig::new(1, 1).with_initializer(burn::nn::Initializer::Zeros).init(&device)
    };
    let loss = |model: &Linear| (model.weight.val() - 1.0).abs().sum();
    let task = on_burn::fixed(&device, build, loss, |model| {
        (model.weight.val().sum().into_scalar::<f64>() - goal.get()).abs()
    });
    let task = task.with_own("sgd", 0.25, |_| burn::optim::SgdConfig::new().init());
    let comparison =
        place.comparison().with_seeds(5).with_tuning_seeds(0).with_only([Contender::adamw()]);
    let results = comparison.run(&task).unwrap().to_string();
    assert!(
        results.contains("| on 2 of 5 seeds") && results.contains("sgd does on 2 of 5"),
        "{results}"
    );
}

#[test]
fn nothing_in_the_folder_is_lost_and_no_stale_plot_stays() {
    let place = Place::new();
    let path = |name: &str| place.folder.path().join(name);
    for name in ["summary.json", "report.html", "notes.svg"] {
        std::fs::write(path(name), name).unwrap();
    }
    let tuned = place.comparison().with_only([Contender::adam()]);
    let first = tuned.run(&sine()).unwrap();
    assert!(first.notes.last().unwrap().contains("earlier") && path("by-rate.svg").exists());
    for name in ["summary.json", "report.html"] {
        assert_eq!(place.read(&format!("earlier/1/{name}")), name);
    }

    tuned.run(&sine()).unwrap();
    assert!(!path("earlier/2").exists(), "the same race replaces its own report");
    let report = place.read("report.html");
    tuned.with_tuning_seeds(0).with_budget(20).run(&sine()).unwrap();
    assert_eq!(
        [place.read("earlier/2/report.html"), place.read("notes.svg")],
        [report, "notes.svg".to_owned()]
    );
    assert!(!path("by-rate.svg").exists() && path("earlier/2/by-rate.svg").exists());
}
