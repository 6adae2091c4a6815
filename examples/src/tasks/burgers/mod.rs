//! A physics-informed network solves Burgers' equation (Raissi et al. 2019).

mod exact;
mod residual;

use std::path::Path;

use anyhow::Result;
use burn::tensor::Tensor;
use exact::Exact;
use nltgcr_burn::Terms;
use nltgcr_compare::Results;
use nltgcr_compare::race::{Budget, Loss};
use nltgcr_compare::report::{Axis, Figure, Metrics, Series, Style};
use rand::RngExt;
use residual::Points;

use super::network::{Layer, Perceptron, Place, entries, relative_error};
use crate::cli::{Burgers, Choice};
use crate::ranks::Ranks;
use crate::training::burn_session::{self, BurnTask, InTerms, scalar};
use crate::training::{Setup, Stream, compare, random};

pub(super) const BUDGET: usize = 3000;
pub(crate) const WIDTH: usize = 20;
/// With 2,000, too few fall on the shock, and every method ends far from the solution.
const COLLOCATION_POINTS: usize = 6000;
/// The grid on which the error is measured.
const TIMES: u32 = 100;
const PLACES: u32 = 256;

/// Uniform points, half of them with x cubed, which crowds them around the shock.
fn collocation(seed: u64, stream: Stream, place: &Place) -> Points {
    let mut random = random(seed, stream);
    let point = |index: usize| {
        let (t, x): (f64, f64) = (random.random_range(0.0..1.0), random.random_range(-1.0..1.0));
        [t, if index.is_multiple_of(2) { x } else { x.powi(3) }]
    };
    Points::new(&(0..COLLOCATION_POINTS).map(point).collect::<Vec<_>>(), place)
}

fn places() -> impl Iterator<Item = f64> {
    (0..PLACES).map(|index| 2.0 * f64::from(index) / f64::from(PLACES - 1) - 1.0)
}

/// The grid's points, with t = 1 last.
fn grid() -> Vec<[f64; 2]> {
    let times = (0..TIMES).map(|index| f64::from(index) / f64::from(TIMES - 1));
    times.flat_map(|t| places().map(move |x| [t, x])).collect()
}

/// The curve at t = 1, from values on the grid.
fn last_time(values: &[f64]) -> Vec<(f64, f64)> {
    places().zip(values[values.len() - PLACES as usize..].iter().copied()).collect()
}

pub(super) struct Task {
    seed: u64,
    place: Place,
    train: Points,
    validation: Points,
    grid: Points,
    exact: Tensor<2>,
}

impl InTerms for Task {
    fn terms(&self, model: &Perceptron, points: &Points) -> Terms {
        Terms::new().with("equation", points.residual(model))
    }
}

impl BurnTask for Task {
    type Model = Perceptron;
    type Batch = Points;

    fn batch(&self, number: usize) -> (Points, usize) {
        let drawn =
            (number > 0).then(|| collocation(self.seed, Stream::Batch(number), &self.place));
        (drawn.unwrap_or_else(|| self.train.clone()), COLLOCATION_POINTS)
    }

    fn loss(&self, model: &Perceptron, points: &Points) -> Tensor<1> {
        points.residual(model).square().mean()
    }

    fn measure(&self, model: &Perceptron, _: bool) -> Metrics {
        Metrics::default()
            .with("relative_error", relative_error(self.grid.solution(model), self.exact.clone()))
            .with("train_loss", scalar(self.loss(model, &self.train)))
            .with("validation_loss", scalar(self.loss(model, &self.validation)))
    }

    fn drawing(&self, model: &Perceptron) -> Vec<(f64, f64)> {
        last_time(&self.field(model))
    }

    fn field(&self, model: &Perceptron) -> Vec<f64> {
        entries(self.grid.solution(model))
    }
}

pub(super) fn exact_on_grid() -> Vec<f64> {
    let solution = Exact::default();
    grid().into_iter().map(|point| solution.at(point)).collect()
}

/// One seed's data and first weights.
pub(super) fn task(seed: u64, width: usize, exact: &[f64], place: &Place) -> (Task, Perceptron) {
    let layers = Layer::stack(&[2, width, width, width, 1], &mut random(seed, Stream::Weights));
    let task = Task {
        seed,
        place: place.clone(),
        train: collocation(seed, Stream::Data, place),
        validation: collocation(seed, Stream::Validation, place),
        grid: Points::new(&grid(), place),
        exact: place.rows(exact.iter().map(|&value| [value])),
    };
    (task, Perceptron::placed(layers, place))
}

pub(crate) fn run(options: &Burgers, folder: &Path, ranks: &Ranks) -> Result<Results> {
    let Burgers { width, redraw, .. } = *options;
    let is_usual = (width, redraw) == (WIDTH, 0);
    let identity = if is_usual {
        "burgers".to_owned()
    } else {
        format!("burgers, width {width}, redraw {redraw}")
    };
    let mut setup = Setup::full_batch("burgers", identity, options.precision);
    let protocol = &mut setup.protocol;
    protocol.loss = if redraw == 0 { Loss::Fixed } else { Loss::Redrawn(redraw) };
    (protocol.seeds, protocol.budget) = (0..3, Budget::Evaluations(BUDGET));
    protocol.headline = "relative_error";
    // A run takes minutes, and burn's L-BFGS already has that window.
    setup.optimizers.retain(|&choice| choice != Choice::Lbfgs100);
    let mut results = Results::new("burgers", "Burgers' equation, by a physics-informed network");
    results.notes.push(format!(
        "A 2-{width}-{width}-{width}-1 tanh network minimises the residual of u_t + u u_x = (0.01 / pi) u_xx at 6,000 random \
         points, in {}. 6,000 fresh points validate. The relative error is the L2 error on a 100 x 256 grid, \
         against the Cole-Hopf solution.",
        options.precision
    ));
    let place = Place::new(options.training.backend, options.precision)?;
    let exact = exact_on_grid();
    let drawings = compare(&mut results, &setup, &options.training, (folder, ranks), &|seed| {
        let (task, model) = task(seed, width, &exact, &place);
        Ok(burn_session::open_in_terms(task, model, &place.device))
    })?;
    let truth = Series::new("exact", Style::Reference, last_time(&exact));
    let mut errors: Vec<_> =
        drawings.curves().map(|drawing| drawing.error_against(&truth)).collect();
    // The ends are exact by the model's form, and would stretch the axis down to rounding.
    errors.iter_mut().for_each(|error| error.points.retain(|(x, _)| x.abs() < 1.0));
    results.pictures.push(Figure::new(
        "learned",
        "The solutions at t = 1, first seed",
        [Axis::linear("x"), Axis::linear("u")],
        [truth].into_iter().chain(drawings.curves()),
    ));
    let axes = [Axis::linear("x"), Axis::log("absolute error")];
    results.pictures.push(Figure::new("error", "Their errors", axes, errors));
    results.heat_maps = drawings.heat_maps(&exact, PLACES as usize, [-1.0, 1.0]);
    Ok(results)
}
