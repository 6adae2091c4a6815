//! Saves and loads an optimizer. The inner optimizer's record is the checkpoint's attachment.

use std::io::{Read, Write};
use std::path::Path;

use burn::module::Module;
use burn::optim::{ModuleOptimizer, OptimizerRecord};
use burn::tensor::{Bytes, DType, Device};
use nltgcr_core::adapter::reseed;
use nltgcr_core::checkpoint::{CheckpointError, load_file, save_file};

use crate::migrations;
use crate::model::ModuleModel;
use crate::optimizer::Optimizer;
use crate::parameters::Parameters;

const TAG: &[u8] = b"burn";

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
        let mut attachment = Vec::new();
        if let Some(inner) = &self.inner {
            attachment.extend(TAG);
            attachment.extend(ids(&parameters));
            attachment.extend_from_slice(&inner.into_bytes().map_err(corrupt)?);
        }
        self.trainer.save_to(writer, &x, &parameters.layout, &attachment)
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
            self.inner.as_ref().map(|inner| restore(inner, attachment, &parameters)).transpose()
        })?;
        self.device = Some(parameters.device);
        reseed(&mut self.trainer, &ModuleModel::new(&mut model.clone(), &mut self.device));
        Ok(())
    }
}

fn ids(parameters: &Parameters) -> Vec<u8> {
    parameters.ids.iter().flat_map(|id| id.val().to_le_bytes()).collect()
}

fn corrupt(cause: impl ToString) -> CheckpointError {
    CheckpointError::Corrupt(cause.to_string())
}

/// burn drops whatever part of a record it cannot place, without a word. Each check here turns
/// one such loss into an error.
fn restore(
    inner: &ModuleOptimizer,
    attachment: &[u8],
    parameters: &Parameters,
) -> Result<ModuleOptimizer, CheckpointError> {
    let rest = attachment.strip_prefix(TAG).ok_or_else(|| {
        CheckpointError::mismatch("an inner optimizer", "of another framework", "burn's")
    })?;
    let advice = "a model with other ids; load its weights with `load_file` or `load_record` first, which restores them";
    let rest = rest.strip_prefix(ids(parameters).as_slice()).ok_or_else(|| {
        CheckpointError::mismatch("an inner optimizer", "keyed by parameter id", advice)
    })?;
    let record =
        OptimizerRecord::from_bytes(Bytes::from_bytes_vec(rest.to_vec())).map_err(corrupt)?;
    let tensors = record.len();
    let restored_type = DType::from(Device::default().settings().float_dtype);
    let restored = inner.clone().load_record(record);
    if tensors > 0 && restored_type != parameters.dtype && !keeps_type(&restored, parameters.dtype)
    {
        let current = format!(
            "{restored_type:?}, which burn takes from the default device; set it with `Device::configure`"
        );
        return Err(CheckpointError::mismatch(
            "an inner optimizer in",
            format!("{:?}", parameters.dtype),
            current,
        ));
    }
    CheckpointError::check_match(
        "an inner optimizer whose count of tensors is",
        tensors,
        restored.to_record().len(),
    )?;
    Ok(restored)
}

/// Whether all of an optimizer's state has this float type. SOAP's keeps its own when it is loaded,
/// and that of burn's optimizers does not. burn shows the types only in a record's CBOR header.
fn keeps_type(optimizer: &ModuleOptimizer, dtype: DType) -> bool {
    let (record, mark) = (optimizer.to_record(), format!("\x65dtype\x63{dtype:?}"));
    let tensors = record.len();
    record.into_bytes().is_ok_and(|bytes| {
        bytes.windows(mark.len()).filter(|window| *window == mark.as_bytes()).count() == tensors
    })
}
