//! What is kept of a run.

use serde::{Deserialize, Serialize};

use super::protocol::Protocol;
use crate::report::run::{Metrics, Run, Sample, badness};

/// What a model has learned, if its task can show that.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Drawing {
    /// As a curve in the plane.
    #[serde(rename = "drawing")]
    pub curve: Vec<(f64, f64)>,
    /// As values on a grid that the task knows.
    #[serde(rename = "field", default, skip_serializing_if = "Vec::is_empty")]
    pub field: Vec<f32>,
}

impl Drawing {
    /// JSON has no NaN. A curve can lose points, but a field with a gap would be misplaced.
    pub(super) fn finite(mut self) -> Self {
        self.curve.retain(|(x, y)| x.is_finite() && y.is_finite());
        if !self.field.iter().all(|value| value.is_finite()) {
            self.field.clear();
        }
        self
    }
}

impl From<Vec<(f64, f64)>> for Drawing {
    fn from(curve: Vec<(f64, f64)>) -> Self {
        Self { curve, field: Vec::new() }
    }
}

/// A run so far. The strings here, in [`Drawing`], [`Run`] and [`Sample`] are the names in users'
/// run files, and never change.
#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    /// The settings that it was made with.
    #[serde(rename = "identity")]
    pub identity: String,
    #[serde(rename = "is_finished")]
    pub is_finished: bool,
    /// Whether `Fit` steps by its own method. Without it, a minimiser goes on step by step.
    #[serde(rename = "is_in_fit", default)]
    pub is_in_fit: bool,
    /// The evaluations and seconds that were spent before the saved `Fit` began. If it is `None`, see `migrations`.
    #[serde(rename = "spent_before", default)]
    pub spent_before: Option<(usize, f64)>,
    /// Whether Muon leaves embeddings and the output layer to Adam.
    #[serde(rename = "has_hidden_muon", default)]
    pub has_hidden_muon: bool,
    #[serde(rename = "run")]
    pub run: Run,
    #[serde(rename = "curve")]
    pub curve: Vec<Sample>,
    #[serde(flatten)]
    pub drawing: Drawing,
    #[serde(rename = "curvature_steps")]
    pub curvature_steps: usize,
    #[serde(rename = "recent_losses")]
    pub recent_losses: Vec<f64>,
    #[serde(rename = "metric_resets", default)]
    pub metric_resets: usize,
    /// The training loss that its first step reported.
    #[serde(rename = "first_loss", default)]
    pub first_loss: Option<f64>,
    #[serde(rename = "is_in_terms", default)]
    pub is_in_terms: bool,
}

impl Record {
    pub fn push_sample(&mut self, metrics: Metrics) {
        let count = self.recent_losses.len() as f64;
        let metrics = metrics.with("batch_loss", self.recent_losses.drain(..).sum::<f64>() / count);
        let Run { steps, evaluations, seconds, .. } = self.run;
        self.curve.push(Sample { step: steps, evaluations, seconds, metrics });
    }

    /// The place in the curve of the first measurement with the best value of this metric.
    pub fn best(&self, metric: &str) -> Option<usize> {
        let scored = self.curve.iter().enumerate().filter_map(|(place, sample)| {
            Some((place, badness(metric, sample.metrics.get(metric)?)))
        });
        scored.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(place, _)| place)
    }

    /// Whether no measurement was better than the first, and the last is worse.
    pub fn has_only_worsened(&self, metric: &str) -> bool {
        let values = self.curve.iter().filter_map(|sample| sample.metrics.get(metric));
        let scores: Vec<f64> = values.map(|value| badness(metric, value)).collect();
        scores.iter().all(|&score| score >= scores[0]) && scores.last() > scores.first()
    }

    /// Makes the run's result that of its best measurement, if the protocol says so.
    pub fn judge(&mut self, protocol: &Protocol) {
        let best = self.best(protocol.selector).filter(|_| protocol.keeps_best);
        if let Some(best) = best.filter(|_| !self.run.has_diverged()) {
            for metric in protocol.columns() {
                self.run.metrics.set(metric, self.curve[best].metrics.get(metric));
            }
        }
    }
}
