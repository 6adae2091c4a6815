//! A comparison, as a user meets it.

mod browser;
mod claims;
mod code;
mod failures;
mod on_tch;
mod races;
mod released;

use std::sync::{Mutex, MutexGuard, PoisonError};

use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use nltgcr_compare::on_burn::{self, Own};
use nltgcr_compare::{Comparison, Results, Task};
use tempfile::TempDir;

/// A folder for one test, which has the frameworks' global generators to itself.
struct Place {
    folder: TempDir,
    _generators: MutexGuard<'static, ()>,
}

impl Place {
    fn new() -> Self {
        static GENERATORS: Mutex<()> = Mutex::new(());
        let _generators = GENERATORS.lock().unwrap_or_else(PoisonError::into_inner);
        Self { folder: tempfile::tempdir().unwrap(), _generators }
    }

    fn comparison(&self) -> Comparison {
        let comparison = Comparison::new(self.folder.path()).with_progress(false);
        comparison.with_budget(40).with_seeds(3).with_tuning_seeds(1).with_validations(10)
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(file)).unwrap()
    }
}

fn device() -> Device {
    Device::flex().autodiff()
}

#[derive(Module, Debug)]
struct Network {
    layers: [Linear; 2],
}

impl Network {
    fn new() -> Self {
        Self {
            layers: [(1, 8), (8, 1)].map(|(from, to)| LinearConfig::new(from, to).init(&device())),
        }
    }

    fn error(&self, x: &Tensor<2>) -> Tensor<1> {
        let prediction = self.layers[1].forward(self.layers[0].forward(x.clone()).tanh());
        (prediction - x.clone().sin()).square().mean()
    }

    fn loss(&self) -> Tensor<1> {
        self.error(&points(0.0))
    }

    fn validation(&self) -> f64 {
        self.error(&points(0.1)).into_scalar()
    }
}

fn points(shift: f32) -> Tensor<2> {
    Tensor::from_floats(
        std::array::from_fn::<_, 20, _>(|index| [0.2 * index as f32 - 2.0 + shift]),
        &device(),
    )
}

fn sine() -> Task<'static, Own<'static, Network>> {
    on_burn::fixed(&device(), |_| Network::new(), Network::loss, Network::validation)
}

fn names(results: &Results) -> Vec<&str> {
    results.standings.iter().map(|standing| standing.optimizer.as_str()).collect()
}

fn losses(results: &Results) -> Vec<Option<f64>> {
    results.runs.iter().map(|run| run.metrics.get("validation_loss")).collect()
}
