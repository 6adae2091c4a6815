//! One seed of a physics-informed task: its points, its loss and its error.

use burn::tensor::Tensor;
use nltgcr_burn::Terms;
use nltgcr_compare::report::Metrics;
use nltgcr_jet::d;
use rand::RngExt;

use super::equation::{Equation, T};
use crate::cli::Physics;
use crate::tasks::network::{Layer, Perceptron, Place, entries, relative_error};
use crate::training::burn_session::{BurnTask, InTerms, scalar};
use crate::training::{Stream, random};

/// The grid on which the conditions are imposed and the error is measured.
pub const PLACES: usize = 257;
pub const TIMES: usize = 101;

fn evenly(count: usize, end: f64) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| end * index as f64 / (count - 1) as f64)
}

/// The grid's points (x, t), one time after another.
pub fn grid(equation: Equation) -> impl Iterator<Item = [f64; 2]> {
    evenly(TIMES, 1.0).flat_map(move |t| evenly(PLACES, equation.length()).map(move |x| [x, t]))
}

/// What a loss is computed on.
#[derive(Clone)]
pub struct Points {
    pub collocation: Tensor<2>,
    /// The grid's points at t = 0, then those at x = 0, and then those at the other end.
    edges: Tensor<2>,
    /// u at t = 0.
    initial: Tensor<2>,
}

pub struct Task {
    equation: Equation,
    seed: u64,
    count: usize,
    condition_weight: Option<f64>,
    place: Place,
    grid: Tensor<2>,
    exact: Tensor<2>,
}

impl Task {
    /// One seed's task and first weights.
    pub fn new(
        equation: Equation,
        flags: &Physics,
        condition_weight: Option<f64>,
        seed: u64,
        place: &Place,
    ) -> (Self, Perceptron) {
        let (width, mut random) = (flags.width, random(seed, Stream::Weights));
        let layers = [(2, width), (width, width), (width, width), (width, 1)]
            .map(|(inputs, outputs)| Layer::xavier(inputs, outputs, &mut random));
        let task = Self {
            equation,
            seed,
            count: flags.points,
            condition_weight,
            place: place.clone(),
            grid: place.rows(grid(equation)),
            exact: place.rows(grid(equation).map(|point| [equation.solution(point)])),
        };
        (task, Perceptron::placed(layers.into(), place))
    }

    fn draw(&self, stream: Stream) -> Points {
        let (length, mut random) = (self.equation.length(), random(self.seed, stream));
        let point = |_| [random.random_range(0.0..length), random.random_range(0.0..1.0)];
        let ends = [0.0, length].into_iter().flat_map(|x| evenly(TIMES, 1.0).map(move |t| [x, t]));
        Points {
            collocation: self.place.rows((0..self.count).map(point)),
            edges: self.place.rows(grid(self.equation).take(PLACES).chain(ends)),
            initial: self.exact.clone().narrow(0, 0, PLACES),
        }
    }

    /// The misfit of each initial and boundary condition.
    fn conditions(&self, model: &Perceptron, points: &Points) -> Vec<(&'static str, Tensor<2>)> {
        let parts = |u: Tensor<2>| {
            [(0, PLACES), (PLACES, TIMES), (PLACES + TIMES, TIMES)]
                .map(|(first, count)| u.clone().narrow(0, first, count))
        };
        let (edges, initial) = (points.edges.clone(), points.initial.clone());
        if self.equation == Equation::Wave {
            let u = model.jet(edges, [d(T)]);
            let ([start, left, right], [u_t]) = (parts(u.value()), u.derivatives());
            let speed = u_t.narrow(0, 0, PLACES);
            vec![
                ("start", start - initial),
                ("first speed", speed),
                ("left end", left),
                ("right end", right),
            ]
        } else {
            let [start, left, right] = parts(model.jet(edges, []).value());
            vec![("start", start - initial), ("ends", left - right)]
        }
    }
}

impl InTerms for Task {
    fn terms(&self, model: &Perceptron, points: &Points) -> Terms {
        let residual = self.equation.residual(model, points.collocation.clone());
        let conditions = self.conditions(model, points).into_iter();
        match self.condition_weight {
            None => conditions
                .fold(Terms::new().with("equation", residual), |terms, (name, misfit)| {
                    terms.with(name, misfit)
                }),
            Some(weight) => conditions.fold(
                Terms::new().with_weighted("equation", residual, 1.0),
                |terms, (name, misfit)| terms.with_weighted(name, misfit, weight),
            ),
        }
    }
}

impl BurnTask for Task {
    type Model = Perceptron;
    type Batch = Points;

    fn batch(&self, number: usize) -> (Points, usize) {
        let Points { collocation, edges, initial } = self.draw(Stream::Batch(number));
        let [collocation, edges, initial] = [collocation, edges, initial].map(Tensor::autodiff);
        (Points { collocation, edges, initial }, self.count)
    }

    fn loss(&self, model: &Perceptron, points: &Points) -> Tensor<1> {
        self.terms(model, points).sum().expect("there is an equation")
    }

    fn measure(&self, model: &Perceptron, _: bool) -> Metrics {
        let field = model.jet(self.grid.clone(), []).value();
        Metrics::default()
            .with("relative_error", relative_error(field, self.exact.clone()))
            .with("validation_loss", scalar(self.loss(model, &self.draw(Stream::Validation))))
    }

    fn field(&self, model: &Perceptron) -> Vec<f64> {
        entries(model.jet(self.grid.clone(), []).value())
    }
}
