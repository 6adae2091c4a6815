//! The state of one of burn's optimizers as bytes: a tag, the parameters' ids, and burn's record.

use std::collections::HashMap;

use burn::module::{Module, ModuleMapper, Param, ParamId};
use burn::optim::{ModuleOptimizer, OptimizerRecord};
use burn::tensor::{Bytes, DType, Device, Tensor};
use nltgcr_core::checkpoint::CheckpointError;

use crate::parameters::Parameters;

const TAG: &[u8] = b"burn";

pub fn save(inner: &ModuleOptimizer, parameters: &Parameters) -> Result<Vec<u8>, CheckpointError> {
    Ok([TAG, &ids(parameters), &inner.into_bytes().map_err(corrupt)?].concat())
}

/// The module, with the ids that its trained parameters had when this state was saved.
pub fn with_saved_ids<M: Module>(module: M, state: &[u8]) -> Result<M, CheckpointError> {
    let saved = state.strip_prefix(TAG).unwrap_or_default().as_chunks().0.iter();
    let saved = saved.map(|&bytes| ParamId::from(u64::from_le_bytes(bytes)));
    let own = Parameters::of(&module)?.0.ids;
    Ok(module.map(&mut NewIds(own.into_iter().zip(saved).collect())))
}

struct NewIds(HashMap<ParamId, ParamId>);

impl ModuleMapper for NewIds {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(&id) = self.0.get(&param.id) else { return param };
        let (_, tensor, mapper) = param.consume();
        Param::from_mapped_value(id, tensor, mapper)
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
pub fn restore(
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
