//! Fits a curve with nlTGCR, and then with nested nlTGCR around burn's Adam.

use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use burn::nn::{Linear, LinearConfig};
use burn::optim::AdamConfig;
use burn::prelude::*;
use nltgcr_burn::prelude::*;

#[derive(Module, Debug)]
struct Model {
    hidden: Linear,
    output: Linear,
}

impl Model {
    fn loss(&self, x: &Tensor<2>) -> Tensor<1> {
        (self.output.forward(self.hidden.forward(x.clone()).tanh()) - x.clone().sin())
            .square()
            .mean()
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let device = Device::flex().autodiff();
    device.seed(0);
    let x = Tensor::<2>::random([64, 1], burn::tensor::Distribution::Uniform(-3.0, 3.0), &device);

    let nested = NestedConfig::new().wrap(AdamConfig::new().init());
    for (name, mut optimizer, rate) in
        [("nltgcr", NlTgcrConfig::new().init(), 0.3), ("nested", nested, 0.03)]
    {
        let mut model = Model {
            hidden: LinearConfig::new(1, 16).init(&device),
            output: LinearConfig::new(16, 1).init(&device),
        };
        let mut scheduler = CosineAnnealingLrSchedulerConfig::new(rate, 300).init()?;
        for _ in 0..300 {
            optimizer.step(scheduler.step(), &mut model, |model| model.loss(&x))?;
        }
        let loss: f32 = model.loss(&x).into_scalar();
        println!("{name}: loss {loss:.1e}");
        assert!(loss < 0.02);
    }
    Ok(())
}
