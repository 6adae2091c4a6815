//! The optimizers by their names on the command line.

use clap::{Args, ValueEnum};
use nltgcr_core::training::*;
use serde::Serialize;

use crate::cli::{count, non_negative};

/// An optimizer or a solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Choice {
    /// The library's `Fit`, with no settings.
    Fit,
    /// L-BFGS from a learned Kronecker metric, for exact gradients.
    KronLbfgs,
    /// Beale-Powell conjugate gradients with the metric of `kron-lbfgs`.
    KronBealePowell,
    /// nlTGCR with the metric of `kron-lbfgs`.
    KronNltgcr,
    /// SOAP: Adam in the eigenbasis of each tensor, for mini-batches.
    Soap,
    /// nlTGCR on mini-batches, as in its paper.
    Nltgcr,
    /// `nltgcr` without its probe.
    Normalized,
    /// Nested nlTGCR around `adam`.
    NestedAdam,
    /// Nested nlTGCR around `adam-clipped`.
    NestedAdamClipped,
    /// Nested nlTGCR around `muon`.
    NestedMuon,
    /// Adam with its usual constants.
    Adam,
    /// Adam with gradient clipping and a shorter second-moment decay.
    AdamClipped,
    /// `adam-clipped` for a third of the budget, and then `lbfgs-100`. For full batches.
    AdamLbfgs,
    /// AdamW with a weight decay of 0.01.
    Adamw,
    /// Gradient descent with momentum 0.9.
    Momentum,
    /// Muon on the hidden layers' matrices and convolutions, and Adam on the rest.
    Muon,
    /// AdaHessian.
    Adahessian,
    /// burn's own L-BFGS with a strong Wolfe search. For full batches on burn.
    BurnLbfgs,
    /// nlTGCR with its line search, for deterministic problems.
    NltgcrFull,
    /// The same, exactly as the paper has it.
    NltgcrPaper,
    /// Beale-Powell conjugate gradients.
    BealePowell,
    /// Polak-Ribière conjugate gradients.
    PolakRibiere,
    /// Fletcher-Reeves conjugate gradients.
    FletcherReeves,
    /// Truncated Newton on planar CG.
    NewtonPlanar,
    /// Truncated Newton on CG.
    NewtonCg,
    /// Truncated Newton on GMRES.
    NewtonGmres,
    /// Anderson acceleration.
    Anderson,
    /// L-BFGS, with the window of `kron-lbfgs`: 10.
    Lbfgs,
    /// L-BFGS with a window of 100.
    #[value(name = "lbfgs-100")]
    Lbfgs100,
    /// The dense self-scaled Broyden method, for up to 10,000 variables.
    Ssbroyden,
    /// Nesterov's accelerated gradient.
    Nesterov,
    /// `fit` without its Gauss-Newton finish.
    QuasiNewton,
}

#[derive(Clone, Copy, Debug, Serialize, ValueEnum)]
enum SoapFlag {
    Plain,
    Kl,
}

#[derive(Clone, Copy, Debug, Serialize, ValueEnum)]
enum UpdateFlag {
    Nonlinear,
    #[value(alias = "linearised", alias = "linear")]
    Linearized,
    Adaptive,
}

#[derive(Clone, Copy, Debug, Serialize, ValueEnum)]
enum NormalizationFlag {
    Columns,
    Global,
    None,
}

#[derive(Clone, Copy, Debug, Serialize, ValueEnum)]
enum StepRuleFlag {
    Unit,
    Newton,
}

/// Flags that override a method's defaults.
#[derive(Clone, Debug, Default, Args, Serialize)]
#[command(next_help_heading = "Method settings")]
pub struct Settings {
    /// The window of every method that has one, but for `fit`.
    #[arg(long, value_name = "M", value_parser = count(1024))]
    window: Option<usize>,
    /// The residual update of `nltgcr-full` and `nltgcr-paper`.
    #[arg(long)]
    update: Option<UpdateFlag>,
    /// What `nltgcr` and `normalized` do to the gradient.
    #[arg(long)]
    normalization: Option<NormalizationFlag>,
    /// How far `nltgcr` moves.
    #[arg(long)]
    step_rule: Option<StepRuleFlag>,
    /// Momentum before the normalisation, in `nltgcr` and `normalized`.
    #[arg(long, value_name = "DECAY")]
    momentum: Option<f64>,
    /// Steps from one probe of `nltgcr` or `adahessian`, or one curvature step of a nested method, to the next.
    #[arg(long, value_name = "STEPS", value_parser = count(1_000_000))]
    pub(crate) period: Option<usize>,
    /// The second-moment decay of `adam-clipped`, `adamw` and `soap`. The default is tuned for each experiment.
    #[arg(long, value_name = "DECAY", value_parser = decay)]
    pub(crate) beta2: Option<f64>,
    /// The momentum of `muon` and `nested-muon`. The default is tuned for each experiment.
    #[arg(long, value_name = "DECAY", value_parser = decay)]
    #[serde(skip)]
    pub(crate) muon_momentum: Option<f64>,
    /// The norm that Adam, AdamW, momentum, Muon and SOAP hold gradients to, or 0 for none
    /// [default: 1 for `adam-clipped` and `soap`, and for all on `text`].
    #[arg(long, value_name = "NORM", value_parser = non_negative)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) clip: Option<f64>,
    /// The share of the budget over which the rate rises from 0 [default: 0.05 on `text`, else 0].
    #[arg(long, value_name = "SHARE", value_parser = decay)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) warm_up: Option<f64>,
    /// The form of `soap`.
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    soap_variant: Option<SoapFlag>,
    /// The largest block of `soap`.
    #[arg(long, value_name = "ORDER", value_parser = count(4096))]
    #[serde(skip_serializing_if = "Option::is_none")]
    block: Option<usize>,
}

