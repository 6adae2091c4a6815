//! A small network fits a curve on a full batch, where gradients are exact.

use std::path::Path;

use anyhow::Result;
use burn::tensor::{Device, Tensor, TensorData};
use nltgcr_core::NlTgcrConfig;

use super::{Layer, Perceptron};
use crate::cli::Choice::*;
use crate::cli::Training;
use crate::output::{Axis, Figure, Metrics, Results, Series, Style};
use crate::ranks::Ranks;
use crate::training::burn_session::{self, BurnTask, scalar};
use crate::training::{Budget, Protocol, Stream, compare, random};

const POINTS: usize = 256;

fn target(x: f64) -> f64 {
    (6.0 * x).sin() * (-x * x).exp() + 0.3 * x
}

/// The training points, or with an offset of one half, the validation points between them.
fn inputs(offset: f64) -> impl Iterator<Item = f64> {
    (0..POINTS)
        .map(move |index| 2.0 * (index as f64 + offset) / (POINTS - 1) as f64 - 1.0)
        .filter(|&x| x <= 1.0)
}

struct Fit {
    train: [Tensor<2>; 2],
    validation: [Tensor<2>; 2],
}

fn samples(offset: f64, device: &Device) -> [Tensor<2>; 2] {
    [|x| x, target].map(|function| {
        let values: Vec<f32> = inputs(offset).map(|x| function(x) as f32).collect();
        let shape = [values.len(), 1];
        Tensor::from_data(TensorData::new(values, shape), device)
    })
}

fn error(model: &Perceptron, [x, y]: &[Tensor<2>; 2]) -> Tensor<1> {
    (model.forward(x.clone()) - y.clone()).square().mean()
}

impl BurnTask for Fit {
    type Model = Perceptron;
    type Batch = [Tensor<2>; 2];

    fn batch(&self, _: usize) -> (Self::Batch, usize) {
        (self.train.clone().map(Tensor::autodiff), POINTS)
    }

    fn loss(&self, model: &Perceptron, batch: &Self::Batch) -> Tensor<1> {
        error(model, batch)
    }

    fn measure(&self, model: &Perceptron, _: bool) -> Metrics {
        let [train, validation] =
            [&self.train, &self.validation].map(|samples| scalar(error(model, samples)));
        Metrics::default().with("train_loss", train).with("validation_loss", validation)
    }

    fn drawing(&self, model: &Perceptron) -> Vec<(f64, f64)> {
        inputs(0.0).zip(model.forward(self.train[0].clone()).into_data().iter::<f64>()).collect()
    }
}

pub fn run(options: &Training, folder: &Path, ranks: &Ranks) -> Result<Results> {
    let protocol = Protocol {
        rates: "fit",
        identity: "fit".to_owned(),
        optimizers: &[
            Nltgcr,
            Normalized,
            Adam,
            NestedAdam,
            AdamClipped,
            NestedAdamClipped,
            Muon,
            NestedMuon,
            Adamw,
            Momentum,
            Adahessian,
            BurnLbfgs,
        ],
        seeds: 5,
        budget: Budget::Evaluations(1500),
        measurements: 60,
        headline: "train_loss",
        selector: "validation_loss",
        keeps_best: false,
        nltgcr: NlTgcrConfig::new(),
        adahessian_period: 1,
        is_fixed: true,
    };
    let mut results = Results::new("fit", "A curve fitted on a full batch");
    results.notes.push("A 1-32-32-1 tanh network fits sin(6x) exp(-x²) + 0.3x at 256 points, in f32. The midpoints validate.".to_owned());
    let device = burn_session::device(options.backend)?;
    let drawings = compare(&mut results, &protocol, options, (folder, ranks), &|start| {
        let random = &mut random(start.seed, Stream::Weights);
        let layers = [(1, 32), (32, 32), (32, 1)]
            .map(|(inputs, outputs)| Layer::new(inputs, outputs, random));
        let task = Fit { train: samples(0.0, &device), validation: samples(0.5, &device) };
        Ok(burn_session::open(task, Perceptron::new(layers.into(), &device), &device, start))
    })?;
    let truth = Series::new("target", Style::Reference, inputs(0.0).map(|x| (x, target(x))));
    let axes = [Axis::linear("x"), Axis::linear("y")];
    results.figures.push(Figure::new(
        "learned",
        "The fitted curves, first seed",
        axes,
        [truth].into_iter().chain(drawings),
    ));
    Ok(results)
}
