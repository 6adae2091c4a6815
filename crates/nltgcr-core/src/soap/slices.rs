//! SOAP without a framework.

use super::config::SoapConfig;
use super::host::HostStack;
use super::stack::matrix_shape;
use super::states::States;
use crate::base::error::{Error, InputError, Quantity};
use crate::vector::{Layout, Scalar};

/// SOAP on slices of `f32` or `f64`. Its state is in f64. [`SoapConfig`] has an example.
#[derive(Clone, Debug)]
pub struct Soap {
    pub(crate) states: States<HostStack>,
}

impl Soap {
    /// Checks the settings. The state is allocated at the first step.
    pub fn new(config: SoapConfig) -> Result<Self, InputError> {
        States::new(config).map(|states| Self { states })
    }

    /// Moves `x` by one step. After an error, `x` and the optimizer are as they were.
    pub fn step<T: Scalar>(
        &mut self,
        rate: f64,
        x: &mut [T],
        layout: &Layout,
        gradient: &[T],
    ) -> Result<(), Error> {
        let config = self.states.config();
        config.check_rate(rate)?;
        InputError::check_length("the weights", layout.size(), x.len())?;
        InputError::check_length("the gradient", x.len(), gradient.len())?;
        // Names may repeat in a layout, so each is told apart by its place.
        let parameters = layout.parameters().iter().enumerate().filter(|(_, own)| own.size() > 0);
        let tensors: Vec<_> = parameters
            .map(|(index, own)| (format!("{index}: {}", own.name()), matrix_shape(own.shape())))
            .collect();
        tensors.iter().try_for_each(|(name, shape)| self.states.check_fits(name, *shape))?;
        let norm = gradient.iter().map(|slope| slope.to_f64().powi(2)).sum::<f64>().sqrt();
        if !norm.is_finite() {
            return Err(Error::NonFinite(Quantity::Gradient));
        }

        let mut start = 0;
        for (name, shape) in tensors {
            let own = start..start + shape.iter().product::<usize>();
            start = own.end;
            let [old, clipped] =
                [(&*x, 1.0), (gradient, config.clipping_factor(norm))].map(|(whole, factor)| {
                    let entries = whole[own.clone()].iter().map(|entry| factor * entry.to_f64());
                    HostStack { entries: entries.collect(), shape }
                });
            let new = self.states.of(&name, &old).step(&config, rate, &old, &clipped);
            x[own].iter_mut().zip(new.entries).for_each(|(x, new)| *x = T::from_f64(new));
        }
        Ok(())
    }
}
