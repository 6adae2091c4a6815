use burn::module::Module;
use burn::optim::GradientsParams;
use burn::tensor::Tensor;
use nltgcr_core::InputError;

use crate::device;
use crate::flat::Flat;
use crate::parameters::Parameters;

/// Averages the loss and its gradient over micro-batches, inside
/// [`Optimizer::step_accumulating`](crate::Optimizer::step_accumulating).
pub struct Accumulator<'a, M> {
    model: &'a M,
    parameters: &'a Parameters,
    /// Sums, weighted by samples over the first micro-batch's, so that a lone one needs no scaling.
    gradients: Vec<Option<Tensor<1>>>,
    loss: Option<Tensor<1>>,
    first_samples: usize,
    pub(crate) samples: usize,
    problem: Option<String>,
}

impl<'a, M: Module> Accumulator<'a, M> {
    pub(crate) fn new(model: &'a M, parameters: &'a Parameters) -> Self {
        Self {
            model,
            parameters,
            gradients: Vec::new(),
            loss: None,
            first_samples: 0,
            samples: 0,
            problem: None,
        }
    }

    /// Adds a loss that is the mean over `samples` samples. It is differentiated at once, which
    /// frees its graph.
    pub fn add(&mut self, loss: Tensor<1>, samples: usize) {
        if samples == 0 {
            return;
        }
        if loss.is_tracked() {
            let gradients = GradientsParams::from_grads(loss.backward(), self.model);
            self.add_gradients(loss, gradients, samples);
        } else {
            self.problem =
                Some("has no gradient; compute it from the model that the closure is given".into());
        }
    }

    /// [`add`](Self::add) for a loss that you have differentiated yourself.
    pub fn add_gradients(&mut self, loss: Tensor<1>, gradients: GradientsParams, samples: usize) {
        if loss.dims() != [1] {
            self.problem =
                Some(format!("has {} entries; reduce it to one, as `mean` does", loss.dims()[0]));
            return;
        }
        if samples == 0 {
            return;
        }
        let (loss, gradients) =
            (loss.without_autodiff(), self.parameters.unpack_gradients(self.model, gradients));
        if gradients.iter().all(Option::is_none) {
            self.problem = Some(
                "depends on no parameter; compute it from the model that the closure is given"
                    .into(),
            );
        }
        if self.samples == 0 {
            (self.loss, self.gradients, self.first_samples) = (Some(loss), gradients, samples);
        } else {
            let weight = samples as f64 / self.first_samples as f64;
            let sums = self.gradients.iter_mut().chain([&mut self.loss]);
            for (sum, term) in sums.zip(gradients.into_iter().chain([Some(loss)])) {
                *sum = sum
                    .take()
                    .into_iter()
                    .chain(term.map(|term| term * weight))
                    .reduce(Tensor::add);
            }
        }
        self.samples += samples;
    }

    /// The mean loss and gradient. Parameters that got a gradient are marked as `used`.
    pub(crate) fn finish(
        self,
        used: &mut [bool],
        may_be_empty: bool,
    ) -> Result<(f64, Flat), InputError> {
        let Self { parameters, mut gradients, samples, .. } = self;
        let empty = (samples == 0 && !may_be_empty)
            .then(|| "is missing; add at least one sample".to_owned());
        if let Some(problem) = self.problem.or(empty) {
            return Err(InputError::loss(problem));
        }
        let scale = self.first_samples as f64 / samples as f64;
        gradients.resize(used.len(), None);
        let pieces = gradients.into_iter().zip(parameters.layout.parameters()).zip(used).map(
            |((gradient, parameter), used)| {
                *used |= gradient.is_some();
                match gradient {
                    Some(gradient) if scale == 1.0 => gradient,
                    Some(gradient) => gradient * scale,
                    None => {
                        Tensor::zeros([parameter.size()], (&parameters.device, parameters.dtype))
                    }
                }
            },
        );
        Ok((
            self.loss.map_or(0.0, |loss| scale * device::read(loss)[0]),
            Flat::join(pieces.collect()),
        ))
    }
}
