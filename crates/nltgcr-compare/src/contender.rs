//! The optimizers that a race can have.

use nltgcr_core::{
    FitConfig, FullBatchConfig, LbfgsConfig, NestedConfig, NlTgcrConfig, Rule, SoapConfig,
};

/// An optimizer under a name, with its rate.
///
/// ```
/// use nltgcr_compare::Contender;
/// use nltgcr_core::{KronLbfgsConfig, SoapConfig};
///
/// let contenders = [
///     Contender::adam(),
///     Contender::nltgcr(),
///     Contender::soap(),
///     Contender::new("soap, small blocks", SoapConfig::new().with_block(32)).with_rate(0.01),
///     Contender::rule("kron-lbfgs", KronLbfgsConfig::new()),
/// ];
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contender {
    /// Its name in the report.
    pub name: String,
    /// What it runs.
    pub optimizer: Optimizer,
    /// The rate that tuning starts from.
    pub rate: f64,
    /// If there are any, it runs at each of these rates on every seed, and is not tuned.
    pub rates: Vec<f64>,
    /// The share of the budget over which the rate rises from 0.
    pub warm_up: f64,
    /// Under a budget of steps, it gets one more evaluation in so many steps, for its probes.
    pub probe_period: Option<usize>,
    /// The settings that a resumed run must agree on, if `optimizer` is not to stand for them.
    pub identity: Option<String>,
    /// The names of embeddings that Muon could not tell from other matrices.
    pub embeddings: Vec<String>,
    /// Whether it was given as a method, and so is never replaced by what `Fit` does on mini-batches.
    is_method: bool,
}

/// What a [`Contender`] runs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Optimizer {
    /// One evaluation a step.
    FirstOrder(FirstOrder),
    /// Nested nlTGCR around such an optimizer.
    Nested(NestedConfig, FirstOrder),
    /// A rule that takes the loss as a closure, such as nlTGCR or AdaHessian.
    Rule(Rule),
    /// The `Fit` trainer. At a rate other than 1, or on mini-batches with another method than its
    /// default, that method steps by itself.
    Fit(FitConfig),
    /// The first for a third of the budget, and then `Fit`.
    ThenFit(FirstOrder, FitConfig),
    /// burn's own L-BFGS, with a strong Wolfe search and no tolerances.
    BurnLbfgs,
    /// The one that the task's `with_own` was given at this place.
    #[doc(hidden)]
    Own(usize),
}

/// An optimizer that needs only the gradient.
#[derive(Clone, Copy, Debug)]
pub struct FirstOrder {
    /// How it moves the weights.
    pub update: Update,
    /// The norm that gradients are held to: each tensor's on burn, and the whole gradient's on tch.
    pub clip: Option<f64>,
}

/// How a [`FirstOrder`] optimizer moves the weights.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Update {
    /// Adam with this second-moment decay, and an epsilon of 1e-8.
    Adam(f64),
    /// The same with a weight decay of 0.01.
    AdamW(f64),
    /// Gradient descent with momentum 0.9.
    Momentum,
    /// Muon with this momentum on the hidden layers' matrices and convolutions, and Adam on the rest.
    Muon(f64),
    /// SOAP. Its own `clip` is not used.
    Soap(SoapConfig),
}

impl From<FirstOrder> for Optimizer {
    fn from(first_order: FirstOrder) -> Self {
        Self::FirstOrder(first_order)
    }
}

impl From<SoapConfig> for Optimizer {
    fn from(config: SoapConfig) -> Self {
        FirstOrder { update: Update::Soap(config), clip: config.clip }.into()
    }
}

impl From<FitConfig> for Optimizer {
    fn from(config: FitConfig) -> Self {
        Self::Fit(config)
    }
}

impl Optimizer {
    /// Whether it finds its own step lengths, and so takes no schedule and no tuning.
    pub fn has_line_search(&self) -> bool {
        matches!(self, Self::Fit(_) | Self::BurnLbfgs | Self::Rule(Rule::FullBatch(_)))
    }

    /// The rule that it follows. A first-order optimizer is the nested method with no window, so
    /// that it shares the dropout masks, the checkpoints and the averaging over ranks.
    pub(crate) fn rule(&self) -> Rule {
        match *self {
            Self::Nested(config, _) => config.into(),
            Self::Rule(rule) => rule,
            Self::Fit(config) | Self::ThenFit(_, config) => step_by_step(config).into(),
            Self::FirstOrder(_) | Self::BurnLbfgs | Self::Own(_) => alone().into(),
        }
    }
}

/// What a `Fit` would run, without the `Fit`.
pub(crate) fn step_by_step(config: FitConfig) -> FullBatchConfig {
    FullBatchConfig::new()
        .with_method(config.method)
        .with_weight_decay(config.weight_decay.unwrap_or(0.0))
}

