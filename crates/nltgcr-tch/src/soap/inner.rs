use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::soap::States;
use nltgcr_core::{Error, InputError, Quantity, SoapConfig};
use tch::{Device, Kind, TchError, Tensor};

use super::stack::{Matrices, shape_as_matrix};
use crate::error::framework;
use crate::inner::InnerOptimizer;

/// SOAP as an [`InnerOptimizer`], for [`wrap`](crate::Wrap::wrap). To use it alone, see
/// [`SoapOptimizer`](crate::SoapOptimizer).
#[derive(Debug)]
pub struct Soap(States<Matrices>);

impl Soap {
    /// Checks the settings.
    pub fn new(config: SoapConfig) -> Result<Self, InputError> {
        States::new(config).map(Self)
    }

    /// Updates each parameter from its gradient. Whatever can fail comes before any change.
    pub(super) fn update(
        &mut self,
        rate: f64,
        parameters: &[(&str, &Tensor)],
    ) -> Result<(), Error> {
        let config = self.0.config();
        config.check_rate(rate)?;
        self.check_parameters(parameters)?;
        let dense = |gradient: Tensor| match gradient.is_sparse() {
            true => gradient.to_dense(None, false),
            false => gradient,
        };
        let gradients: Vec<_> = parameters.iter().map(|(_, own)| dense(own.grad())).collect();
        let norm = whole_norm(&gradients).map_err(framework)?;
        if !norm.is_finite() {
            return Err(Error::NonFinite(Quantity::Gradient));
        }
        for (&(name, parameter), gradient) in parameters.iter().zip(gradients) {
            let x = Matrices::of(parameter);
            let gradient = Matrices::of(&(gradient * config.clipping_factor(norm)));
            let state = self.0.of(name, &x);
            state.convert(|part| part.beside(&x));
            let next = state.step(&config, rate, &x, &gradient);
            parameter.shallow_clone().copy_(&next.0.reshape_as(parameter));
        }
        Ok(())
    }

    pub(super) fn states(&self) -> &States<Matrices> {
        &self.0
    }

    /// The state waits on the host in f64, until a step shows where each parameter lives.
    pub(super) fn load_from(&mut self, reader: impl std::io::Read) -> Result<(), CheckpointError> {
        self.0.load_from(reader, &Matrices(Tensor::zeros([0; 3], (Kind::Double, Device::Cpu))))
    }
}

/// The norm of all the gradients together. It is the one read of a device in most steps.
fn whole_norm(gradients: &[Tensor]) -> Result<f64, TchError> {
    let Some(first) = gradients.first() else { return Ok(0.0) };
    // Apple's GPUs have no f64.
    let wide = if first.device() == Device::Mps { Kind::Float } else { Kind::Double };
    let norms = gradients.iter().map(|gradient| gradient.f_to_kind(wide)?.f_norm());
    Tensor::f_stack(&norms.collect::<Result<Vec<_>, _>>()?, 0)?.f_norm()?.f_double_value(&[])
}

impl InnerOptimizer for Soap {
    fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
        self.update(rate, parameters).map_err(|error| TchError::Torch(error.to_string()))
    }

    fn check_parameters(&self, parameters: &[(&str, &Tensor)]) -> Result<(), InputError> {
        parameters.iter().try_for_each(|(name, own)| self.0.check_fits(name, shape_as_matrix(own)))
    }

    fn keeps_gradients(&self) -> bool {
        true
    }

    fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
        let mut bytes = Vec::new();
        self.0.save_to(&mut bytes).map(|()| bytes)
    }

    fn load_state(&mut self, bytes: &[u8]) -> Result<(), CheckpointError> {
        self.load_from(bytes)
    }
}
