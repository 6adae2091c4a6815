//! Fits a curve twice: on exact gradients with `fit`, and on mini-batches with SOAP.

use nltgcr_tch::prelude::*;
use nltgcr_tch::{FitConfig, fit};
use tch::nn::{self, Module, VarStore};
use tch::{Device, Kind, Tensor};

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn network(store: &VarStore) -> impl Module + use<> {
    nn::seq()
        .add(nn::linear(store.root() / "hidden", 1, 16, Default::default()))
        .add_fn(Tensor::tanh)
        .add(nn::linear(store.root() / "output", 16, 1, Default::default()))
}

fn loss(model: &impl Module, x: &Tensor) -> Tensor {
    (model.forward(x) - x.sin()).square().mean(Kind::Float)
}

fn sample() -> Tensor {
    Tensor::rand([64, 1], (Kind::Float, Device::Cpu)) * 6.0 - 3.0
}

/// The same points at every step. There is no rate to choose.
fn exact_gradients() -> Outcome {
    let store = VarStore::new(Device::Cpu);
    let (model, x) = (network(&store), sample());
    let report = fit(FitConfig::new().with_budget(500), &store, || loss(&model, &x))?;
    println!("fit: {report}");
    assert!(report.loss < 1e-6);
    Ok(())
}

/// Fresh points at every step. The loop is the one that you would write for Adam.
fn mini_batches() -> Outcome {
    let store = VarStore::new(Device::Cpu);
    let model = network(&store);
    let mut optimizer = SoapConfig::new().build(&store, SoapConfig::RATE)?;
    for step in 0..500 {
        optimizer.set_lr(SoapConfig::RATE * (1.0 - f64::from(step) / 500.0));
        optimizer.backward_step(&loss(&model, &sample()))?;
    }
    let loss = loss(&model, &sample()).double_value(&[]);
    println!("SOAP: loss {loss:.1e} after 500 batches");
    assert!(loss < 0.02);
    Ok(())
}

fn main() -> Outcome {
    tch::manual_seed(0);
    exact_gradients()?;
    mini_batches()
}
