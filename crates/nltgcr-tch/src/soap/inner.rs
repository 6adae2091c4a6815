use std::sync::Arc;

use nltgcr_core::adapter::{Member, SoapContext};
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::{Group, InputError, Peers, Rule, SoapConfig};
use tch::{TchError, Tensor};

use crate::inner::InnerOptimizer;
use crate::inner::variable::{Driver, Kernels, shape_of, step};
use crate::optimizer::{Init, Optimizer};
use crate::variables::Variables;

/// SOAP as an [`InnerOptimizer`], for [`wrap`](crate::Wrap::wrap) and for
/// [data-parallel](Self::data_parallel) training. To use it alone, see
/// [`SoapOptimizer`](crate::SoapOptimizer).
#[derive(Debug)]
pub struct Soap(Driver<SoapConfig>);

impl Soap {
    /// Checks the settings.
    pub fn new(config: SoapConfig) -> Result<Self, InputError> {
        config.check().map(|()| Self(Driver::new(config)))
    }

    /// Gives some parameters, chosen by name or rank, settings of their own. The first step fails
    /// if none of them has a gradient.
    pub fn with_group(mut self, group: Group) -> Result<Self, InputError> {
        self.0.add_group(group).map(|()| self)
    }

    /// SOAP on the gradient of all ranks' batches together. Its steps take the loss as a closure.
    pub fn data_parallel(
        self,
        variables: impl Into<Variables>,
        peers: Arc<dyn Peers>,
    ) -> Optimizer {
        let optimizer = Rule::Soap(self.0.rule).init(variables).with_peers(peers);
        Optimizer { trainer: optimizer.trainer.with_soap(self.0), ..optimizer }
    }
}

impl InnerOptimizer for Soap {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        step(&mut self.0, rate, parameters, Kernels::Core, |_| None)
            .map_err(|error| TchError::Torch(error.to_string()))
    }

    fn check_parameters(&self, parameters: &[(&str, &Tensor)]) -> Result<(), InputError> {
        let shapes: Vec<_> = parameters.iter().map(|(name, own)| (*name, shape_of(own))).collect();
        let members = || shapes.iter().map(|(name, shape)| Member { name, shape, group: None });
        if self.0.is_new() {
            self.0.groups.iter().try_for_each(|group| group.check_matches(members()))?;
        }
        members().try_for_each(|member| self.0.check(0.0, member.name, member))
    }

    fn keeps_gradients(&self) -> bool {
        true
    }

    fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
        let mut bytes = Vec::new();
        self.0.save_to(&mut bytes, SoapContext::default()).map(|()| bytes)
    }

    fn load_state(&mut self, bytes: &[u8]) -> Result<(), CheckpointError> {
        self.0.loaded_from(bytes).map(|(loaded, _)| self.0 = loaded)
    }
}
