//! Draws conclusions from several comparisons, each of which has written its own folder.

use std::path::{Path, PathBuf};

use crate::error::FileError;
use crate::race::record::Record;
use crate::race::run_file;
use crate::report::results::Results;
use crate::report::table::Table;
use crate::summary::arrival::{how_often, median_shares};
use crate::summary::group::{Group, label};

/// The name of a folder whose runs have no setting of their own. Any other is `FLAG=VALUE`.
const DEFAULTS: &str = "defaults";

/// The setting and the rate at which an optimizer did best on validation data.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Best {
    /// The optimizer's name.
    pub optimizer: String,
    /// The name of the subfolder.
    pub setting: String,
    /// The rate.
    pub rate: f64,
    score: f64,
}

/// By name, but with the defaults first.
fn subfolders(folder: &Path) -> Result<Vec<(String, PathBuf)>, FileError> {
    let entries = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.map_err(FileError::on("read", folder))?.into_iter();
    let named =
        entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()));
    let mut found: Vec<_> = named.filter(|(_, path)| path.is_dir()).collect();
    found.sort_by_key(|(name, _)| (name != DEFAULTS, name.clone()));
    Ok(found)
}

fn records(results: &Results) -> Vec<Record> {
    results.runs.iter().map(|run| Record { run: run.clone(), ..Record::default() }).collect()
}

/// Each subfolder holds a comparison at one setting. The defaults win a tie.
pub fn best_settings(folder: &Path) -> Result<Vec<Best>, FileError> {
    let mut best: Vec<Best> = Vec::new();
    for (setting, path) in subfolders(folder)? {
        let results = Results::read(&path)?;
        for group in Group::grids(&records(&results)).into_iter().flatten() {
            let (optimizer, score) = (group.name().to_owned(), group.score(&results.selector));
            let tried = Best { optimizer, setting: setting.clone(), rate: group.rate(), score };
            match best.iter_mut().find(|known| known.optimizer == tried.optimizer) {
                Some(known) if tried.score < known.score => *known = tried,
                Some(_) => {}
                None => best.push(tried),
            }
        }
    }
    Ok(best)
}

/// One table of the comparisons in `folder/TASK/OPTIMIZER/SETTING`.
pub fn settings_table(folder: &Path) -> Result<Table, FileError> {
    let mut table =
        Table::new("Results by setting", ["task", "optimizer", "rate", "with", "result"]);
    for (task, path) in subfolders(folder)? {
        for (_, path) in subfolders(&path)? {
            for (setting, path) in subfolders(&path)? {
                let results = Results::read(&path)?;
                let flag = if setting == DEFAULTS {
                    String::new()
                } else {
                    format!("`--{}`", setting.replace('=', " "))
                };
                for group in Group::grids(&records(&results)).into_iter().flatten() {
                    table.row([
                        format!("{task}: {}", label(&results.headline)),
                        group.name().to_owned(),
                        group.shown_rate(),
                        flag.clone(),
                        group.cell(&results.headline),
                    ]);
                }
            }
        }
    }
    Ok(table)
}

/// How many times sooner one optimizer reaches each peer's result, by evaluations and by seconds, in
/// each of these labelled comparisons. A cell is empty where one of the two did not race. A peer is
/// timed to the end of its run, so for runs that count at their best, read their own report.
pub fn arrivals_table(
    optimizer: &str,
    peers: &[String],
    folders: &[(String, PathBuf)],
) -> Result<Table, FileError> {
    let title = format!("How many times sooner {optimizer} arrives, by evaluations / by seconds");
    let columns = peers.iter().map(|peer| format!("than {peer}"));
    let mut table = Table::new(title, ["task".to_owned()].into_iter().chain(columns));
    for (task, folder) in folders {
        let results = Results::read(folder)?;
        let records = records_with_curves(&results, folder)?;
        let grids = Group::grids(&records);
        let find = |name: &str| {
            Group::best(grids.iter().find(|grid| grid[0].name() == name)?, &results.selector)
        };
        let cell = |peer: &String| {
            let (own, peer) = (find(optimizer)?, find(peer)?);
            Some(match median_shares(false, own, peer, &results.headline).map(f64::recip) {
                [0.0, _] => how_often(false, own, peer, &results.headline),
                [evaluations, seconds] => format!("{evaluations:.1} / {seconds:.1}"),
            })
        };
        let cells = peers.iter().map(|peer| cell(peer).unwrap_or_default());
        table.row([task.clone()].into_iter().chain(cells));
    }
    Ok(table)
}

/// The curves are in the run files.
fn records_with_curves(results: &Results, folder: &Path) -> Result<Vec<Record>, FileError> {
    let with_curve = |record: Record| {
        let path = run_file::path(folder, &record.run, 0);
        let (stored, _) = run_file::load(&path)
            .map_err(|cause| FileError::on("read", &path)(std::io::Error::other(cause)))?;
        Ok(Record { curve: stored.curve, ..record })
    };
    records(results).into_iter().map(with_curve).collect()
}
