//! The tasks with exact gradients, without the command around them, for the benchmarks.

use std::rc::Rc;

use anyhow::{Result, bail};
use burn::module::Module;
use burn::tensor::Tensor;
use clap::Parser;

pub use super::network::Perceptron;
use super::network::Place;
use super::physics::{self, Equation};
use super::{burgers, cubic_spiral, curve, surface};
use crate::cli::{Backend, Choice, Cli, Experiment, Paths, Physics};
use crate::training::burn_session::BurnTask;
use crate::training::{EXACT_BUDGET, rates};

/// The experiments whose points stay the same.
pub const NAMES: [&str; 4] = ["curve", "cubic-spiral", "burgers", "surface"];
/// The experiments that redraw their points.
pub const REDRAWN: [&str; 3] = ["convection", "reaction", "wave"];

/// A training loss.
pub type Loss = Box<dyn Fn(&Perceptron) -> Tensor<1>>;
/// A figure for a model in training. It is infinite if the model has diverged.
pub type Measure = Box<dyn Fn(&Perceptron) -> f64>;

/// One seed of an experiment, on flex.
pub struct FixedLoss {
    /// The first weights.
    pub model: Perceptron,
    /// The training loss, on the first draw of the points.
    pub loss: Loss,
    /// The training loss on the draw of this number. Without [`redraw`](Self::redraw), use draw 0.
    pub draw: Box<dyn Fn(usize) -> Loss>,
    /// The evaluations from one draw to the next, if the experiment redraws its points.
    pub redraw: Option<usize>,
    /// The loss on points that are not trained on.
    pub validation: Measure,
    /// The error against the exact solution or path, or without one the validation loss.
    pub error: Measure,
    /// The training data, for another framework to compute the same loss from.
    pub data: Vec<Tensor<2>>,
    /// The experiment's budget of evaluations.
    pub budget: usize,
    /// The tuned rate of `adam-clipped`.
    pub adam_rate: f64,
    /// Its tuned second-moment decay.
    pub adam_beta2: f64,
}

impl FixedLoss {
    /// Takes a name from [`NAMES`] or [`REDRAWN`], and after it any of the flags that shape the
    /// task, as in `wave --width 100 --precision f64`.
    pub fn new(experiment: &str, seed: u64) -> Result<Self> {
        let place = |precision| Place::new(Backend::Flex, precision);
        let physics = |equation: Equation, options: Physics| {
            let task = physics::Task::new(
                equation,
                &options,
                options.condition_weight,
                seed,
                &place(options.precision)?,
            );
            let fixed = Self::of(equation.name(), task, "relative_error", |points| {
                vec![points.collocation]
            });
            anyhow::Ok(Self { budget: physics::BUDGET, redraw: options.period(), ..fixed })
        };
        let words = ["nltgcr"].into_iter().chain(experiment.split_whitespace());
        Ok(match Cli::try_parse_from(words)?.experiment {
            Experiment::Curve(options) | Experiment::Fit(options) => {
                let task = curve::task(seed, &place(options.precision)?);
                Self::of("fit", task, "validation_loss", Vec::from)
            }
            Experiment::CubicSpiral(options) => {
                let form = cubic_spiral::Form::new(&options, Paths::Several);
                let task = cubic_spiral::task(seed, form, &place(options.precision)?);
                Self::of(form.rates(), task, "path_error", Vec::from)
            }
            Experiment::Burgers(options) => {
                let task = burgers::task(
                    seed,
                    options.width,
                    &burgers::exact_on_grid(),
                    &place(options.precision)?,
                );
                let fixed =
                    Self::of("burgers", task, "relative_error", |points| vec![points.inputs]);
                Self { budget: burgers::BUDGET, ..fixed }
            }
            Experiment::Surface(options) => {
                let task = surface::task(&options, seed, &place(options.precision)?);
                Self::of(surface::rates(options.width), task, "validation_loss", Vec::from)
            }
            Experiment::Convection(options) => physics(Equation::Convection, options)?,
            Experiment::Reaction(options) => physics(Equation::Reaction, options)?,
            Experiment::Wave(options) => physics(Equation::Wave, options)?,
            _ => bail!("{experiment} has no exact gradients"),
        })
    }

    fn of<T: BurnTask<Model = Perceptron>>(
        rates: &str,
        (task, model): (T, Perceptron),
        error: &'static str,
        data: fn(T::Batch) -> Vec<Tensor<2>>,
    ) -> Self {
        let task = Rc::new(task);
        let measure = |name: &'static str| -> Measure {
            let task = task.clone();
            Box::new(move |model| {
                task.measure(&model.valid(), false).get(name).unwrap_or(f64::INFINITY)
            })
        };
        let (validation, error, data) =
            (measure("validation_loss"), measure(error), data(task.batch(0).0));
        let draw = move |number| -> Loss {
            let (task, (batch, _)) = (task.clone(), task.batch(number));
            Box::new(move |model| task.loss(model, &batch))
        };
        Self {
            model,
            loss: draw(0),
            draw: Box::new(draw),
            redraw: None,
            validation,
            error,
            data,
            budget: EXACT_BUDGET,
            adam_rate: rates::default_rate(rates, Choice::AdamClipped),
            adam_beta2: rates::beta2(rates, Choice::AdamClipped),
        }
    }
}
