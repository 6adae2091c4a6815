//! A Neural ODE learns dz/dt = z³ A (Chen et al. 2018), from all of one path at once.

use std::path::Path;

use anyhow::Result;
use burn::tensor::Tensor;
use nalgebra::Vector2;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::network::{Layer, Perceptron, Place, entries};
use super::runge_kutta::integrate;
use crate::cli::CubicSpiral;
use crate::output::{Axis, Figure, Metrics, Results, Series, Style};
use crate::ranks::Ranks;
use crate::training::burn_session::{self, BurnTask, scalar};
use crate::training::{Protocol, Stream, compare, random};

const START: Vector2<f64> = Vector2::new(2.0, 0.0);
const TIME_STEP: f64 = 0.05;
const POINTS: usize = 201;
/// The steps in each stretch that is trained on.
const STRETCH: usize = 3;

fn slope(z: Vector2<f64>) -> Vector2<f64> {
    let cube = z.map(|entry| entry.powi(3));
    Vector2::new(-0.1 * cube.x - 2.0 * cube.y, 2.0 * cube.x - 0.1 * cube.y)
}

/// The true path, from `delay` after the start.
fn true_path(delay: f64) -> Vec<[f64; 2]> {
    let start = integrate(START, (2, delay), slope, Clone::clone)[1];
    integrate(start, (POINTS, TIME_STEP), slope, Clone::clone).into_iter().map(Into::into).collect()
}

/// For each step of a stretch, and its start, that point of every stretch.
type Stretches = Vec<Tensor<2>>;

fn observe(delay: f64, noise: f64, (seed, stream): (u64, Stream), place: &Place) -> Stretches {
    let mut random = random(seed, stream);
    let mut disturb = |entry: f64| entry + noise * random.sample::<f64, _>(StandardNormal);
    let points: Vec<_> = true_path(delay).into_iter().map(|z| z.map(&mut disturb)).collect();
    points.windows(POINTS - STRETCH).map(|shifted| place.rows(shifted.iter().copied())).collect()
}

pub(super) struct Task {
    train: Stretches,
    validation: Stretches,
    /// The path without noise.
    truth: Tensor<2>,
}

impl Task {
    fn learned_path(&self, model: &Perceptron) -> Tensor<2> {
        let start = self.truth.clone().narrow(0, 0, 1);
        Tensor::cat(integrate(start, (POINTS, TIME_STEP), |z| model.forward(z), Tensor::clone), 0)
    }
}

impl BurnTask for Task {
    type Model = Perceptron;
    type Batch = Stretches;

    fn batch(&self, _: usize) -> (Stretches, usize) {
        (self.train.iter().cloned().map(Tensor::autodiff).collect(), POINTS - STRETCH)
    }

    fn loss(&self, model: &Perceptron, observed: &Stretches) -> Tensor<1> {
        let steps = (observed.len(), TIME_STEP);
        let predicted = integrate(observed[0].clone(), steps, |z| model.forward(z), Tensor::clone);
        let errors = predicted.into_iter().zip(observed).skip(1).map(|(z, seen)| z - seen.clone());
        Tensor::cat(errors.collect(), 0).square().mean()
    }

    fn measure(&self, model: &Perceptron, _: bool) -> Metrics {
        let path_error = (self.learned_path(model) - self.truth.clone()).square().mean();
        Metrics::default()
            .with("path_error", scalar(path_error))
            .with("train_loss", scalar(self.loss(model, &self.train)))
            .with("validation_loss", scalar(self.loss(model, &self.validation)))
    }

    /// The learned path, until it leaves the neighbourhood of the true one.
    fn drawing(&self, model: &Perceptron) -> Vec<(f64, f64)> {
        let coordinates = entries(self.learned_path(model));
        let points = coordinates.as_chunks().0.iter().map(|&[x, y]| (x, y));
        points.take_while(|(x, y)| x.hypot(*y) < 4.0).collect()
    }
}

/// One seed's data and first weights.
pub(super) fn task(seed: u64, noise: f64, place: &Place) -> (Task, Perceptron) {
    let layers = Layer::stack(&[2, 32, 32, 2], &mut random(seed, Stream::Weights));
    let task = Task {
        train: observe(0.0, noise, (seed, Stream::Data), place),
        validation: observe(TIME_STEP / 2.0, noise, (seed, Stream::Validation), place),
        truth: place.rows(true_path(0.0)),
    };
    (task, Perceptron::placed(layers, place))
}

pub fn run(options: &CubicSpiral, folder: &Path, ranks: &Ranks) -> Result<Results> {
    let CubicSpiral { noise, precision, .. } = *options;
    let rates = if noise > 0.0 { "cubic-spiral-noisy" } else { "cubic-spiral" };
    let protocol = Protocol {
        headline: "path_error",
        ..Protocol::full_batch(rates, format!("cubic spiral, noise {noise}"), precision)
    };
    let mut results = Results::new("cubic-spiral", "A Neural ODE on the cubic spiral");
    results.notes.push(format!(
        "A 2-32-32-2 tanh network is trained in {precision} through {STRETCH} Runge-Kutta steps from every \
         point of one path, observed with noise {noise}. The same path half a step later validates. The path \
         error is the mean squared error of all 200 steps from the first point, against the path without noise."
    ));
    let place = Place::new(options.training.backend, precision)?;
    let drawings =
        compare(&mut results, &protocol, &options.training, (folder, ranks), &|start| {
            let (task, model) = task(start.seed, noise, &place);
            burn_session::open(task, model, &place.device, start)
        })?;
    let truth = Series::new("truth", Style::Reference, true_path(0.0).into_iter().map(Into::into));
    results.pictures.push(Figure::new(
        "learned",
        "The learned paths, first seed",
        [Axis::linear("z1"), Axis::linear("z2")],
        [truth].into_iter().chain(drawings),
    ));
    Ok(results)
}
