//! A Neural ODE learns a spiral from noisy samples (He et al., section 5.4). The gradient flows
//! back through every Runge-Kutta step.

mod on_burn;
#[cfg(feature = "tch")]
mod on_tch;

use std::ops::{Add, Mul};
use std::path::Path;

use anyhow::Result;
use nltgcr_compare::Results;
use nltgcr_compare::report::{Axis, Figure, Metrics, Series, Style};
use rand::RngExt;
use rand_distr::StandardNormal;

use super::{Layer, runge_kutta};
use crate::cli::{self, Dynamics};
use crate::ranks::Ranks;
use crate::training::{Setup, Stream, compare, random};

const POINTS: usize = 200;
const TIME_STEP: f64 = 31.45 / (POINTS - 1) as f64;
const NOISE: f64 = 0.01;
const START: [f32; 2] = [0.6, 0.3];
/// The true matrix, stored as inputs by outputs.
const TRUE_WEIGHT: [f64; 4] = [-0.1, 1.0, -1.0, -0.1];
/// The length of the consecutive stretches that the reported losses are measured on.
const MEASURED_POINTS: usize = 20;

/// Gradients through an ODE solver vary wildly in size, so clipping is the baseline to beat.
const WITH_CLIPPING: [cli::Choice; 12] = {
    use cli::Choice::*;
    [
        Fit,
        Soap,
        Nltgcr,
        Normalized,
        Adam,
        AdamClipped,
        NestedAdam,
        Muon,
        NestedMuon,
        Adamw,
        Momentum,
        Adahessian,
    ]
};

fn truth(index: usize) -> (f64, f64) {
    let time = index as f64 * TIME_STEP;
    let (decay, (sine, cosine), [x, y]) =
        ((-0.1 * time).exp(), time.sin_cos(), START.map(f64::from));
    (decay * (x * cosine - y * sine), decay * (x * sine + y * cosine))
}

fn observe(seed: u64, stream: Stream) -> Vec<[f32; 2]> {
    let mut random = random(seed, stream);
    let mut noisy = |value: f64| (value + NOISE * random.sample::<f64, _>(StandardNormal)) as f32;
    (0..POINTS).map(truth).map(|(x, y)| [noisy(x), noisy(y)]).collect()
}

/// Stretches of equal length, as time by stretch by coordinate.
struct Stretches {
    shape: [usize; 3],
    points: Vec<f32>,
}

/// One seed's observations, and a second noisy copy to validate on.
struct Data {
    seed: u64,
    train: Vec<[f32; 2]>,
    validation: Vec<[f32; 2]>,
}

impl Data {
    fn new(seed: u64) -> Self {
        Self {
            seed,
            train: observe(seed, Stream::Data),
            validation: observe(seed, Stream::Validation),
        }
    }

    /// A random stretch of 1 to 5 time units.
    fn batch(&self, number: usize) -> Stretches {
        let mut random = random(self.seed, Stream::Batch(number));
        let length = (random.random_range(1.0..5.0) / TIME_STEP).round() as usize + 1;
        let start = random.random_range(0..=POINTS - length);
        Stretches { shape: [length, 1, 2], points: self.train[start..][..length].concat() }
    }

    /// `matrix` is the model's, if it is linear.
    fn metrics(&self, loss: impl Fn(Stretches) -> f64, matrix: Option<Vec<f64>>) -> Metrics {
        let whole = |points: &[[f32; 2]]| {
            let by_time = (0..MEASURED_POINTS)
                .flat_map(|time| points.iter().skip(time).step_by(MEASURED_POINTS).flatten());
            loss(Stretches {
                shape: [MEASURED_POINTS, POINTS / MEASURED_POINTS, 2],
                points: by_time.copied().collect(),
            })
        };
        let error = |matrix: Vec<f64>| {
            matrix
                .iter()
                .zip(TRUE_WEIGHT)
                .map(|(learned, truth)| (learned - truth).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        Metrics::default()
            .with("train_loss", whole(&self.train))
            .with("validation_loss", whole(&self.validation))
            .with("matrix_error", matrix.map_or(f64::NAN, error))
    }
}

fn first_weights(dynamics: Dynamics, seed: u64) -> Vec<Layer> {
    let random = &mut random(seed, Stream::Weights);
    match dynamics {
        Dynamics::Linear => {
            let weight = (0..4).map(|_| 0.5 * random.sample::<f32, _>(StandardNormal)).collect();
            vec![Layer { inputs: 2, outputs: 2, weight, bias: None }]
        }
        Dynamics::Mlp => vec![Layer::new(2, 32, random), Layer::new(32, 2, random)],
    }
}

/// The learned path, until it leaves the neighbourhood of the true one.
fn path(coordinates: Vec<f64>) -> Vec<(f64, f64)> {
    coordinates
        .as_chunks()
        .0
        .iter()
        .map(|&[x, y]| (x, y))
        .take_while(|(x, y)| x.hypot(*y) < 1.0)
        .collect()
}

pub fn run(options: &cli::Spiral, folder: &Path, ranks: &Ranks) -> Result<Results> {
    let is_linear = options.model == Dynamics::Linear;
    let name = if is_linear { "spiral" } else { "spiral-mlp" };
    let mut setup = Setup::mini_batch(name, name.to_owned(), 300);
    if is_linear {
        setup.protocol.headline = "matrix_error";
    } else {
        setup.protocol.shown = vec!["train_loss"];
    }
    if options.training.backend != cli::Backend::Tch {
        setup.optimizers = WITH_CLIPPING.to_vec();
    }
    let mut results = Results::new("spiral", "A Neural ODE on the spiral");
    let model = if is_linear { "A 2 x 2 matrix" } else { "A 2-32-2 tanh network" };
    results.notes.push(format!(
        "{model} learns dz/dt from 200 noisy points. A batch is a stretch of 1 to 5 time units."
    ));
    let training = &options.training;
    let drawings = compare(&mut results, &setup, training, (folder, ranks), &|seed| {
        let (data, layers) = (Data::new(seed), first_weights(options.model, seed));
        match training.backend {
            #[cfg(feature = "tch")]
            cli::Backend::Tch => Ok(on_tch::open(data, layers)),
            backend => on_burn::open(data, layers, backend),
        }
    })?;
    let observed = observe(training.common.first_seed.into(), Stream::Data)
        .into_iter()
        .map(|[x, y]| (x.into(), y.into()));
    let given = [
        Series::new("truth", Style::Reference, (0..POINTS).map(truth)),
        Series::new("data", Style::Scatter, observed),
    ];
    let axes = [Axis::linear("z₁"), Axis::linear("z₂")];
    results.pictures.push(Figure::new(
        "learned",
        "The learned spirals, first seed",
        axes,
        given.into_iter().chain(drawings.curves()),
    ));
    Ok(results)
}

fn integrate<T>(start: T, points: usize, slope: impl Fn(T) -> T, share: fn(&T) -> T) -> Vec<T>
where
    T: Add<Output = T> + Mul<f64, Output = T>,
{
    runge_kutta::integrate(start, (points, TIME_STEP), slope, share)
}
