//! The experiments behind the `nltgcr` command. The tests and benchmarks share its problems and
//! models; it is not a library to depend on.

mod catalogue;
pub mod cli;
mod gather;
mod optimizers;
pub mod problems;
mod ranks;
mod solving;
mod tables;
pub mod tasks;
mod training;

use std::io::Write;

use anyhow::{Context, Result};
use cli::{Cli, Experiment};
pub use nltgcr_data as data;
use ranks::Ranks;
use tasks::physics::{self, Equation};
pub use training::Interrupted;

/// Runs an experiment, prints its tables, and writes its files.
pub fn run(cli: Cli) -> Result<()> {
    let ranks = Ranks::new(cli.experiment.is_distributed())?;
    let folder = cli.experiment.folder();
    // Before the work, so that a bad path does not cost a run.
    ranks.agree(
        std::fs::create_dir_all(&folder)
            .with_context(|| format!("cannot create {}", folder.display())),
    )?;
    let mut results = match &cli.experiment {
        Experiment::Spiral(options) => tasks::spiral::run(options, &folder, &ranks),
        Experiment::Curve(options) => tasks::curve::run("curve", options, &folder, &ranks),
        Experiment::Fit(options) => tasks::curve::run("fit", options, &folder, &ranks),
        Experiment::CubicSpiral(options) => tasks::cubic_spiral::run(options, &folder, &ranks),
        Experiment::Burgers(options) => tasks::burgers::run(options, &folder, &ranks),
        Experiment::Convection(options) => {
            physics::run(Equation::Convection, options, &folder, &ranks)
        }
        Experiment::Reaction(options) => physics::run(Equation::Reaction, options, &folder, &ranks),
        Experiment::Wave(options) => physics::run(Equation::Wave, options, &folder, &ranks),
        Experiment::Surface(options) => tasks::surface::run(options, &folder, &ranks),
        Experiment::Cora(options) => tasks::cora::run(options, &folder, &ranks),
        Experiment::Cifar10(options) => tasks::cifar::run(options, &folder, &ranks),
        Experiment::Text(options) => tasks::text::run(options, &folder, &ranks),
        Experiment::Bratu(options) => solving::bratu::run(options, &ranks),
        Experiment::LennardJones(options) => solving::lennard_jones::run(options, &folder),
        Experiment::Mgh(options) => solving::mgh::run(options),
        Experiment::Powell(options) => tables::powell::run(options),
        Experiment::Planar(options) => tables::planar::run(options),
        Experiment::Constrained(options) => tables::constrained::run(options),
        Experiment::Gather(what) => {
            return Ok(std::io::stdout().write_all(what.text()?.as_bytes())?);
        }
    }?;
    if ranks.is_first() {
        results.write_with_note(&folder)?;
        // The files are already written, so a closed pipe is no failure.
        let _ = writeln!(
            std::io::stdout(),
            "{results}\nReport: {}",
            folder.join("report.html").display()
        );
    }
    Ok(())
}

/// The manual's comparison, which needs this package's dependencies.
#[cfg(doctest)]
#[doc = include_str!("../../docs/comparing.md")]
struct Comparing;
