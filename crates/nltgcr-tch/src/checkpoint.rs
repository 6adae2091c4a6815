//! Saves and loads an optimizer. The inner optimizer's state is the checkpoint's attachment.

use std::io::{Read, Write};
use std::path::Path;

use nltgcr_core::adapter::{Model, reseed};
use nltgcr_core::checkpoint::{CheckpointError, load_file, save_file};

use crate::optimizer::Optimizer;

impl Optimizer {
    /// Writes the state, atomically. Save the variables themselves with `VarStore::save`.
    ///
    /// An inner `nn::Optimizer` makes this fail, because tch cannot read its state. Wrap this
    /// crate's [`AdamW`](crate::AdamW), [`Muon`](crate::Muon) or [`Momentum`](crate::Momentum) instead.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        save_file(path.as_ref(), |writer| self.save_to(writer))
    }

    /// Continues from saved state, bit for bit, on the variables' device.
    ///
    /// The optimizer must have the settings that it was saved with. A failed load changes nothing.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        load_file(path.as_ref(), |reader| self.load_from(reader))
    }

    /// [`save`](Self::save) to any writer.
    pub fn save_to(&self, writer: impl Write) -> Result<(), CheckpointError> {
        let (x, layout) = self.model.weights()?;
        self.trainer.save_to(writer, &x, &layout, &self.model.inner_state()?)
    }

    /// [`load`](Self::load) from any reader.
    pub fn load_from(&mut self, reader: impl Read) -> Result<(), CheckpointError> {
        let (x, layout) = self.model.weights()?;
        self.trainer.load_from(reader, &x, &layout, |state| self.model.load_inner_state(state))?;
        reseed(&mut self.trainer, &self.model);
        Ok(self.model.note_device()?)
    }
}
