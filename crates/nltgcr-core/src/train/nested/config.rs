use std::ops::Range;

use crate::algebra::ring::PairSlots;
use crate::base::settings::{self, Checked, settings};
use crate::problem::slots::OWN;
use crate::vector::Slot;

/// Where the last cycle of inner steps began, and the gradient that its batch gave there.
pub(super) const ANCHOR: Slot = OWN;
pub(super) const ANCHOR_GRADIENT: Slot = OWN + 1;

/// Where a step's findings wait until it has succeeded.
#[derive(Clone, Copy)]
pub(super) struct Waiting {
    pub p: Slot,
    pub v: Slot,
    pub anchor_gradient: Slot,
}

settings! {
    /// Nested nlTGCR: a curvature step around another optimizer. It is our extension, and is not
    /// in the paper.
    ///
    /// Choose it to keep an optimizer that you have tuned, on gradients that are nearly exact. On a
    /// fixed loss, [`FitConfig`](crate::FitConfig) ends far lower.
    ///
    /// The inner optimizer makes every step. After each `period` of them, on one batch:
    ///
    /// ```text
    /// p = x - anchor,   v = g(x) - g(anchor)          the anchor is x at the last such time
    /// s = -P |P'V|^-1 P'g,   at most `reach` |p| long  over the last m pairs
    /// x += s if the loss falls, and the inner step starts from that evaluation
    /// ```
    ///
    /// |P'V| is the symmetrised matrix with absolute eigenvalues, so s points downhill. Because p
    /// includes the previous s, steps along a valley can grow from one cycle to the next.
    ///
    /// The evaluation at the anchor also compares two batches' gradients at one point. If they
    /// disagree, a curvature step would only fit the noise: it is skipped, the wait doubles, and
    /// the inner optimizer's path is untouched.
    ///
    /// An inner optimizer with weight decay does not settle at the loss's minimum, and shows it by
    /// moving uphill: the sum of g'u over its moves u turns positive. Momentum alone soon pays such
    /// a sum back. Curvature steps wait for as long as it is positive, so the inner optimizer
    /// decides where the run ends, and none of its settings need be known. A run that is stopped
    /// before it settles can be ahead of that optimizer, or on its way back from the last curvature step.
    /// For curvature steps to the very end, add the penalty to the loss, and turn the decay off.
    ///
    /// - **Storage:** 2m + 8 vectors besides the weights and the inner optimizer's.
    /// - **Cost:** two more evaluations a period; little over one if the batches are identical;
    ///   and one for each doubling of the run if they are noisy.
    ///
    /// ```
    /// use nltgcr_core::vector::{Layout, Parameter};
    /// use nltgcr_core::{Curvature, Function, NestedConfig, Trainer};
    ///
    /// let mut batch = Function::objective(|x: &[f64], gradient| {
    ///     gradient[0] = x[0];
    ///     x[0] * x[0] / 2.0
    /// })
    /// .with_inner_step(|rate, x, gradient, next| next[0] = x[0] - rate * gradient[0]);
    /// let (mut x, layout) = (vec![1.0], Layout::from_iter([Parameter::new("x", [1], 0)]));
    /// let mut trainer = Trainer::new(NestedConfig::new().with_period(1));
    /// trainer.step(0.01, &mut x, &layout, &mut batch)?;
    /// assert_eq!(trainer.step(0.01, &mut x, &layout, &mut batch)?.curvature, Curvature::Kept);
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    NestedConfig {
        /// m, the number of pairs kept. With 0, the inner optimizer runs alone.
        window, with_window: usize = 3;
        /// Inner steps between curvature steps.
        period, with_period: usize = 10;
        /// How far two batches' gradients may differ, relative to their size, for a curvature
        /// step to be tried.
        agreement, with_agreement: f64 = 0.1;
        /// The longest curvature step, as a multiple of the last displacement.
        reach, with_reach: f64 = 3.0;
        /// The smallest curvature to believe, as a share of the largest.
        floor, with_floor: f64 = 1e-4;
    }
}

impl NestedConfig {
    pub(crate) fn check(&self) -> Checked {
        settings::require(self.window <= 64, "window", self.window as f64, "at most 64")?;
        settings::at_least_one("period", self.period)?;
        settings::non_negative("agreement", self.agreement)?;
        settings::positive("reach", self.reach)?;
        settings::fraction("floor", self.floor)
    }

    pub(super) fn places(&self) -> PairSlots {
        PairSlots { first_slot: ANCHOR_GRADIENT + 1, capacity: self.window }
    }

    pub(super) fn waiting(&self) -> Waiting {
        let first = self.places().end();
        Waiting { p: first, v: first + 1, anchor_gradient: first + 2 }
    }

    pub(crate) fn slots(&self) -> (Range<Slot>, usize) {
        if self.window == 0 {
            (OWN..OWN, OWN)
        } else {
            (OWN..self.places().end(), self.places().end() + 3)
        }
    }
}
