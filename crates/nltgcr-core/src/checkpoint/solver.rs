//! Saves and loads a [`Solver`], alone or on every rank together.

use std::io::{Read, Write};
use std::path::Path;

use super::files::{load_file, save_file};
use super::format::{self, Contents};
use super::migrations;
use super::state::{check_state, parse, to_json};
use crate::base::checkpoint_error::CheckpointError;
use crate::base::error::InputError;
use crate::problem::slots::X;
use crate::solve::solver::Solver;
use crate::solve::solver_state::SolverState;
use crate::vector::Vector;

impl<V: Vector> Solver<V> {
    /// Writes the run, x included, atomically. Save between calls of [`step`](Self::step) to resume
    /// bit for bit: a run that has ended, even by its budget, has closed its linear recurrence.
    ///
    /// On distributed vectors every rank must call it, each with a path of its own. If one rank
    /// fails, all do.
    pub fn save(&mut self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        let written = save_file(path.as_ref(), |writer| self.write(writer));
        self.agree(written)
    }

    /// Continues a saved run under this solver's own [`Stop`](crate::Stop). The method, its
    /// settings, the goal, the float type and the dimension must be the saved ones.
    ///
    /// On distributed vectors every rank must call it, with its own file of the same step. If one
    /// rank fails, all do.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        self.restore(load_file(path.as_ref(), |reader| self.read(reader)))
    }

    /// [`save`](Self::save) to any writer.
    pub fn save_to(&mut self, writer: impl Write) -> Result<(), CheckpointError> {
        let written = self.write(writer);
        self.agree(written)
    }

    /// [`load`](Self::load) from any reader.
    pub fn load_from(&mut self, reader: impl Read) -> Result<(), CheckpointError> {
        self.restore(self.read(reader))
    }

    fn write(&mut self, writer: impl Write) -> Result<(), CheckpointError> {
        self.space.flush();
        format::write(
            writer,
            "solver",
            to_json(&self.run)?,
            &self.space,
            X..self.run.config.slots(),
            &[],
        )
    }

    fn restore(
        &mut self,
        read: Result<(Contents, SolverState), CheckpointError>,
    ) -> Result<(), CheckpointError> {
        let (contents, run) = self.agree(read)?;
        // The scalars decide every branch, so ranks that differed in one would hang.
        let scalars = crc32fast::hash(contents.header.state.to_string().as_bytes());
        if self.gather(scalars.into()).iter().any(|&theirs| theirs != f64::from(scalars)) {
            let needs = "files from one step of one run on all ranks";
            return Err(InputError::unsuited("a distributed solver", needs).into());
        }
        contents.fill(&mut self.space, X..run.config.slots());
        self.run = run;
        Ok(())
    }

    fn read(&self, reader: impl Read) -> Result<(Contents, SolverState), CheckpointError> {
        let contents = Contents::read(reader, "solver")?;
        let run: SolverState = parse(&contents.header.state)?;
        if !migrations::is_same_method(run.config, self.run.config) {
            CheckpointError::check_match("the method", run.config, self.run.config)?;
        }
        CheckpointError::check_match("the goal", run.goal, self.run.goal)?;
        check_state(&run.state, &run.config.state())?;
        contents.check_fits(&self.space, X..run.config.slots())?;
        Ok((contents, run))
    }

    /// Fails on every rank if it failed on any, so that none is left waiting.
    fn agree<T>(&self, result: Result<T, CheckpointError>) -> Result<T, CheckpointError> {
        match self.gather(result.is_err().into()).iter().position(|&failed| failed > 0.0) {
            Some(rank) => result.and(Err(CheckpointError::Rank { rank })),
            None => result,
        }
    }

    /// Every rank's number, or none if the vectors are not distributed.
    fn gather(&self, number: f64) -> Vec<f64> {
        self.x().shards().map_or(Vec::new(), |shards| shards.peers.gather(number))
    }
}
