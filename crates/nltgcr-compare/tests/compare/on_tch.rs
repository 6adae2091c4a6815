//! The same race on tch.
#![cfg(feature = "tch")]

use nltgcr_compare::on_tch;
use tch::nn::{self, Module, OptimizerConfig, VarStore};
use tch::{Device, Kind, Tensor};

use crate::{Place, losses, names};

pub fn network(store: &mut VarStore, _: u64) -> nn::Sequential {
    let layer = |name, from, to| nn::linear(store.root() / name, from, to, Default::default());
    nn::seq().add(layer("hidden", 1, 8)).add_fn(Tensor::tanh).add(layer("output", 8, 1))
}

pub fn error(model: &nn::Sequential, shift: f64) -> Tensor {
    let x = Tensor::linspace(shift - 2.0, shift + 1.8, 20, (Kind::Float, Device::Cpu)).unsqueeze(1);
    (model.forward(&x) - x.sin()).square().mean(Kind::Float)
}

#[test]
fn a_tch_model_gets_a_verdict_that_repeats_with_an_optimizer_of_its_own() {
    let place = Place::new();
    let task = on_tch::fixed(
        Device::Cpu,
        network,
        |model| error(model, 0.0),
        |model| error(model, 0.1).double_value(&[]),
    );
    let task = task.with_own("sgd", 0.1, |store| nn::Sgd::default().build(store, 0.1));
    let [first, second] = [(); 2].map(|()| place.comparison().with_budget(150).run(&task).unwrap());
    // On so small a network the two minimisers are level, far ahead of the rest.
    let mut order = names(&first);
    order[..2].sort_unstable();
    assert_eq!((&order[..2], order.len()), (&["fit", "lbfgs-100"][..], 6), "{first}");
    assert!(
        losses(&first) == losses(&second) && losses(&first).iter().all(|loss| loss.unwrap() < 0.1)
    );
    assert!(place.read("report.html").contains(".run(&amp;store"));
}

#[test]
fn a_loss_in_terms_is_raced_by_every_default_contender() {
    let misfit = |model: &nn::Sequential, x: &Tensor| model.forward(x) - x.sin();
    let task = on_tch::residuals(
        Device::Cpu,
        network,
        |_, _| Tensor::rand([20, 1], (Kind::Float, Device::Cpu)) * 2.0,
        |model, x| {
            nltgcr_tch::Terms::new()
                .with("right", misfit(model, x) * 3.0)
                .with("left", misfit(model, &-x))
        },
        |model| error(model, 0.1).double_value(&[]),
    );
    let results = Place::new().comparison().with_budget(150).run(&task).unwrap();
    assert_eq!(names(&results).len(), 5, "{results}");
    assert!(losses(&results).iter().all(|loss| loss.unwrap() < 0.1), "{results}");
}
