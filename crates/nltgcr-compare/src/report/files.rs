//! The files of a report.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use super::plot::svg;
use super::results::Results;
use super::table::Table;
use super::{folder, html};
use crate::error::FileError;

impl Results {
    /// Writes `report.html`, `summary.json`, `curves.csv`, `tables.md` and an SVG file for each
    /// figure into a folder that exists. It replaces an earlier report of the same race. Any other file
    /// of those names, and the report of another race, moves to a subfolder of `earlier`.
    pub fn write(&self, folder: &Path) -> Result<(), FileError> {
        let tables: Vec<_> = self.tables.iter().map(Table::markdown).collect();
        let mut contents = vec![
            serde_json::to_vec_pretty(self).map_err(Into::into),
            self.curves(),
            Ok(tables.join("\n").into()),
        ];
        contents.extend(self.drawn().map(|figure| svg::file(figure).map(Into::into)));
        contents.extend(self.heat_maps.iter().map(|map| map.file().map(Into::into)));
        contents.push(html::page(self).map(Into::into));
        let file = |(name, contents): (String, io::Result<Vec<u8>>)| {
            let contents = contents.map_err(FileError::on("write", &folder.join(&name)))?;
            Ok((name, contents))
        };
        let files: Vec<_> = self
            .file_names()
            .into_iter()
            .zip(contents)
            .map(file)
            .collect::<Result<_, FileError>>()?;
        folder::clear(folder, &self.race(), &self.file_names())?;
        folder::write(folder, self.race(), &files)
    }

    /// [`write`](Self::write), with a note if any file has had to move.
    pub fn write_with_note(&mut self, folder: &Path) -> Result<(), FileError> {
        let moved = folder::clear(folder, &self.race(), &self.file_names())?;
        self.notes.extend(moved.map(|to| {
            format!(
                "Files that were in the way, and not of this race, are now in {}.",
                to.display()
            )
        }));
        self.write(folder)
    }

    fn file_names(&self) -> Vec<String> {
        let plots = self
            .drawn()
            .map(|figure| &figure.name)
            .chain(self.heat_maps.iter().map(|map| &map.name));
        let tables = ["summary.json", "curves.csv", "tables.md"].map(String::from);
        tables
            .into_iter()
            .chain(plots.map(|name| format!("{name}.svg")))
            .chain(["report.html".to_owned()])
            .collect()
    }

    /// What two reports of one race have in common.
    fn race(&self) -> String {
        let runs: BTreeSet<_> = self.runs.iter().map(|run| (&run.optimizer, run.seed)).collect();
        let notes =
            self.notes.iter().filter(|note| !note.starts_with("Files that were in the way"));
        format!("{:?}", (&self.title, &self.identity, notes.collect::<Vec<_>>(), runs))
    }

    /// Reads the `summary.json` in a folder. It has no curves, tables or figures.
    pub fn read(folder: &Path) -> Result<Self, FileError> {
        let path = folder.join("summary.json");
        let read = || Ok(serde_json::from_slice(&std::fs::read(&path)?)?);
        read().map_err(FileError::on("read", &path))
    }

    fn curves(&self) -> io::Result<Vec<u8>> {
        let runs = || self.runs.iter().chain(&self.tuning);
        let samples = || runs().flat_map(|run| run.curve.iter().map(move |sample| (run, sample)));
        let metrics: BTreeSet<&str> =
            samples().flat_map(|(_, sample)| sample.metrics.iter().map(|(name, _)| name)).collect();
        let mut writer = csv::Writer::from_writer(Vec::new());
        let columns = ["optimizer", "lr", "seed", "problem", "step", "evaluations", "seconds"];
        writer.write_record(columns.iter().chain(&metrics).map(|name| as_text(name)))?;
        let cell = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        for (run, sample) in samples() {
            let problem = as_text(run.problem.as_deref().unwrap_or_default());
            let identity = [as_text(&run.optimizer), cell(run.lr), run.seed.to_string(), problem];
            let moment = [
                sample.step.to_string(),
                sample.evaluations.to_string(),
                format!("{:.6}", sample.seconds),
            ];
            let values = metrics.iter().map(|name| cell(sample.metrics.get(name)));
            writer.write_record(identity.into_iter().chain(moment).chain(values))?;
        }
        writer.into_inner().map_err(csv::IntoInnerError::into_error)
    }
}

/// Keeps a spreadsheet from running a name as a formula.
fn as_text(name: &str) -> String {
    let is_formula =
        name.starts_with(['\t', '\r']) || name.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{name}") } else { name.to_owned() }
}
