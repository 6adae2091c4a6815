//! Training, one batch at a time. The adapters wrap a [`Trainer`], and so can you, on slices.

mod adahessian;
mod full_batch;
mod nested;
mod nltgcr;
mod peers;
mod rule;
mod trainer;

pub use adahessian::AdaHessianConfig;
pub use full_batch::FullBatchConfig;
pub use nested::NestedConfig;
pub use nltgcr::{NlTgcrConfig, Normalization, StepRule};
pub use peers::Peers;
pub use rule::Rule;
#[cfg(feature = "checkpoint")]
pub(crate) use trainer::Memory;
pub use trainer::Trainer;

use crate::settings::data;
use crate::{Outcome, Problem};

/// A model's loss on one batch, as a function of its weights.
pub trait Batch<V>: Problem<V> {
    /// Writes to `next` what the wrapped optimizer makes of `x` and its gradient. It is called at
    /// most once a step, after the last evaluation. `None` means that there is no such optimizer.
    fn inner_step(
        &mut self,
        _rate: f64,
        _x: &V,
        _gradient: &V,
        _next: &mut V,
    ) -> Option<Result<(), Self::Error>> {
        None
    }

    /// Whether [`Problem::product`] gives exact products.
    fn has_product(&self) -> bool {
        false
    }

    /// How many samples the last evaluation averaged.
    fn samples(&self) -> usize {
        1
    }

    /// For each parameter, whether it has had a gradient in this step. In a distributed run the
    /// trainer makes the flags agree on all ranks.
    fn used(&mut self) -> &mut [bool] {
        &mut []
    }
}

data! {
    /// What became of the curvature information in one step.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Curvature {
        /// No curvature step was due.
        NotTried,
        /// One was due, but two batches disagreed on the gradient, so it was switched off.
        Noisy,
        /// One was tried, and dropped.
        Rejected,
        /// One was tried, and the weights moved by it.
        Kept,
    }

    /// What one training step did.
    #[derive(Copy)]
    #[non_exhaustive]
    pub struct Step {
        /// The loss before the step.
        pub loss: f64,
        /// Evaluations of the batch, probes and line-search trials included.
        pub evaluations: usize,
        /// What became of the curvature information.
        pub curvature: Curvature,
        /// Why a full-batch method could not move, if it could not. You may keep stepping.
        pub outcome: Option<Outcome>,
        /// Blocks of inner products. On a GPU each is a host read, besides one for each loss.
        pub reductions: usize,
    }
}

impl Step {
    /// A report of no evaluations, for an optimizer of your own to fill in.
    pub fn new(loss: f64, curvature: Curvature) -> Self {
        Self { loss, evaluations: 0, curvature, outcome: None, reductions: 0 }
    }
}
