//! Fits a curve twice: on exact gradients with `fit`, and on mini-batches with SOAP.

use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use burn::nn::{Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::Distribution;
use nltgcr_burn::prelude::*;
use nltgcr_burn::{FitConfig, fit};

type Outcome = Result<(), Box<dyn std::error::Error>>;

#[derive(Module, Debug)]
struct Model {
    hidden: Linear,
    output: Linear,
}

impl Model {
    fn new(device: &Device) -> Self {
        let [hidden, output] =
            [(1, 16), (16, 1)].map(|(from, to)| LinearConfig::new(from, to).init(device));
        Self { hidden, output }
    }

    fn loss(&self, x: &Tensor<2>) -> Tensor<1> {
        let prediction = self.output.forward(self.hidden.forward(x.clone()).tanh());
        (prediction - x.clone().sin()).square().mean()
    }
}

fn sample(device: &Device) -> Tensor<2> {
    Tensor::random([64, 1], Distribution::Uniform(-3.0, 3.0), device)
}

/// The same points at every step. There is no rate to choose.
fn exact_gradients(device: &Device) -> Outcome {
    let (mut model, x) = (Model::new(device), sample(device));
    let report = fit(FitConfig::new().with_budget(500), &mut model, |model| model.loss(&x))?;
    println!("fit: {report}");
    assert!(report.loss < 1e-6);
    Ok(())
}

/// Fresh points at every step. The loop is the one that you would write for Adam.
fn mini_batches(device: &Device) -> Outcome {
    let (mut model, mut optimizer) = (Model::new(device), SoapConfig::new().init()?);
    let mut scheduler = CosineAnnealingLrSchedulerConfig::new(SoapConfig::RATE, 500).init()?;
    for _ in 0..500 {
        let gradients = GradientsParams::from_grads(model.loss(&sample(device)).backward(), &model);
        model = optimizer.step(scheduler.step(), model, gradients);
    }
    let loss: f32 = model.loss(&sample(device)).into_scalar();
    println!("SOAP: loss {loss:.1e} after 500 batches");
    assert!(loss < 0.02);
    Ok(())
}

fn main() -> Outcome {
    let device = Device::flex().autodiff();
    device.seed(0);
    exact_gradients(&device)?;
    mini_batches(&device)
}
