//! What an experiment fixes before the flags have their say.

use nltgcr_compare::race::{Budget, Loss, Protocol};
use nltgcr_core::NlTgcrConfig;

use crate::cli::Choice::{self, *};
use crate::cli::Precision;

/// The evaluations of a run with exact gradients, unless its task says otherwise.
pub const EXACT_BUDGET: usize = 1500;

pub struct Setup {
    /// All but the contenders and the folder.
    pub protocol: Protocol,
    /// Names the tuned rates.
    pub rates: &'static str,
    /// The whole comparison.
    pub optimizers: Vec<Choice>,
    /// The window and restart that the authors used on this task.
    pub nltgcr: NlTgcrConfig,
    /// Steps from one probe of AdaHessian to the next.
    pub adahessian_period: usize,
    /// The tables that Muon leaves to Adam.
    pub embeddings: &'static [&'static str],
}

impl Setup {
    /// What the tasks with noisy gradients share: five seeds, judged and tuned by the validation
    /// loss at their end. `identity` is everything else that a resumed run must agree on.
    pub fn mini_batch(rates: &'static str, identity: String, evaluations: usize) -> Self {
        let mut protocol = Protocol::new("");
        (protocol.identity, protocol.budget) = (identity, Budget::Evaluations(evaluations));
        let optimizers = vec![
            Fit, Soap, Nltgcr, Normalized, Adam, NestedAdam, Muon, NestedMuon, Adamw, Momentum,
            Adahessian,
        ];
        Self {
            protocol,
            rates,
            optimizers,
            nltgcr: NlTgcrConfig::new(),
            adahessian_period: 1,
            embeddings: &[],
        }
    }

    /// What the tasks with exact gradients share: 1,500 evaluations, and the training loss beside
    /// the validation loss.
    pub fn full_batch(rates: &'static str, identity: String, precision: Precision) -> Self {
        let identity = if precision == Precision::F64 { identity + ", f64" } else { identity };
        let mut setup = Self::mini_batch(rates, identity, EXACT_BUDGET);
        setup.optimizers = vec![
            Fit,
            KronLbfgs,
            KronBealePowell,
            KronNltgcr,
            Lbfgs,
            Lbfgs100,
            BurnLbfgs,
            Ssbroyden,
            Soap,
            AdamClipped,
            Muon,
        ];
        let protocol = &mut setup.protocol;
        (protocol.loss, protocol.measurements) = (Loss::Fixed, 60);
        (protocol.shown, protocol.peer) = (vec!["train_loss"], ("burn-lbfgs", "train_loss"));
        setup
    }
}
