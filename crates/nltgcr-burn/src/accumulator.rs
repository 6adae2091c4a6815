use burn::module::Module;
use burn::optim::GradientsParams;
use burn::tensor::Tensor;
use nltgcr_core::InputError;
use nltgcr_core::adapter::{LossSum, Part, Share, TermTable};
use nltgcr_jet::recording::Recording;

use crate::layers;
use crate::parameters::Parameters;
use crate::terms::{Arithmetic, Terms};

/// Collects a loss in parts, such as micro-batches, inside
/// [`Optimizer::step_accumulating`](crate::Optimizer::step_accumulating) or
/// [`Fit::run_accumulating`](crate::Fit::run_accumulating).
///
/// Each part is differentiated at once, which frees its graph. The whole loss is the mean over the
/// samples of the parts given to [`add`](Self::add), plus those given to
/// [`add_weighted`](Self::add_weighted).
///
/// ```rust
/// use std::convert::Infallible;
///
/// use burn::prelude::*;
/// use nltgcr_burn::prelude::*;
///
/// fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let device = Device::flex().autodiff();
///     let mut model = burn::nn::LinearConfig::new(2, 1).init(&device);
///     let mut optimizer = NlTgcrConfig::new().init();
///     let parts = Tensor::<2>::ones([10, 2], &device).chunk(3, 0);
///     optimizer.step_accumulating(0.1, &mut model, |model, sum| {
///         for part in &parts {
///             sum.add(model.forward(part.clone()).square().mean(), part.dims()[0]);
///         }
///         Ok::<_, Infallible>(()) // Or any error type of yours.
///     })?;
///     Ok(())
/// }
/// ```
pub struct Accumulator<'a, M> {
    model: &'a M,
    parameters: &'a Parameters,
    /// Whether the gradient is wanted, and not the value alone.
    differentiates: bool,
    terms: &'a mut TermTable,
    recording: Option<Recording<Tensor<2>>>,
    pub(crate) sum: LossSum<Tensor<1>>,
}

impl<'a, M: Module> Accumulator<'a, M> {
    pub(crate) fn new(
        model: &'a M,
        parameters: &'a Parameters,
        differentiates: bool,
        terms: &'a mut TermTable,
    ) -> Self {
        terms.begin();
        let recording = terms.wants_layers().then(Recording::start);
        Self { model, parameters, differentiates, terms, recording, sum: LossSum::default() }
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

    /// Adds terms that have a forward pass of their own. `share` is how much of each term's points
    /// they hold: 1 for all of them, or 0.5 for each of two halves that have one name.
    pub fn add_terms(&mut self, terms: Terms, share: f64) {
        let Self { model, parameters, differentiates, .. } = *self;
        let mut reached = Vec::new();
        let differentiate = |loss: Tensor<1>| {
            let gradients = self.recording.as_ref().map(|recording| {
                let mut gradients = loss.backward();
                reached = layers::take(recording, &mut gradients, parameters);
                GradientsParams::from_grads(gradients, model)
            });
            differentiate(loss, gradients, model, differentiates.then_some(parameters))
        };
        self.sum.add_terms(terms.0.part::<Arithmetic>(share, self.terms, differentiate));
        self.terms.add_layers(reached);
    }

    fn add_part(&mut self, share: Share, loss: Tensor<1>, gradients: Option<GradientsParams>) {
        if !self.terms.is_probing() {
            let parameters = self.differentiates.then_some(self.parameters);
            self.sum.add(share, || differentiate(loss, gradients, self.model, parameters));
        }
    }
}

/// Without `parameters`, only the value is wanted.
fn differentiate<M: Module>(
    loss: Tensor<1>,
    gradients: Option<GradientsParams>,
    model: &M,
    parameters: Option<&Parameters>,
) -> Result<Part<Tensor<1>>, InputError> {
    const REMEDY: &str = "compute it from the model that the closure is given";
    if gradients.is_none() && !loss.is_tracked() {
        return Err(InputError::loss(format!("has no gradient; {REMEDY}")));
    }
    if let [entries @ (0 | 2..)] = loss.dims() {
        let problem = format!("has {entries} entries; reduce it to one, as `mean` does");
        return Err(InputError::loss(problem));
    }
    let Some(parameters) = parameters else {
        return Ok(Part { loss: loss.without_autodiff(), gradients: Vec::new() });
    };
    let gradients =
        gradients.unwrap_or_else(|| GradientsParams::from_grads(loss.backward(), model));
    let gradients = parameters.unpack_gradients(model, gradients);
    if gradients.iter().all(Option::is_none) {
        return Err(InputError::loss(format!("depends on no parameter; {REMEDY}")));
    }
    Ok(Part { loss: loss.without_autodiff(), gradients })
}
