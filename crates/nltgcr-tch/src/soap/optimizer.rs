use std::io::{Read, Write};
use std::path::Path;

use nltgcr_core::checkpoint::{CheckpointError, load_file, save_file};
use nltgcr_core::{Error, InputError, SoapConfig};
use tch::Tensor;

use super::inner::Soap;
use super::stack::shape_as_matrix;
use crate::error::framework;
use crate::variables::Variables;

/// SOAP in place of an `nn::Optimizer`. After an error, the variables and the state are as they were.
///
/// ```
/// use nltgcr_tch::prelude::*;
/// use tch::{Device, Kind, nn};
///
/// let store = nn::VarStore::new(Device::Cpu);
/// let weight = store.root().ones("weight", &[2, 2]);
/// let mut optimizer = SoapConfig::new().build(&store, SoapConfig::RATE)?;
/// for _ in 0..10 {
///     optimizer.backward_step(&weight.square().sum(Kind::Float))?;
/// }
/// assert!(weight.double_value(&[0, 0]) < 1.0);
/// # Ok::<(), nltgcr_tch::Error>(())
/// ```
#[derive(Debug)]
pub struct SoapOptimizer {
    soap: Soap,
    variables: Variables,
    rate: f64,
}

/// Makes a [`SoapOptimizer`] as `nn::Adam::default().build(&store, rate)` makes Adam.
pub trait BuildSoap {
    /// [`SoapOptimizer::new`], as a method of the config.
    fn build(self, variables: impl Into<Variables>, rate: f64)
    -> Result<SoapOptimizer, InputError>;
}

impl BuildSoap for SoapConfig {
    fn build(
        self,
        variables: impl Into<Variables>,
        rate: f64,
    ) -> Result<SoapOptimizer, InputError> {
        SoapOptimizer::new(self, variables, rate)
    }
}

impl SoapOptimizer {
    /// Checks the settings and the rate.
    pub fn new(
        config: SoapConfig,
        variables: impl Into<Variables>,
        rate: f64,
    ) -> Result<Self, InputError> {
        let soap = Soap::new(config)?;
        config.check_rate(rate).map(|()| Self { soap, variables: variables.into(), rate })
    }

    /// Sets the rate of the steps to come. The next one checks it.
    pub fn set_lr(&mut self, rate: f64) {
        self.rate = rate;
    }

    /// Drops the variables' gradients.
    pub fn zero_grad(&mut self) -> Result<(), InputError> {
        self.variables.parameters(&[])?.erase_gradients()
    }

    /// Steps each variable that has a gradient.
    pub fn step(&mut self) -> Result<(), Error> {
        let parameters = self.variables.parameters(&[])?;
        let used: Vec<_> = parameters.named().filter(|(_, own)| own.grad().defined()).collect();
        if used.is_empty() {
            let needs =
                "a gradient on some variable; call `backward` on a loss that depends on them";
            return Err(InputError::unsuited("a step of SOAP", needs).into());
        }
        tch::no_grad(|| self.soap.update(self.rate, &used))
    }

    /// [`zero_grad`](Self::zero_grad), `loss.backward()`, and [`step`](Self::step).
    pub fn backward_step(&mut self, loss: &Tensor) -> Result<(), Error> {
        self.zero_grad()?;
        loss.f_backward().map_err(framework)?;
        self.step()
    }

    /// Writes the state, atomically. Save the variables themselves with `VarStore::save`.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        save_file(path.as_ref(), |writer| self.save_to(writer))
    }

    /// Continues from saved state, bit for bit. The optimizer must have the settings that it was
    /// saved with. The rate is not stored, so [`set_lr`](Self::set_lr) again if you changed it. A
    /// failed load changes nothing.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        load_file(path.as_ref(), |reader| self.load_from(reader))
    }

    /// [`save`](Self::save) to any writer.
    pub fn save_to(&self, writer: impl Write) -> Result<(), CheckpointError> {
        self.soap.states().save_to(writer)
    }

    /// [`load`](Self::load) from any reader.
    pub fn load_from(&mut self, reader: impl Read) -> Result<(), CheckpointError> {
        let mut loaded = Soap::new(self.soap.states().config())?;
        loaded.load_from(reader)?;
        // A variable that has been frozen since keeps its state.
        self.variables.inspect(|all| {
            let defined = all.iter().filter(|candidate| candidate.tensor.defined());
            loaded
                .states()
                .check_belongs_to(defined.map(|own| (own.name, shape_as_matrix(own.tensor))))
        })?;
        self.soap = loaded;
        Ok(())
    }
}
