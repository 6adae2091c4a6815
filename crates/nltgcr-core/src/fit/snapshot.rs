//! All of a model's numbers, on the host.

use crate::base::error::InputError;
use crate::base::noise;
use crate::train::model::Model;
use crate::vector::Vector;

/// The trained weights as one list, and then each of the model's buffers.
#[derive(Clone, Debug, PartialEq)]
pub struct Snapshot(pub Vec<Vec<f64>>);

impl Snapshot {
    pub fn of(model: &impl Model) -> Result<Self, InputError> {
        let (weights, _) = model.weights()?;
        Ok(Self([weights.entries()].into_iter().chain(model.buffers()).collect()))
    }

    pub fn weights(&self) -> &[f64] {
        &self.0[0]
    }

    pub fn lengths(&self) -> Vec<usize> {
        self.0.iter().map(Vec::len).collect()
    }

    /// Fails, and changes nothing, if a parameter has been frozen or resized since.
    pub fn restore(&self, model: &mut impl Model) -> Result<(), InputError> {
        let ((mut weights, _), buffers) = (model.weights()?, model.buffers());
        if [weights.dimension()].into_iter().chain(buffers.iter().map(Vec::len)).ne(self.lengths())
        {
            let needs =
                "the same parameters throughout; after freezing or resizing one, make a new `Fit`";
            return Err(InputError::unsuited("`Fit`", needs));
        }
        weights.assign(&mut self.weights().iter().copied());
        model.restore(&weights, &self.0[1..])
    }

    /// Puts these numbers in the model while `look` runs.
    pub fn lend<M: Model, T>(
        &self,
        model: &mut M,
        look: impl FnOnce(&mut M) -> T,
    ) -> Result<T, InputError> {
        let ((weights, _), buffers) = (model.weights()?, model.buffers());
        self.restore(model)?;
        let seen = look(model);
        model.restore(&weights, &buffers).map(|()| seen)
    }
}

/// A hash of every bit of a model's trained weights.
pub fn fingerprint(model: &impl Model) -> Result<u64, InputError> {
    let mut hash = 0;
    model.weights()?.0.visit(&mut |weight| hash = noise::mix(hash, weight.to_bits()));
    Ok(hash)
}
