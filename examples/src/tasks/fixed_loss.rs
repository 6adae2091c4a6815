//! The tasks with exact gradients, without the command around them, for the benchmarks.

use anyhow::Result;
use burn::tensor::Tensor;

pub use super::network::Perceptron;
use super::network::Place;
use super::{burgers, cubic_spiral, fit, surface};
use crate::cli::{Backend, Choice, Precision};
use crate::training::burn_session::BurnTask;
use crate::training::{EXACT_BUDGET, rates};

/// The experiments that [`FixedLoss::new`] knows.
pub const NAMES: [&str; 4] = ["fit", "cubic-spiral", "burgers", "surface"];

type Loss = Box<dyn Fn(&Perceptron) -> Tensor<1>>;

/// One seed of an experiment with its default flags, on flex.
pub struct FixedLoss {
    /// The first weights.
    pub model: Perceptron,
    /// The training loss.
    pub loss: Loss,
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
    /// Fails unless the name is among [`NAMES`].
    pub fn new(name: &str, seed: u64) -> Result<Self> {
        let place = |precision| Place::new(Backend::Flex, precision);
        Ok(match name {
            "fit" => Self::of(name, fit::task(seed, &place(Precision::F32)?), Vec::from),
            "cubic-spiral" => {
                let task = cubic_spiral::task(seed, 0.0, &place(Precision::F32)?);
                Self::of(name, task, Vec::from)
            }
            "burgers" => {
                let task = burgers::task(seed, &burgers::exact_on_grid(), &place(Precision::F64)?);
                let budget = burgers::BUDGET;
                Self { budget, ..Self::of(name, task, |points| vec![points.inputs]) }
            }
            "surface" => Self::of(name, surface::narrow(seed, &place(Precision::F32)?), Vec::from),
            _ => anyhow::bail!("{name} is not one of {}", NAMES.join(", ")),
        })
    }

    fn of<T: BurnTask<Model = Perceptron>>(
        name: &str,
        (task, model): (T, Perceptron),
        data: fn(T::Batch) -> Vec<Tensor<2>>,
    ) -> Self {
        let (batch, _) = task.batch(0);
        Self {
            model,
            data: data(task.batch(0).0),
            loss: Box::new(move |model| task.loss(model, &batch)),
            budget: EXACT_BUDGET,
            adam_rate: rates::default_rate(name, Choice::AdamClipped),
            adam_beta2: rates::beta2(name, Choice::AdamClipped),
        }
    }
}