fn decay(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|decay| (0.0..=0.999_999).contains(decay))
        .ok_or("expected a number from 0 to 0.999999")
}

impl Settings {
    pub(crate) fn soap(&self) -> SoapConfig {
        let config = SoapConfig::new();
        let variant = match self.soap_variant {
            Some(SoapFlag::Plain) => SoapVariant::Plain,
            Some(SoapFlag::Kl) => SoapVariant::Kl,
            None => config.variant,
        };
        config.with_variant(variant).with_block(self.block.unwrap_or(config.block))
    }

    fn full(&self, mut config: NlTgcrFullConfig) -> Method {
        config.window = self.window.unwrap_or(config.window);
        config.update = match self.update {
            Some(UpdateFlag::Nonlinear) => Update::Nonlinear,
            Some(UpdateFlag::Linearized) => Update::Linearized,
            Some(UpdateFlag::Adaptive) | None => Update::Adaptive,
        };
        config.into()
    }

    pub(crate) fn nested(&self) -> NestedConfig {
        let config = NestedConfig::new();
        config
            .with_window(self.window.unwrap_or(config.window))
            .with_period(self.period.unwrap_or(config.period))
    }

    pub(crate) fn mini_batch(&self, mut config: NlTgcrConfig) -> NlTgcrConfig {
        config.window = self.window.unwrap_or(config.window);
        config.momentum = self.momentum.unwrap_or(config.momentum);
        config.probe_period = self.period.or(config.probe_period);
        config.normalization = match self.normalization {
            Some(NormalizationFlag::Columns) | None => Normalization::Columns,
            Some(NormalizationFlag::Global) => Normalization::Global,
            Some(NormalizationFlag::None) => Normalization::None,
        };
        config.step_rule = match self.step_rule {
            Some(StepRuleFlag::Unit) | None => StepRule::Unit,
            Some(StepRuleFlag::Newton) => StepRule::Newton,
        };
        config
    }
}

impl Choice {
    /// The minimisers that the deterministic experiments compare unless told otherwise.
    pub const MINIMIZERS: [Self; 11] = [
        Self::NltgcrFull,
        Self::NltgcrPaper,
        Self::BealePowell,
        Self::PolakRibiere,
        Self::FletcherReeves,
        Self::Lbfgs,
        Self::NewtonPlanar,
        Self::NewtonCg,
        Self::NewtonGmres,
        Self::Anderson,
        Self::Nesterov,
    ];

    pub(crate) fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// The choices as given, each once, or the defaults if none was.
    pub(crate) fn or_defaults(given: &[Self], defaults: &[Self]) -> Vec<Self> {
        let choices = if given.is_empty() { defaults } else { given };
        choices
            .iter()
            .enumerate()
            .filter(|&(index, choice)| !choices[..index].contains(choice))
            .map(|(_, &choice)| choice)
            .collect()
    }

    /// The deterministic method of this name, if it is one.
    pub fn method(self, settings: &Settings) -> Option<Method> {
        let window = |default| settings.window.unwrap_or(default);
        Some(match self {
            Self::Fit => FitConfig::new().method,
            Self::NltgcrFull => settings.full(NlTgcrFullConfig::new()),
            Self::NltgcrPaper => settings.full(NlTgcrFullConfig::paper()),
            Self::BealePowell => BealePowellConfig::new().into(),
            Self::PolakRibiere => NonlinearCgConfig::new().into(),
            Self::FletcherReeves => {
                NonlinearCgConfig::new().with_formula(Formula::FletcherReeves).into()
            }
            Self::NewtonPlanar => NewtonConfig::new().with_inner(InnerSolver::PlanarCg).into(),
            Self::NewtonCg => NewtonConfig::new().into(),
            Self::NewtonGmres => {
                NewtonConfig::new().with_inner(InnerSolver::Gmres(window(40))).into()
            }
            Self::Anderson => AndersonConfig::new().with_window(window(10)).into(),
            Self::Lbfgs => LbfgsConfig::new().with_window(window(10)).into(),
            Self::Lbfgs100 => LbfgsConfig::new().with_window(100).into(),
            Self::KronLbfgs => {
                let config = KronLbfgsConfig::new();
                config.with_window(window(config.window)).into()
            }
            Self::KronBealePowell => KronBealePowellConfig::new().into(),
            Self::KronNltgcr => {
                let config = KronNlTgcrConfig::new();
                config.with_window(window(config.window)).into()
            }
            Self::Ssbroyden => SsBroydenConfig::new().into(),
            Self::Nesterov => NesterovConfig::new().into(),
            _ => return None,
        })
    }
}
