use nltgcr_core::InputError;
use nltgcr_core::adapter::{LossSum, Part, Share, TermTable};
use nltgcr_jet::recording::Recording;
use tch::{Kind, TchError, Tensor};

use crate::error::framework;
use crate::layers;
use crate::parameters::{Parameters, is_complex};
use crate::tensors::Tensors;
use crate::terms::{Arithmetic, Terms};

/// What one call of the closure takes of each part's derivatives.
#[derive(Clone, Copy)]
pub(crate) enum Backward<'a> {
    /// Nothing, since only the value is wanted.
    None,
    /// The gradient at the step's starting weights, which a plain training loop takes too.
    Start,
    /// The gradient at another point.
    Probe,
    /// The Hessian's product with this direction.
    Product(&'a Tensors),
}

/// Collects a loss in parts, such as micro-batches, inside
/// [`Optimizer::step_accumulating`](crate::Optimizer::step_accumulating) or
/// [`Fit::run_accumulating`](crate::Fit::run_accumulating).
///
/// Each part is differentiated at once, which frees its graph. The whole loss is the mean over the
/// samples of the parts given to [`add`](Self::add), plus those given to
/// [`add_weighted`](Self::add_weighted).
pub struct Accumulator<'a> {
    parameters: &'a Parameters,
    backward: Backward<'a>,
    terms: &'a mut TermTable,
    recording: Option<Recording<Tensor>>,
    pub(crate) sum: LossSum<Tensor>,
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
    pub(crate) fn new(
        parameters: &'a Parameters,
        backward: Backward<'a>,
        terms: &'a mut TermTable,
    ) -> Self {
        terms.begin();
        let recording = terms.wants_layers().then(Recording::start);
        Self { parameters, backward, terms, recording, sum: LossSum::default() }
    }

    /// Adds a loss that is the mean over `samples` samples.
    pub fn add(&mut self, loss: Tensor, samples: usize) {
        self.add_part(Share::Samples(samples), &loss);
    }

    /// Adds `weight` times a loss.
    pub fn add_weighted(&mut self, loss: Tensor, weight: f64) {
        self.add_part(Share::Weight(weight), &loss);
    }

    /// Adds terms that have a forward pass of their own. `share` is how much of each term's points
    /// they hold: 1 for all of them, or 0.5 for each of two halves that have one name.
    pub fn add_terms(&mut self, terms: Terms, share: f64) {
        let (parameters, mut reached) = (self.parameters, Vec::new());
        let differentiate = |loss| {
            let Some(recording) = &self.recording else {
                return differentiate(&loss, parameters, self.backward);
            };
            let mut tensors: Vec<_> =
                parameters.tensors.iter().map(Tensor::shallow_clone).collect();
            tensors.extend(layers::handles(recording));
            let mut gradients = Tensor::f_run_backward(&[&loss], &tensors, false, false)
                .map_err(backward_failure)?;
            reached = layers::take(
                recording,
                gradients.split_off(parameters.tensors.len()),
                &parameters.tensors,
            );
            Ok(Part { loss: loss.detach().view([]), gradients: dense(gradients) })
        };
        self.sum.add_terms(terms.0.part::<Arithmetic>(share, self.terms, differentiate));
        self.terms.add_layers(reached);
    }

    fn add_part(&mut self, share: Share, loss: &Tensor) {
        if !self.terms.is_probing() {
            self.sum.add(share, || differentiate(loss, self.parameters, self.backward));
        }
    }
}

fn differentiate(
    loss: &Tensor,
    parameters: &Parameters,
    backward: Backward,
) -> Result<Part<Tensor>, InputError> {
    check_loss(loss)?;
    parameters.check_no_gradients()?;
    let tensors = &parameters.tensors;
    // `backward` adds to every leaf of the graph, another network's too. `run_backward` to none.
    let gradients = match backward {
        Backward::None => return Ok(Part { loss: loss.detach().view([]), gradients: Vec::new() }),
        Backward::Start => {
            let gradients = loss.f_backward().map(|()| tensors.iter().map(Tensor::grad).collect());
            parameters.erase_gradients()?;
            gradients
        }
        Backward::Probe => Tensor::f_run_backward(&[loss], tensors, false, false),
        Backward::Product(direction) => hessian_product(loss, tensors, direction),
    };
    let gradients = dense(gradients.map_err(backward_failure)?);
    if !matches!(backward, Backward::Product(_)) && gradients.iter().all(Option::is_none) {
        return Err(InputError::loss("depends on none of this optimizer's variables"));
    }
    Ok(Part { loss: loss.detach().view([]), gradients })
}

/// One that is not defined is `None`.
fn dense(gradients: Vec<Tensor>) -> Vec<Option<Tensor>> {
    let dense = |gradient: Tensor| {
        if gradient.is_sparse() { gradient.to_dense(None, false) } else { gradient }
    };
    gradients
        .into_iter()
        .map(|gradient| Some(gradient).filter(Tensor::defined).map(dense))
        .collect()
}

fn check_loss(loss: &Tensor) -> Result<(), InputError> {
    let problem = if !loss.defined() || !loss.requires_grad() {
        "has no gradient; compute it inside the closure, and not under `no_grad`".to_owned()
    } else if loss.numel() != 1 {
        format!("has {} entries; reduce it to one, as `mean` does", loss.numel())
    } else if is_complex(loss.kind()) {
        "is complex; take its `real` part or its `abs`".to_owned()
    } else {
        return Ok(());
    };
    Err(InputError::loss(problem))
}
