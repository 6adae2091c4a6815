//! A run and its measurements.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) const DIVERGED: &str = "diverged";
/// The metric for the peak rate that `Fit` found on mini-batches.
pub(crate) const CHOSEN_RATE: &str = "chosen_rate";

pub(crate) fn is_accuracy(metric: &str) -> bool {
    metric.ends_with("accuracy")
}

/// A number that is lower for a better result.
pub(crate) fn badness(metric: &str, value: f64) -> f64 {
    if is_accuracy(metric) { -value } else { value }
}

/// Finite measurements by name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Metrics(BTreeMap<String, f64>);

impl Metrics {
    /// Adds one. JSON has no NaN, so a value that is not finite is left out.
    #[must_use]
    pub fn with(mut self, name: &str, value: f64) -> Self {
        if value.is_finite() {
            self.set(name, Some(value));
        }
        self
    }

    pub(crate) fn set(&mut self, name: &str, value: Option<f64>) {
        match value {
            Some(value) => self.0.insert(name.to_owned(), value),
            None => self.0.remove(name),
        };
    }

    /// The one of this name, if it was measured and finite.
    pub fn get(&self, name: &str) -> Option<f64> {
        self.0.get(name).copied()
    }

    /// All of them, by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, f64)> {
        self.0.iter().map(|(name, &value)| (name.as_str(), value))
    }

    /// Adds all of `other`.
    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }
}

/// A moment of a run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    /// The steps so far.
    #[serde(rename = "step")]
    pub step: usize,
    /// The evaluations so far.
    #[serde(rename = "evaluations")]
    pub evaluations: usize,
    /// Time in the optimizer and its closure. Measuring the metrics is not in it.
    #[serde(rename = "seconds")]
    pub seconds: f64,
    /// What was measured.
    #[serde(rename = "metrics")]
    pub metrics: Metrics,
}

/// One optimizer, at one rate, on one seed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Run {
    /// The optimizer's name.
    #[serde(rename = "optimizer")]
    pub optimizer: String,
    /// Its rate, before the schedule.
    #[serde(rename = "lr")]
    pub lr: Option<f64>,
    /// The seed of its weights and batches.
    #[serde(rename = "seed")]
    pub seed: u64,
    /// The problem, in experiments that have several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "problem")]
    pub problem: Option<String>,
    /// How it ended. A training run is "finished" or "diverged".
    #[serde(rename = "status")]
    pub status: String,
    /// The steps that it took.
    #[serde(rename = "steps")]
    pub steps: usize,
    /// The evaluations that it spent.
    #[serde(rename = "evaluations")]
    pub evaluations: usize,
    /// Its time, without that of measuring.
    #[serde(rename = "seconds")]
    pub seconds: f64,
    /// Its result.
    #[serde(rename = "metrics")]
    pub metrics: Metrics,
    /// Its history, which is in `curves.csv`.
    #[serde(skip)]
    pub curve: Vec<Sample>,
}

impl Run {
    /// Whether it met a NaN or an infinity, and so has no result.
    pub fn has_diverged(&self) -> bool {
        self.status == DIVERGED
    }
}
