//! The results of a comparison, as data and as text.

use std::collections::BTreeMap;
use std::fmt::{Display, Formatter};

use serde::{Deserialize, Serialize};

use super::plot::figure::Figure;
use super::plot::heat_map::HeatMap;
use super::run::Run;
use super::table::Table;

/// What a comparison has found. It prints as its notes, tables and verdict, and all but its tables
/// and figures are in `summary.json`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Results {
    /// A short name for programs.
    pub experiment: String,
    /// The report's heading.
    pub title: String,
    /// Who won, in a few sentences.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub verdict: Vec<String>,
    /// The optimizer whose worst seed beats the best seed of every other, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub winner: Option<String>,
    /// The optimizers, best first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub standings: Vec<Standing>,
    /// The metric that the standings are on.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub headline: String,
    /// The metric that picks the rates.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub selector: String,
    /// A Rust function to paste for each optimizer that is worth choosing, with the advised one first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// The protocol, and anything that the reader of the data had to say.
    pub notes: Vec<String>,
    /// For each optimizer that ran at several rates, the one that validation data chose.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub best_lr: BTreeMap<String, f64>,
    /// The runs that the verdict is on.
    pub runs: Vec<Run>,
    /// The runs, on other seeds, that chose the rates.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tuning: Vec<Run>,
    /// The tables.
    #[serde(skip)]
    pub tables: Vec<Table>,
    /// What the task is about, such as a learned path. They come before the other figures.
    #[serde(skip)]
    pub pictures: Vec<Figure>,
    /// The plots.
    #[serde(skip)]
    pub figures: Vec<Figure>,
    /// Fields, which come after the plots.
    #[serde(skip)]
    pub heat_maps: Vec<HeatMap>,
    /// The protocol's.
    #[serde(skip)]
    pub(crate) identity: String,
}

/// One optimizer at its best rate, over the seeds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Standing {
    /// Its name.
    pub optimizer: String,
    /// Its rate.
    pub rate: f64,
    /// The median loss, or the mean accuracy in percent. There is none if it diverged on most seeds.
    pub result: Option<f64>,
    /// The median time of a run.
    pub seconds: f64,
    /// On how many seeds it diverged.
    pub diverged: usize,
    /// The shares of the peer's evaluations and of its seconds that it needs to reach the peer's
    /// result, if it does. The peer is AdamW, unless the protocol names another.
    pub to_peer: Option<[f64; 2]>,
}

impl Results {
    /// With nothing in them yet.
    pub fn new(experiment: impl Into<String>, title: impl Into<String>) -> Self {
        Self { experiment: experiment.into(), title: title.into(), ..Self::default() }
    }

    /// The pictures and plots that have something to show.
    pub(super) fn drawn(&self) -> impl Iterator<Item = &Figure> {
        self.pictures.iter().chain(&self.figures).filter(|figure| figure.has_points())
    }
}

impl Display for Results {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        // These can quote a user's file, whose control characters must not reach the terminal.
        for line in [&self.title].into_iter().chain(&self.notes) {
            writeln!(formatter, "{}", line.replace(char::is_control, " "))?;
        }
        self.tables.iter().try_for_each(|table| write!(formatter, "\n{}", table.markdown()))?;
        self.verdict.iter().try_for_each(|sentence| write!(formatter, "\n{sentence}"))
    }
}
