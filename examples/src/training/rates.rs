//! Each optimizer's tuned rate and constants, task by task.

use nltgcr_core::SoapConfig;

use crate::cli::Choice::{self, *};

/// Muon's usual momentum, which CIFAR-10 keeps.
pub const MUON_MOMENTUM: f64 = 0.95;

const COLUMNS: [Choice; 11] = [
    Soap,
    Nltgcr,
    Normalized,
    Adam,
    NestedAdam,
    AdamClipped,
    Adamw,
    Momentum,
    Muon,
    NestedMuon,
    Adahessian,
];

/// A task, the rates of [`COLUMNS`], the second-moment decay of `adam-clipped`, and Muon's momentum.
type Row = (&'static str, [f64; COLUMNS.len()], f64, f64);

/// The winners of `scripts/figures tune tune-exact`, on validation data and on seeds from 100. An
/// optimizer that is not in a task's default comparison has the rate of its nearest relative.
///
/// `cifar10-paper` has the rates of He et al., section 5.3. They give none for nlTGCR, and ran 0.5.
#[rustfmt::skip]
const TUNED: [Row; 17] = [
    ("spiral",             [0.1,   0.1,   0.1,   0.1,   0.1,   0.3,   0.1,   1.0,   0.3,   0.3,   0.3], 0.9, 0.9),
    ("spiral-mlp",         [0.03,  0.1,   0.1,   0.01,  0.01,  0.03,  0.01,  0.01,  0.03,  0.03,  0.1], 0.9, 0.9),
    ("fit",                [0.01,  1.0,   1.0,   0.1,   0.1,   0.001, 0.01,  0.1,   0.03,  0.01,  0.3], 0.9, 0.95),
    ("cora-public",        [0.1,   10.0,  3.0,   0.3,   0.3,   0.3,   0.03,  1.0,   0.03,  0.3,   1.0], 0.9, 0.8),
    ("cora-random",        [0.3,   10.0,  10.0,  0.1,   0.3,   0.3,   0.1,   1.0,   0.1,   0.3,   1.0], 0.9, 0.5),
    ("text",               [0.01,  1.0,   1.0,   0.01,  0.01,  0.01,  0.01,  0.3,   0.03,  0.03,  0.1], 0.9, 0.95),
    ("cifar10",            [0.03,  1.0,   3.0,   0.01,  0.01,  0.01,  0.01,  0.3,   0.03,  0.03,  0.1], 0.9, 0.95),
    ("cifar10-paper",      [0.03,  0.5,   0.5,   0.001, 0.001, 0.01,  0.001, 0.1,   0.03,  0.03,  0.1], 0.9, 0.95),
    ("cubic-spiral",       [0.03,  1.0,   1.0,   0.003, 0.003, 0.003, 0.003, 0.1,   0.01,  0.01,  0.3], 0.9, 0.95),
    ("cubic-spiral-noisy", [0.01,  1.0,   1.0,   0.01,  0.01,  0.01,  0.01,  0.1,   0.03,  0.03,  0.3], 0.9, 0.95),
    ("cubic-spirals",      [0.03,  1.0,   1.0,   0.003, 0.003, 0.003, 0.003, 0.1,   0.01,  0.01,  0.3], 0.9, 0.95),
    ("burgers",            [0.1,   1.0,   1.0,   0.03,  0.03,  0.03,  0.03,  0.1,   0.03,  0.03,  0.3], 0.99, 0.98),
    ("surface",            [0.003, 1.0,   1.0,   0.01,  0.01,  0.01,  0.01,  0.1,   0.01,  0.01,  0.3], 0.9, 0.99),
    ("surface-wide",       [0.003, 1.0,   1.0,   0.003, 0.003, 0.003, 0.003, 0.1,   0.01,  0.01,  0.3], 0.8, 0.95),
    ("convection",         [0.03,  1.0,   1.0,   0.01,  0.01,  0.01,  0.01,  0.1,   0.01,  0.01,  0.3], 0.99, 0.95),
    ("reaction",           [0.01,  1.0,   1.0,   0.003, 0.003, 0.003, 0.003, 0.1,   0.01,  0.01,  0.3], 0.99, 0.95),
    ("wave",               [0.01,  1.0,   1.0,   0.03,  0.03,  0.03,  0.03,  0.1,   0.01,  0.01,  0.3], 0.99, 0.95),
];

fn row(task: &str) -> &'static Row {
    TUNED.iter().find(|row| row.0 == task).expect("every experiment has a row")
}

/// An optimizer with a line search has a rate of 1.
pub fn default_rate(task: &str, choice: Choice) -> f64 {
    let choice = if matches!(choice, NestedAdamClipped | AdamLbfgs) { AdamClipped } else { choice };
    COLUMNS.iter().position(|&column| column == choice).map_or(1.0, |column| row(task).1[column])
}

pub fn beta2(task: &str, choice: Choice) -> f64 {
    match (task, choice) {
        (_, Soap) => SoapConfig::new().beta_2,
        ("text", Adamw) => 0.99,
        (_, Adamw) => 0.999,
        _ => row(task).2,
    }
}

/// Its steps do not shrink with the gradient, so on the spiral a long memory of the first, huge
/// gradients carries it far past the answer.
pub fn muon_momentum(task: &str) -> f64 {
    row(task).3
}

pub fn clip(task: &str, choice: Choice) -> Option<f64> {
    let is_clipped = matches!(choice, AdamClipped | NestedAdamClipped | AdamLbfgs | Soap);
    (task == "text" || is_clipped).then_some(1.0)
}

/// The share of the budget over which the rate rises.
pub fn warm_up(task: &str) -> f64 {
    if task == "text" { 0.05 } else { 0.0 }
}
