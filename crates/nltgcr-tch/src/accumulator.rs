use nltgcr_core::InputError;
use tch::{Kind, TchError, Tensor};

use crate::error::framework;
use crate::parameters::{Parameters, is_complex};
use crate::tensors::Tensors;

/// What one call of the closure is for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    /// The gradient at the step's starting weights, which a plain training loop takes too.
    Start,
    /// The gradient at another point.
    Probe,
    /// The Hessian's product with this direction.
    Product(&'a Tensors),
}

/// Averages the loss and its gradient over micro-batches, inside
/// [`Optimizer::step_accumulating`](crate::Optimizer::step_accumulating).
pub struct Accumulator<'a> {
    parameters: &'a Parameters,
    purpose: Purpose<'a>,
    /// Sums, weighted by samples over the first micro-batch's, so that a lone one needs no scaling.
    gradients: Vec<Option<Tensor>>,
    loss: Option<Tensor>,
    first_samples: usize,
    pub(crate) samples: usize,
    failure: Option<InputError>,
}

/// libtorch's advice for a stale graph is `retain_graph`, which is not the remedy here.
fn backward_failure(error: TchError) -> InputError {
    if error.to_string().contains("through the graph a second time") {
        return InputError::loss(
            "has been differentiated already; run the whole forward pass inside the closure, and leave `backward` to the step",
        );
    }
    framework(error)
}

/// One piece for each tensor, undefined where it is zero.
fn hessian_product(
    loss: &Tensor,
    tensors: &[Tensor],
    direction: &Tensors,
) -> Result<Vec<Tensor>, TchError> {
    let gradients = Tensor::f_run_backward(&[loss], tensors, true, true)?;
    let pairs = gradients
        .iter()
        .zip(direction.tensors())
        .filter(|(gradient, _)| gradient.defined() && gradient.requires_grad());
    let slopes = pairs.map(|(gradient, along)| (gradient * along).sum(None::<Kind>));
    match slopes.reduce(|sum, slope| sum + slope) {
        Some(slope) => Tensor::f_run_backward(&[slope], tensors, false, false),
        None => Ok(tensors.iter().map(|_| Tensor::new()).collect()),
    }
}

impl<'a> Accumulator<'a> {
    pub(crate) fn new(parameters: &'a Parameters, purpose: Purpose<'a>) -> Self {
        let gradients = parameters.tensors.iter().map(|_| None).collect();
        Self {
            parameters,
            purpose,
            gradients,
            loss: None,
            first_samples: 0,
            samples: 0,
            failure: None,
        }
    }

    /// Adds a loss that is the mean over `samples` samples. It is differentiated at once, which
    /// frees its graph.
    pub fn add(&mut self, loss: Tensor, samples: usize) {
        if samples == 0 {
            return;
        }
        let gradients = match self.differentiate(&loss) {
            Ok(gradients) => gradients,
            Err(failure) => return self.failure = Some(failure),
        };
        if self.samples == 0 {
            self.first_samples = samples;
        }
        let weight = samples as f64 / self.first_samples as f64;
        let sums = self.gradients.iter_mut().chain([&mut self.loss]);
        for (sum, term) in sums.zip(gradients.into_iter().chain([Some(loss.detach().view([]))])) {
            let term = term.map(|term| if weight == 1.0 { term } else { term * weight });
            *sum = sum.take().into_iter().chain(term).reduce(|sum, term| sum + term);
        }
        self.samples += samples;
    }

    fn differentiate(&self, loss: &Tensor) -> Result<Vec<Option<Tensor>>, InputError> {
        if !loss.defined() || !loss.requires_grad() {
            return Err(InputError::loss(
                "has no gradient; compute it inside the closure, and not under `no_grad`",
            ));
        }
        if loss.numel() != 1 {
            return Err(InputError::loss(format!(
                "has {} entries; reduce it to one, as `mean` does",
                loss.numel()
            )));
        }
        if is_complex(loss.kind()) {
            return Err(InputError::loss("is complex; take its `real` part or its `abs`"));
        }
        let tensors = &self.parameters.tensors;
        self.parameters.erase_gradients()?;
        // `backward` adds to every leaf of the graph, another network's too. `run_backward` to none.
        let gradients = match self.purpose {
            Purpose::Start => {
                loss.f_backward().map(|()| tensors.iter().map(Tensor::grad).collect())
            }
            Purpose::Probe => Tensor::f_run_backward(&[loss], tensors, false, false),
            Purpose::Product(direction) => hessian_product(loss, tensors, direction),
        };
        let dense = |gradient: Tensor| {
            if gradient.is_sparse() { gradient.to_dense(None, false) } else { gradient }
        };
        let gradients = gradients.map_err(backward_failure)?.into_iter();
        let gradients: Vec<_> =
            gradients.map(|gradient| Some(gradient).filter(Tensor::defined).map(dense)).collect();
        if !matches!(self.purpose, Purpose::Product(_)) && gradients.iter().all(Option::is_none) {
            return Err(InputError::loss("depends on none of this optimizer's variables"));
        }
        Ok(gradients)
    }

    /// Writes the mean gradient, and returns the mean loss. Parameters that got a gradient are
    /// marked as `used`.
    pub(crate) fn finish(
        self,
        out: &mut Tensors,
        used: &mut [bool],
        may_be_empty: bool,
    ) -> Result<f64, InputError> {
        let empty = (self.samples == 0 && !may_be_empty)
            .then(|| InputError::loss("is missing; add at least one sample"));
        if let Some(failure) = self.failure.or(empty) {
            return Err(failure);
        }
        let scale = self.first_samples as f64 / self.samples as f64;
        let means = self.gradients.into_iter().zip(used).map(|(sum, used)| {
            *used |= sum.is_some();
            sum.map(|sum| if scale == 1.0 { sum } else { sum * scale })
        });
        out.adopt(means.collect());
        self.loss.map_or(Ok(0.0), |loss| Ok(scale * loss.f_double_value(&[]).map_err(framework)?))
    }
}
