//! Saves and loads an optimizer. The inner optimizer's record is the checkpoint's attachment.

use std::io::{Read, Write};
use std::path::Path;

use burn::module::Module;
use nltgcr_core::adapter::reseed;
use nltgcr_core::checkpoint::{CheckpointError, load_file, save_file};

use crate::model::ModuleModel;
use crate::optimizer::Optimizer;
use crate::parameters::Parameters;
use crate::{inner_state, migrations};

impl Optimizer {
    /// Writes the state for this model, atomically. Save the model itself with burn.
    pub fn save<M: Module>(
        &self,
        path: impl AsRef<Path>,
        model: &M,
    ) -> Result<(), CheckpointError> {
        save_file(path.as_ref(), |writer| self.save_to(writer, model))
    }

    /// Continues from saved state, bit for bit, on the model's device. Load the model first.
    ///
    /// The optimizer must have the settings that it was saved with. A failed load changes nothing.
    pub fn load<M: Module>(
        &mut self,
        path: impl AsRef<Path>,
        model: &M,
    ) -> Result<(), CheckpointError> {
        load_file(path.as_ref(), |reader| self.load_from(reader, model))
    }

    /// [`save`](Self::save) to any writer.
    pub fn save_to<M: Module>(&self, writer: impl Write, model: &M) -> Result<(), CheckpointError> {
        let (parameters, x) = Parameters::of(model)?;
        let state = self.inner.as_ref().map(|inner| inner_state::save(inner, &parameters));
        self.trainer.save_to(
            writer,
            &x,
            &parameters.layout,
            &state.transpose()?.unwrap_or_default(),
        )
    }

    /// [`load`](Self::load) from any reader.
    pub fn load_from<M: Module>(
        &mut self,
        mut reader: impl Read,
        model: &M,
    ) -> Result<(), CheckpointError> {
        let Some(mut earlier) = migrations::as_nested_soap(self) else {
            return self.load_as_it_is(reader, model);
        };
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes)?;
        self.load_as_it_is(bytes.as_slice(), model).or_else(|error| {
            earlier.load_as_it_is(bytes.as_slice(), model).map_err(|_| error)?;
            (self.trainer, self.inner, self.device) =
                (earlier.trainer, earlier.inner, earlier.device);
            Ok(())
        })
    }

    fn load_as_it_is<M: Module>(
        &mut self,
        reader: impl Read,
        model: &M,
    ) -> Result<(), CheckpointError> {
        let (parameters, x) = Parameters::of(model)?;
        self.inner = self.trainer.load_from(reader, &x, &parameters.layout, |attachment| {
            CheckpointError::check_match(
                "an inner optimizer:",
                !attachment.is_empty(),
                self.inner.is_some(),
            )?;
            self.inner
                .as_ref()
                .map(|inner| inner_state::restore(inner, attachment, &parameters))
                .transpose()
        })?;
        self.device = Some(parameters.device);
        reseed(&mut self.trainer, &ModuleModel::new(&mut model.clone(), &mut self.device));
        Ok(())
    }
}
