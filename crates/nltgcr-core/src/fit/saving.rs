//! When and how a `Fit` saves and resumes itself. `file` has the bytes.

use std::io::{Read, Write};

use super::driver::Fit;
use super::file::{self, Autosave, Closures, Saved};
use super::run::Run;
use super::validator::Validator;
use crate::checkpoint::{CheckpointError, load_file, save_file};
use crate::train::model::Model;
use crate::vector::Weights;

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<V: Weights, View: ?Sized, P> Fit<'_, V, View, P> {
    pub fn save_to<M>(&self, writer: impl Write, model: &M) -> Result<(), CheckpointError>
    where
        M: Model<Weights = V, View = View>,
    {
        let (run, stage) = (self.run.clone(), self.reopening.requests.run_stage());
        let saved = Saved { run, method: self.method.state(), stage };
        file::save(writer, (saved, self.closures()), self.method.trainer(), model)
    }

    pub fn load_from<M>(&mut self, reader: impl Read, model: &mut M) -> Result<(), CheckpointError>
    where
        M: Model<Weights = V, View = View>,
    {
        self.load(reader, model, false)
    }

    fn load(
        &mut self,
        reader: impl Read,
        model: &mut impl Model<Weights = V, View = View>,
        is_restarted: bool,
    ) -> Result<(), CheckpointError> {
        let Saved { mut run, method, stage } =
            file::load(reader, self.closures(), self.method.trainer_mut(), model)?;
        (run.config, run.ranks) = (self.run.config, self.run.ranks.clone());
        // Under other limits, it is another program.
        let stage = if run.limits.configure(&self.run.config) { 0 } else { stage };
        self.reopening.requests.resume(stage, is_restarted, &run.report, &run.limits);
        self.method.resume(method);
        self.run = run;
        Ok(self.reopening.note_load(model)?)
    }

    fn closures(&self) -> Closures {
        let by_score = self.validator.as_ref().is_some_and(Validator::is_score);
        Closures {
            validates: self.validator.is_some(),
            redraws: self.method.redraws(),
            by_score,
            feed: self.method.feed(),
            given_rate: self.run.config.rate,
        }
    }

    /// Before the first step, loads the checkpoint if there is one. If there is none, a save is due
    /// at once, so that a path that cannot be written does not cost a run.
    pub(super) fn resume(
        &mut self,
        model: &mut impl Model<Weights = V, View = View>,
    ) -> Result<(), CheckpointError> {
        let unread = self.file.as_ref().filter(|file| file.is_unread());
        let path = unread.map(|file| file.path().to_owned());
        if let Some(path) = path.filter(|path| self.run.ranks.any(path.exists())) {
            let result = load_file(&path, |reader| self.load(reader, model, true));
            self.run.ranks.agree(result)?;
            self.file.iter_mut().for_each(Autosave::note_current);
        }
        Ok(())
    }

    pub(super) fn save_if_due(
        &mut self,
        model: &impl Model<Weights = V, View = View>,
    ) -> Result<(), CheckpointError> {
        let Run { config, ranks, .. } = &self.run;
        let is_due = |file: &&Autosave| {
            !self.reopening.is_set_aside() && file.is_due(config.checkpoint_period, ranks)
        };
        let Some(file) = self.file.as_ref().filter(is_due) else { return Ok(()) };
        // All ranks hold the same weights and trainer, and one file cannot be of two different steps.
        ranks.agree(match ranks.rank() {
            0 => save_file(file.path(), |writer| self.save_to(writer, model)),
            _ => Ok(()),
        })?;
        self.file.iter_mut().for_each(Autosave::note_current);
        Ok(())
    }
}
