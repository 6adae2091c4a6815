//! Trains a task with exact gradients, each optimizer in the plain loop that its users would write.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use burn::grad_clipping::GradientClippingConfig;
use burn::optim::{AdamConfig, GradientsParams, LBFGSConfig, LineSearchFn};
use burn::tensor::{DType, Tensor};
use nltgcr::tasks::fixed_loss::{FixedLoss, Perceptron};
use nltgcr_burn::{Fit, FitConfig};
use nltgcr_compare::race::schedule;
use serde_json::{Value, json};

/// For each evaluation, the seconds from the start to its end, and its loss.
#[derive(Default)]
pub struct History(Vec<(f64, f64)>);

impl History {
    /// The loss of the first weights.
    pub fn first_loss(&self) -> f64 {
        self.0[0].1
    }

    /// The lowest loss of the run.
    pub fn lowest(&self) -> f64 {
        self.0.iter().map(|&(_, loss)| loss).fold(f64::INFINITY, f64::min)
    }

    /// When the loss first fell to `goal`. It is infinite if it never did.
    pub fn seconds_to(&self, goal: f64) -> f64 {
        self.0.iter().find(|&&(_, loss)| loss <= goal).map_or(f64::INFINITY, |&(at, _)| at)
    }

    /// The mean over the run.
    pub fn seconds_an_evaluation(&self) -> f64 {
        self.0[self.0.len() - 1].0 / self.0.len() as f64
    }
}

/// Evaluates a task, and keeps the history.
struct Recorder<'a> {
    task: &'a FixedLoss,
    clock: Instant,
    history: History,
}

impl<'a> Recorder<'a> {
    fn new(task: &'a FixedLoss) -> Self {
        Self { task, clock: Instant::now(), history: History::default() }
    }

    fn evaluate(&mut self, model: &Perceptron) -> (Tensor<1>, f64, GradientsParams) {
        let loss = (self.task.loss)(model);
        let value = entries(loss.clone())[0];
        let gradients = GradientsParams::from_grads(loss.backward(), model);
        if !self.is_spent() {
            self.history.0.push((self.clock.elapsed().as_secs_f64(), value));
        }
        (loss, value, gradients)
    }

    fn is_spent(&self) -> bool {
        self.history.0.len() >= self.task.budget
    }
}

fn entries<const D: usize>(tensor: Tensor<D>) -> Vec<f64> {
    tensor.into_data().iter().collect()
}

/// A `Fit`, until it reaches `goal` or can go no further.
pub fn fit(task: &FixedLoss, config: FitConfig, goal: f64) -> Result<History> {
    let config = config.with_budget(task.budget).with_target_loss(goal);
    let (mut model, mut recorder) = (task.model.clone(), Recorder::new(task));
    Fit::new(config).run_accumulating(&mut model, |model, (), sum| {
        let (loss, _, gradients) = recorder.evaluate(model);
        sum.add_gradients(loss, gradients, 1);
        Ok::<_, std::convert::Infallible>(())
    })?;
    Ok(recorder.history)
}

/// Both peers' L-BFGS repeat an evaluation at the start of each step, so their steps are long.
fn iterations_a_step(task: &FixedLoss) -> usize {
    task.budget.min(100)
}

/// With a strong Wolfe search, its default history of 100, and no tolerances.
pub fn burn_lbfgs(task: &FixedLoss) -> History {
    let config = LBFGSConfig::new().with_tolerance_grad(0.0).with_tolerance_change(0.0);
    let config = config.with_max_iter(iterations_a_step(task));
    let mut optimizer = config.with_line_search_fn(LineSearchFn::StrongWolfe).init();
    let (mut model, mut recorder) = (task.model.clone(), Recorder::new(task));
    while !recorder.is_spent() {
        (model, _) = optimizer.step(1.0, model, |model| {
            let (_, loss, gradients) = recorder.evaluate(&model);
            (loss, gradients)
        });
    }
    recorder.history
}

/// As the experiments tune it: clipped, and on a cosine schedule.
pub fn burn_adam(task: &FixedLoss) -> History {
    let config = AdamConfig::new().with_epsilon(1e-8).with_beta_2(task.adam_beta2 as f32);
    let mut optimizer = config.with_grad_clipping(Some(GradientClippingConfig::Norm(1.0))).init();
    let (mut model, mut recorder) = (task.model.clone(), Recorder::new(task));
    for step in 0..task.budget {
        let share = schedule(step as f64, 1.0, task.budget as f64, 0.0);
        let (.., gradients) = recorder.evaluate(&model);
        model = optimizer.step(share * task.adam_rate, model, gradients);
    }
    recorder.history
}

/// `torch.optim.LBFGS`, with the same settings, from the same weights and data.
pub fn pytorch_lbfgs(name: &str, task: &FixedLoss) -> Result<History> {
    fn stored<const D: usize>(tensor: Tensor<D>) -> Value {
        json!({ "shape": tensor.dims().to_vec(), "entries": entries(tensor) })
    }
    let weights = task.model.layers.iter().flat_map(|layer| {
        let bias = layer.bias.as_ref().map(|bias| stored(bias.val()));
        [stored(layer.weight.val())].into_iter().chain(bias)
    });
    let description = json!({
        "name": name,
        "budget": task.budget,
        "iterations_a_step": iterations_a_step(task),
        "is_f64": task.data[0].dtype() == DType::F64,
        "weights": weights.collect::<Vec<_>>(),
        "data": task.data.iter().cloned().map(stored).collect::<Vec<_>>(),
    });
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, description.to_string())?;

    let python = std::env::var("NLTGCR_PYTHON").context("scripts/libtorch sets NLTGCR_PYTHON")?;
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/python/lbfgs.py");
    let output = Command::new(python).arg(script).arg(file.path()).output()?;
    anyhow::ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(History(serde_json::from_slice(&output.stdout)?))
}
