//! What a training step reports.

use std::fmt::{Display, Formatter};

use crate::base::outcome::Outcome;
use crate::base::settings::data;
use crate::problem::gradient_check::REMEDY;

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
        /// One was due, but the inner optimizer has been moving uphill, as its weight decay can
        /// make it do. It was skipped, so as not to undo that.
        Opposed,
    }

    /// Why no step lowers a loss that is not known to be at a minimum.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Stall {
        /// Rounding, or a kink, hides whatever a step would gain.
        Rounding,
        /// Much of the gradient is exactly zero.
        ZeroGradient,
        /// The loss or its gradient is not finite wherever a step leads.
        NotFinite,
        /// The gradient does not match the loss.
        WrongGradient,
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
        /// The loss on the same batch after the step, if the method has evaluated it.
        #[cfg_attr(feature = "serde", serde(default))]
        pub loss_after: Option<f64>,
        /// How often a learned metric had gone bad in this step, and was reset.
        #[cfg_attr(feature = "serde", serde(default))]
        pub metric_resets: usize,
        /// Whether a loss that was promised to be fixed was found to have changed.
        #[cfg_attr(feature = "serde", serde(default))]
        pub loss_changed: bool,
    }
}

impl Display for Stall {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Rounding => formatter.write_str(
                "no step lowers it at this precision. If it is too high, scale the inputs and targets \
                 to about 1, since large ones saturate units",
            ),
            Self::ZeroGradient => formatter.write_str(
                "no step lowers it, and much of its gradient is exactly zero. If it is too high, units \
                 are saturated or dead, or weights started at zero: scale the inputs and targets to \
                 about 1, and start from random weights",
            ),
            Self::NotFinite => formatter.write_str(
                "every step leads to a NaN or an infinity in it or its gradient, as the root of a loss \
                 does at an exact fit",
            ),
            Self::WrongGradient => write!(formatter, "the gradient does not match the loss. {REMEDY}"),
        }
    }
}

impl Step {
    /// A report of no evaluations, for an optimizer of your own to fill in.
    pub fn new(loss: f64, curvature: Curvature) -> Self {
        Self {
            loss,
            evaluations: 0,
            curvature,
            outcome: None,
            reductions: 0,
            loss_after: None,
            metric_resets: 0,
            loss_changed: false,
        }
    }
}