/// Of these matrices, in the model's order, those that Muon's authors leave to Adam: the embeddings,
/// and the output layer unless it is the only one.
pub(crate) fn outer_layers(matrices: &[String], embeddings: &[String]) -> Vec<String> {
    let is_embedding =
        |name: &String| embeddings.contains(name) || name.to_lowercase().contains("embed");
    let (mut outer, layers): (Vec<_>, Vec<_>) = matrices.iter().cloned().partition(is_embedding);
    outer.extend(layers.last().filter(|_| matrices.len() > 1).cloned());
    outer
}

/// The nested method when it leaves every step to its inner optimizer.
pub(crate) fn alone() -> NestedConfig {
    NestedConfig::new().with_window(0)
}

impl Contender {
    /// Takes a `SoapConfig`, a `FitConfig` or any [`Optimizer`].
    pub fn new(name: impl Into<String>, optimizer: impl Into<Optimizer>) -> Self {
        let optimizer = optimizer.into();
        let rate = match optimizer {
            _ if optimizer.has_line_search() => 1.0,
            Optimizer::Rule(_) => 0.1,
            _ => 0.01,
        };
        let (name, rates) = (name.into(), Vec::new());
        Self {
            name,
            optimizer,
            rate,
            rates,
            warm_up: 0.0,
            probe_period: None,
            identity: None,
            embeddings: Vec::new(),
            is_method: false,
        }
    }

    /// Takes any other config of ours, such as an `NlTgcrConfig` or an `SsBroydenConfig`.
    pub fn rule(name: impl Into<String>, rule: impl Into<Rule>) -> Self {
        match rule.into() {
            Rule::FullBatch(FullBatchConfig { method, weight_decay, .. }) => {
                let config = FitConfig::new().with_method(method).with_weight_decay(weight_decay);
                Self { is_method: true, ..Self::new(name, config) }
            }
            rule => Self::new(name, Optimizer::Rule(rule)),
        }
    }

    /// Adam with its usual constants, and no clipping.
    pub fn adam() -> Self {
        Self::new("adam", FirstOrder { update: Update::Adam(0.999), clip: None })
    }

    /// AdamW with SOAP's clipping and second-moment decay, so that those cannot decide the race.
    pub fn adamw() -> Self {
        let SoapConfig { beta_2, clip, .. } = SoapConfig::new();
        Self::new("adamw", FirstOrder { update: Update::AdamW(beta_2), clip })
    }

    /// Muon with a momentum of 0.95, and SOAP's clipping.
    pub fn muon() -> Self {
        Self::new("muon", FirstOrder { update: Update::Muon(0.95), clip: SoapConfig::new().clip })
    }

    /// `SoapConfig::new()`.
    pub fn soap() -> Self {
        Self::new("soap", SoapConfig::new())
    }

    /// The paper's nlTGCR for mini-batches.
    pub fn nltgcr() -> Self {
        Self::rule("nltgcr", NlTgcrConfig::new())
    }

    /// `FitConfig::new()`.
    pub fn fit() -> Self {
        Self::new("fit", FitConfig::new())
    }

    /// L-BFGS with a window of 100, as burn's and PyTorch's have.
    pub fn lbfgs() -> Self {
        Self::rule("lbfgs-100", LbfgsConfig::new().with_window(100))
    }

    /// Whether `Fit` steps by its own method on mini-batches, or else on a loss that it can minimise.
    pub(crate) fn runs_fit(&self, is_on_batches: bool) -> bool {
        let Optimizer::Fit(config) = self.optimizer else { return false };
        !is_on_batches || (config.method == FitConfig::new().method && !self.is_method)
    }

    /// Of the user's own optimizer, only the name can tell.
    pub(crate) fn is_adam(&self) -> bool {
        match self.optimizer {
            Optimizer::FirstOrder(own) => matches!(own.update, Update::Adam(_) | Update::AdamW(_)),
            Optimizer::Own(_) => self.name.to_lowercase().contains("adam"),
            _ => false,
        }
    }

    /// Has Muon leave these tensors to Adam. It does so by itself with the last matrix, with burn's
    /// `Embedding`, and with any name that contains "embed".
    #[must_use]
    pub fn with_embeddings(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { embeddings: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Starts tuning from this rate.
    #[must_use]
    pub fn with_rate(self, rate: f64) -> Self {
        Self { rate, ..self }
    }

    /// Runs at each of these rates on every seed, in place of tuning.
    #[must_use]
    pub fn with_rates(self, rates: impl IntoIterator<Item = f64>) -> Self {
        Self { rates: rates.into_iter().collect(), ..self }
    }

    /// Lets the rate rise from 0 over this share of the budget.
    #[must_use]
    pub fn with_warm_up(self, warm_up: f64) -> Self {
        Self { warm_up, ..self }
    }
}
