//! tch's variables as the core's [`Model`].

use nltgcr_core::InputError;
use nltgcr_core::adapter::Model;
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::vector::Layout;
use tch::{Device, Kind, Tensor};

use crate::inner::InnerOptimizer;
use crate::matrix::to_host;
use crate::parameters::{Parameters, write};
use crate::tensors::Tensors;
use crate::variables::Variables;

pub(crate) struct VariablesModel {
    pub variables: Variables,
    /// Those of other networks that the closure runs, for their buffers.
    pub others: Vec<Variables>,
    pub inner: Option<Box<dyn InnerOptimizer>>,
    /// In place of that, in a model that is only to be saved.
    inner_state: Vec<u8>,
    pub is_exact: bool,
    /// Room for the trainer's copy of the weights, between steps.
    copy: Option<Tensors>,
    /// What the variables were like at the last step.
    signature: Option<Signature>,
}

type Signature = (Layout, Kind, Device);

fn signature(parameters: &Parameters) -> Signature {
    (parameters.layout.clone(), parameters.tensors[0].kind(), parameters.tensors[0].device())
}

impl VariablesModel {
    pub fn new(variables: Variables) -> Self {
        Self {
            variables,
            others: Vec::new(),
            inner: None,
            inner_state: Vec::new(),
            is_exact: false,
            copy: None,
            signature: None,
        }
    }

    /// The weights, in room that serves step after step, and whether they have moved to another device.
    pub fn take_copy(&mut self, parameters: &Parameters) -> (Tensors, bool) {
        let signature = signature(parameters);
        let stale = self.signature.replace(signature.clone()).filter(|known| *known != signature);
        let room = self.copy.take().filter(|_| stale.is_none());
        let mut weights = room.unwrap_or_else(|| Tensors::zeros_like(&parameters.tensors));
        weights.read(&parameters.tensors);
        // The trainer notices a change of layout or type itself.
        (weights, stale.is_some_and(|(.., device)| device != signature.2))
    }

    pub fn return_copy(&mut self, weights: Tensors) {
        self.copy = Some(weights);
    }

    /// Notes where a checkpoint has just put the trainer's vectors.
    pub fn note_device(&mut self) -> Result<(), InputError> {
        (self.copy, self.signature) = (None, Some(signature(&self.variables.parameters(&[])?)));
        Ok(())
    }

    /// These variables, with the rest of what a checkpoint takes from this model.
    pub fn beside(&self, variables: Variables) -> Result<Self, CheckpointError> {
        let (others, inner_state) =
            (self.others.iter().map(Variables::share).collect(), self.inner_state()?);
        Ok(Self { others, inner_state, ..Self::new(variables) })
    }

    /// Its own untrained tensors, and then the other networks'.
    fn untrained(&self) -> Vec<Tensor> {
        [&self.variables].into_iter().chain(&self.others).flat_map(Variables::untrained).collect()
    }
}

impl Model for VariablesModel {
    type Weights = Tensors;
    /// A closure has captured the layers that it runs.
    type View = ();

    fn view(&self) -> &() {
        &()
    }

    fn weights(&self) -> Result<(Tensors, Layout), InputError> {
        let parameters = self.variables.parameters(&[])?;
        let mut x = Tensors::zeros_like(&parameters.tensors);
        x.read(&parameters.tensors);
        Ok((x, parameters.layout))
    }

    fn buffers(&self) -> Vec<Vec<f64>> {
        self.untrained().iter().map(|buffer| to_host(&buffer.contiguous())).collect()
    }

    fn restore(&mut self, weights: &Tensors, buffers: &[Vec<f64>]) -> Result<(), InputError> {
        let (parameters, untrained) = (self.variables.parameters(&[])?, self.untrained());
        let values = untrained.iter().zip(buffers);
        let values: Vec<_> = values
            .map(|(own, entries)| Tensor::from_slice(entries).to_kind(own.kind()).view_as(own))
            .collect();
        write(
            untrained.iter().zip(&values).chain(parameters.tensors.iter().zip(weights.tensors())),
        );
        Ok(())
    }

    fn draw_seed(&self) -> u64 {
        Tensor::randint(i64::MAX, [1], (Kind::Int64, Device::Cpu)).int64_value(&[0]) as u64
    }

    fn seed(&self, seed: u64) {
        tch::manual_seed(seed as i64);
    }

    fn inner_state(&self) -> Result<Vec<u8>, CheckpointError> {
        self.inner.as_ref().map_or_else(|| Ok(self.inner_state.clone()), |inner| inner.save_state())
    }

    fn load_inner_state(&mut self, state: &[u8]) -> Result<(), CheckpointError> {
        CheckpointError::check_match(
            "an inner optimizer:",
            !state.is_empty(),
            self.inner.is_some(),
        )?;
        self.inner.as_mut().map_or(Ok(()), |inner| inner.load_state(state))
    }

    fn is_on_gpu(&self) -> bool {
        self.variables.parameters(&[]).is_ok_and(|own| own.tensors[0].device() != Device::Cpu)
    }
}
