//! Fits a curve with nlTGCR, and then with nested nlTGCR around tch's Adam.

use nltgcr_tch::prelude::*;
use tch::nn::{self, OptimizerConfig, VarStore};
use tch::{Device, Kind, Tensor};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    tch::manual_seed(0);
    let x = Tensor::linspace(-3, 3, 64, (Kind::Float, Device::Cpu)).view([64, 1]);

    for (name, rate) in [("nltgcr", 0.3), ("nested", 0.03)] {
        let store = VarStore::new(Device::Cpu);
        let hidden = nn::linear(store.root() / "hidden", 1, 16, Default::default());
        let output = nn::linear(store.root() / "output", 16, 1, Default::default());
        let loss = || (x.apply(&hidden).tanh().apply(&output) - x.sin()).square().mean(Kind::Float);

        let mut optimizer = match name {
            "nltgcr" => NlTgcrConfig::new().init(&store),
            _ => NestedConfig::new().wrap(&store, nn::Adam::default().build(&store, rate)?),
        };
        for step in 0..300 {
            optimizer.step(rate * (1.0 - f64::from(step) / 300.0), loss)?;
        }
        let loss = loss().double_value(&[]);
        println!("{name}: loss {loss:.1e}");
        assert!(loss < 0.02);
    }
    Ok(())
}
