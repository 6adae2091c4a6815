//! The `gather` subcommand, which reads what other runs of the command have written.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use nltgcr_compare::gather::{arrivals_table, best_settings, settings_table};

/// What to gather.
#[derive(Debug, Subcommand)]
pub enum Gather {
    /// Print each optimizer's best setting and rate on validation data.
    Best {
        /// Holds a folder of results for each setting, named `defaults` or `FLAG=VALUE`.
        folder: PathBuf,
    },
    /// Print one table of runs that each had a command of their own.
    Settings {
        /// Holds folders of results as TASK/OPTIMIZER/SETTING.
        folder: PathBuf,
    },
    /// Print how many times sooner an optimizer reaches each peer's result, task by task.
    Arrivals {
        /// The optimizer's name.
        optimizer: String,
        /// The peers' names, with commas between them.
        #[arg(long, required = true, value_delimiter = ',')]
        peers: Vec<String>,
        /// Each task's name in the table, and its folder of results.
        #[arg(required = true, value_name = "LABEL=DIR", value_parser = labelled)]
        tasks: Vec<(String, PathBuf)>,
    },
}

fn labelled(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (label, folder) = text.split_once('=').ok_or("expected LABEL=DIR")?;
    Ok((label.to_owned(), folder.into()))
}

impl Gather {
    pub(crate) fn text(&self) -> Result<String> {
        Ok(match self {
            Self::Best { folder } => {
                let best = best_settings(folder)?.into_iter();
                best.map(|best| format!("{} {} {}\n", best.optimizer, best.setting, best.rate))
                    .collect()
            }
            Self::Settings { folder } => settings_table(folder)?.markdown(),
            Self::Arrivals { optimizer, peers, tasks } => {
                arrivals_table(optimizer, peers, tasks)?.markdown()
            }
        })
    }
}
