//! What an experiment produces, and the files that it goes into.

mod html;
mod plot;
mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use nltgcr_core::checkpoint::write_atomically;
pub use plot::{Axis, Figure, Series, Style};
use serde::{Deserialize, Serialize};
pub use table::{Table, median, number, spread};

/// Finite measurements by name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Metrics(BTreeMap<String, f64>);

impl Metrics {
    /// JSON has no NaN, so a value that is not finite is left out.
    #[must_use]
    pub fn with(mut self, name: &str, value: f64) -> Self {
        if value.is_finite() {
            self.0.insert(name.to_owned(), value);
        }
        self
    }

    pub fn get(&self, name: &str) -> Option<f64> {
        self.0.get(name).copied()
    }

    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }
}

/// A moment of a run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    #[serde(rename = "step")]
    pub step: usize,
    #[serde(rename = "evaluations")]
    pub evaluations: usize,
    /// Time in the optimizer and its closure. Measuring the metrics is not in it.
    #[serde(rename = "seconds")]
    pub seconds: f64,
    #[serde(rename = "metrics")]
    pub metrics: Metrics,
}

/// One optimizer, at one rate, on one seed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Run {
    #[serde(rename = "optimizer")]
    pub optimizer: String,
    #[serde(rename = "lr")]
    pub lr: Option<f64>,
    #[serde(rename = "seed")]
    pub seed: u64,
    /// The problem, in experiments that have several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "problem")]
    pub problem: Option<String>,
    #[serde(rename = "status")]
    pub status: String,
    #[serde(rename = "steps")]
    pub steps: usize,
    #[serde(rename = "evaluations")]
    pub evaluations: usize,
    #[serde(rename = "seconds")]
    pub seconds: f64,
    #[serde(rename = "metrics")]
    pub metrics: Metrics,
    #[serde(skip)]
    pub curve: Vec<Sample>,
}

#[derive(Debug, Default, Serialize)]
pub struct Results {
    pub experiment: &'static str,
    pub title: String,
    /// Who won, in a few sentences.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub verdict: Vec<String>,
    /// The protocol, and anything that the reader of the data had to say.
    pub notes: Vec<String>,
    /// For each optimizer that ran at several rates, the one that validation data chose.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub best_lr: BTreeMap<String, f64>,
    pub runs: Vec<Run>,
    #[serde(skip)]
    pub tables: Vec<Table>,
    /// What the task is about, such as a learned path. They come before the other figures.
    #[serde(skip)]
    pub pictures: Vec<Figure>,
    #[serde(skip)]
    pub figures: Vec<Figure>,
}

pub fn write_file(path: &Path, contents: &[u8]) -> Result<()> {
    write_atomically(path, |writer| writer.write_all(contents))
        .with_context(|| format!("cannot write {}", path.display()))
}

impl Results {
    pub fn new(experiment: &'static str, title: impl Into<String>) -> Self {
        Self { experiment, title: title.into(), ..Self::default() }
    }

    pub fn write(&self, folder: &Path) -> Result<()> {
        write_file(&folder.join("summary.json"), &serde_json::to_vec_pretty(self)?)?;
        write_file(&folder.join("curves.csv"), &self.curves()?)?;
        let tables: Vec<_> = self.tables.iter().map(Table::markdown).collect();
        write_file(&folder.join("tables.md"), tables.join("\n").as_bytes())?;
        for figure in self.drawn() {
            let path = folder.join(format!("{}.svg", figure.name));
            write_file(&path, plot::svg::file(figure)?.as_bytes())?;
        }
        write_file(&folder.join("report.html"), html::page(self)?.as_bytes())
    }

    fn drawn(&self) -> impl Iterator<Item = &Figure> {
        self.pictures.iter().chain(&self.figures).filter(|figure| figure.has_points())
    }

    /// The files are already written, so a closed pipe is no failure.
    pub fn print(&self, folder: &Path) {
        let mut text = format!("{}\n", self.title);
        // A note can quote a user's file, whose control characters must not reach the terminal.
        text.extend(
            self.notes.iter().map(|note| format!("{}\n", note.replace(char::is_control, " "))),
        );
        text.extend(self.tables.iter().map(|table| format!("\n{}", table.markdown())));
        text.extend(self.verdict.iter().map(|sentence| format!("\n{sentence}")));
        let _ =
            writeln!(std::io::stdout(), "{text}\nReport: {}", folder.join("report.html").display());
    }

    fn curves(&self) -> Result<Vec<u8>> {
        let samples =
            || self.runs.iter().flat_map(|run| run.curve.iter().map(move |sample| (run, sample)));
        let metrics: BTreeSet<&str> =
            samples().flat_map(|(_, sample)| sample.metrics.0.keys().map(String::as_str)).collect();
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(
            ["optimizer", "lr", "seed", "problem", "step", "evaluations", "seconds"]
                .iter()
                .chain(&metrics),
        )?;
        let cell = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        for (run, sample) in samples() {
            let problem = as_text(run.problem.as_deref().unwrap_or_default());
            let identity = [run.optimizer.clone(), cell(run.lr), run.seed.to_string(), problem];
            let moment = [
                sample.step.to_string(),
                sample.evaluations.to_string(),
                format!("{:.6}", sample.seconds),
            ];
            writer.write_record(
                identity
                    .into_iter()
                    .chain(moment)
                    .chain(metrics.iter().map(|name| cell(sample.metrics.get(name)))),
            )?;
        }
        Ok(writer.into_inner()?)
    }
}

/// Keeps a spreadsheet from running a name as a formula.
fn as_text(name: &str) -> String {
    let is_formula =
        name.starts_with(['\t', '\r']) || name.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{name}") } else { name.to_owned() }
}
