//! The losses of a run, step by step.

use std::io::Write;
use std::path::Path;

use super::report::FitReport;
use crate::base::settings::data;
use crate::checkpoint::write_atomically;
use crate::train::terms::report::TermReports;

data! {
    /// A `Fit` after one step, or at step 0 before the first.
    #[derive(Copy)]
    #[non_exhaustive]
    pub struct HistoryEntry {
        /// The step's number.
        pub step: usize,
        /// Evaluations of the loss so far.
        pub evaluations: usize,
        /// Wall time so far.
        pub seconds: f64,
        /// The training loss.
        #[serde(deserialize_with = "crate::solve::report::null_as_nan")]
        pub loss: f64,
        /// The validation loss, if this step was validated and the result was finite.
        pub validation_loss: Option<f64>,
        /// The same of a validation score.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub validation_score: Option<f64>,
    }

    /// The training and validation loss of a `Fit`, by evaluations and by seconds.
    #[derive(Default)]
    pub struct History {
        entries: Vec<HistoryEntry>,
        /// Each term's name, and its mean square at each entry.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        terms: Vec<(String, Vec<Option<f64>>)>,
    }
}

impl HistoryEntry {
    pub(super) fn of(report: &FitReport, seconds: f64) -> Self {
        let FitReport { steps: step, evaluations, loss, .. } = *report;
        let [validation_loss, validation_score] = [report.validation_loss, report.validation_score]
            .map(|result| result.filter(|result| result.is_finite()));
        Self { step, evaluations, seconds, loss, validation_loss, validation_score }
    }

    /// The validation result, with lower as better.
    pub(super) fn validation(&self) -> Option<f64> {
        self.validation_loss.or(self.validation_score.map(|score| -score))
    }
}

impl History {
    /// Adds an entry, in place of any other of its step.
    pub(super) fn record(&mut self, entry: HistoryEntry) {
        self.entries.pop_if(|last| last.step == entry.step);
        self.entries.push(entry);
    }

    /// Gives the last entry its terms.
    pub(super) fn record_terms(&mut self, terms: &TermReports) {
        for term in terms.iter() {
            if self.term(term.name()).is_none() {
                self.terms.push((term.name().to_owned(), Vec::new()));
            }
        }
        for (name, values) in &mut self.terms {
            values.resize(self.entries.len() - 1, None);
            values.push(terms.named(name).map(|term| term.mean_square));
        }
    }

    /// The mean square of the term of this name, at each of the [`entries`](Self::entries) that had it.
    pub fn term(&self, name: &str) -> Option<&[Option<f64>]> {
        self.terms.iter().find(|term| term.0 == name).map(|term| &term.1[..])
    }

    /// The entries of this step and the later ones.
    pub(super) fn since(&self, step: usize) -> &[HistoryEntry] {
        &self.entries[self.entries.partition_point(|entry| entry.step < step)..]
    }

    /// An entry for the start, and one for each step.
    pub fn entries(&self) -> &[HistoryEntry] {
        &self.entries
    }

    /// Writes the entries as a CSV file, atomically.
    pub fn save_csv(&self, path: impl AsRef<Path>) -> std::io::Result<()> {
        let path = path.as_ref();
        write_atomically(path, |writer| self.write_csv(writer)).map_err(|cause: std::io::Error| {
            std::io::Error::new(cause.kind(), format!("cannot write `{}`: {cause}", path.display()))
        })
    }

    /// [`save_csv`](Self::save_csv) to any writer.
    pub fn write_csv(&self, mut writer: impl Write) -> std::io::Result<()> {
        let has_scores = self.entries.iter().any(|entry| entry.validation_score.is_some());
        let last_column = if has_scores { "validation_score" } else { "validation_loss" };
        write!(writer, "step,evaluations,seconds,loss,{last_column}")?;
        for (name, _) in &self.terms {
            // The word in front keeps a spreadsheet from reading a name as a formula.
            write!(writer, ",\"term {}\"", name.replace('"', "\"\""))?;
        }
        let cell = |value: Option<f64>| value.map(|value| format!("{value:e}")).unwrap_or_default();
        for (index, entry) in self.entries.iter().enumerate() {
            let HistoryEntry { step, evaluations, seconds, loss, .. } = entry;
            let validation = cell(entry.validation_loss.or(entry.validation_score));
            write!(writer, "\n{step},{evaluations},{seconds:.6},{loss:e},{validation}")?;
            for (_, values) in &self.terms {
                write!(writer, ",{}", cell(values.get(index).copied().flatten()))?;
            }
        }
        writeln!(writer)
    }
}
