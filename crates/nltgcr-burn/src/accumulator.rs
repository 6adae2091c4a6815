use burn::module::Module;
use burn::optim::GradientsParams;
use burn::tensor::Tensor;
use nltgcr_core::InputError;
use nltgcr_core::adapter::{LossSum, Part, Share};

use crate::parameters::Parameters;

/// Collects a loss in parts, such as micro-batches, inside
/// [`Optimizer::step_accumulating`](crate::Optimizer::step_accumulating) or
/// [`Fit::run_accumulating`](crate::Fit::run_accumulating).
///
/// Each part is differentiated at once, which frees its graph. The whole loss is the mean over the
/// samples of the parts given to [`add`](Self::add), plus those given to
/// [`add_weighted`](Self::add_weighted).
pub struct Accumulator<'a, M> {
    model: &'a M,
    parameters: &'a Parameters,
    /// Whether the gradient is wanted, and not the value alone.
    differentiates: bool,
    pub(crate) sum: LossSum<Tensor<1>>,
}

impl<'a, M: Module> Accumulator<'a, M> {
    pub(crate) fn new(model: &'a M, parameters: &'a Parameters, differentiates: bool) -> Self {
        Self { model, parameters, differentiates, sum: LossSum::default() }
    }

    /// Adds a loss that is the mean over `samples` samples.
    pub fn add(&mut self, loss: Tensor<1>, samples: usize) {
        self.add_part(Share::Samples(samples), loss, None);
    }

    /// Adds `weight` times a loss.
    pub fn add_weighted(&mut self, loss: Tensor<1>, weight: f64) {
        self.add_part(Share::Weight(weight), loss, None);
    }

    /// [`add`](Self::add) for a loss that you have differentiated yourself.
    pub fn add_gradients(&mut self, loss: Tensor<1>, gradients: GradientsParams, samples: usize) {
        self.add_part(Share::Samples(samples), loss, Some(gradients));
    }

    fn add_part(&mut self, share: Share, loss: Tensor<1>, gradients: Option<GradientsParams>) {
        const REMEDY: &str = "compute it from the model that the closure is given";
        self.sum.add(share, || {
            if gradients.is_none() && !loss.is_tracked() {
                return Err(InputError::loss(format!("has no gradient; {REMEDY}")));
            }
            if let [entries @ (0 | 2..)] = loss.dims() {
                let problem = format!("has {entries} entries; reduce it to one, as `mean` does");
                return Err(InputError::loss(problem));
            }
            if !self.differentiates {
                return Ok(Part { loss: loss.without_autodiff(), gradients: Vec::new() });
            }
            let gradients = gradients
                .unwrap_or_else(|| GradientsParams::from_grads(loss.backward(), self.model));
            let gradients = self.parameters.unpack_gradients(self.model, gradients);
            if gradients.iter().all(Option::is_none) {
                return Err(InputError::loss(format!("depends on no parameter; {REMEDY}")));
            }
            Ok(Part { loss: loss.without_autodiff(), gradients })
        });
    }
}
