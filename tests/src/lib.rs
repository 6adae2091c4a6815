//! One small model in every framework, behind one interface, for the tests that span the crates.
//!
//! The model is `y = tanh(x W' + b) T F T`, where T is tied, F is frozen, and one more parameter
//! is never used. A BatchNorm before it and a dropout after the tanh are optional.

mod on_burn;
mod on_slices;
mod on_tch;
mod support;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::training::*;
pub use support::{alone, numbers};

/// Seeds libtorch. `NLTGCR_TEST_SEED` moves every seed, to find a test that passes by luck.
pub fn seed_tch(seed: i64) {
    let shift = std::env::var("NLTGCR_TEST_SEED").map_or(0, |shift| shift.parse::<i64>().unwrap());
    tch::manual_seed(seed + 1_000 * shift);
}

/// The rows of the batch.
pub const SAMPLES: usize = 8;
const INPUTS: usize = 4;

/// Where the model runs.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Adapter {
    Slices,
    Flex,
    Ndarray,
    Tch,
    TchExact,
    Wgpu,
}

/// The adapters that every machine has.
pub const ADAPTERS: [Adapter; 4] =
    [Adapter::Flex, Adapter::Ndarray, Adapter::Tch, Adapter::TchExact];

/// How to build the model and its optimizer.
#[derive(Clone, Debug)]
pub struct Recipe {
    /// The hidden width.
    pub width: usize,
    /// f64, and not f32.
    pub double: bool,
    /// BatchNorm and dropout.
    pub stateful: bool,
    /// The share that the dropout drops.
    pub dropout: f64,
    /// Store W transposed, so that neither it nor its gradient is contiguous.
    pub strided: bool,
    /// The nested method wraps gradient descent, and not Adam.
    pub plain_inner: bool,
    /// The nested method wraps SOAP with these settings.
    pub soap: Option<SoapConfig>,
    /// The other ranks.
    pub peers: Option<Arc<dyn Peers>>,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            width: 3,
            double: false,
            stateful: false,
            dropout: 0.25,
            strided: false,
            plain_inner: false,
            soap: None,
            peers: None,
        }
    }
}

impl Recipe {
    /// SOAP's settings and the ranks, if it runs on several with no nested step.
    fn data_parallel_soap(&self, nested: NestedConfig) -> Option<(SoapConfig, Arc<dyn Peers>)> {
        self.soap.zip(self.peers.clone()).filter(|_| nested.window == 0)
    }

    /// BatchNorm, and dropout unless the rule was promised a fixed loss.
    pub fn stateful(rule: Rule) -> Self {
        let recipe = Self { stateful: true, ..Self::default() };
        if has_fixed_loss(rule) { Self { dropout: 0.0, ..recipe } } else { recipe }
    }
}

/// SOAP alone, and inside the nested method. Its blocks are short and its period too, so that a few
/// steps of a small model reach all of it.
pub fn soaps(recipe: &Recipe) -> Vec<(Rule, Recipe)> {
    let soap = SoapConfig::new().with_block(2).with_period(3).with_clip(None);
    let alone = NestedConfig::new().with_window(0);
    let pairs = [
        (alone, soap.with_variant(SoapVariant::Plain)),
        (alone, soap.with_variant(SoapVariant::Kl).with_weight_decay(0.1)),
        (NestedConfig::new().with_period(2), soap),
    ];
    pairs.map(|(rule, soap)| (rule.into(), Recipe { soap: Some(soap), ..recipe.clone() })).into()
}

/// Whether the rule carries its gradient from one step to the next.
pub fn has_fixed_loss(rule: Rule) -> bool {
    matches!(rule, Rule::FullBatch(config) if config.fixed_loss)
}

/// What goes wrong in one call of the closure.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Fault {
    None,
    Error,
    Panic,
    NanLoss,
    NanGradient,
}

/// The result of a step.
pub type Stepped = Result<Step, Error<&'static str>>;
/// Every variable by name, BatchNorm's running mean included.
pub type Values = BTreeMap<&'static str, Vec<f64>>;

/// A model with its optimizer.
pub trait Subject {
    /// Steps on these ranges of the batch as micro-batches. `fault` is asked at each call.
    fn step_with(
        &mut self,
        parts: &[std::ops::Range<usize>],
        fault: &mut dyn FnMut() -> Fault,
    ) -> Stepped;

    /// The variables.
    fn values(&self) -> Values;

    /// The dropout masks drawn since the last call.
    fn masks(&mut self) -> Vec<Vec<f64>>;

    /// Writes `model` and `optimizer` into a folder.
    fn save(&self, folder: &Path) -> Result<(), CheckpointError>;

    /// Reads the model.
    fn load_model(&mut self, folder: &Path);

    /// Reads the optimizer.
    fn load_optimizer(&mut self, folder: &Path) -> Result<(), CheckpointError>;

    /// Steps on the whole batch, and returns the last report.
    fn train(&mut self, steps: usize) -> Step {
        let whole = 0..SAMPLES;
        (0..steps)
            .map(|_| self.step_with(std::slice::from_ref(&whole), &mut || Fault::None).unwrap())
            .reduce(|_, last| last)
            .unwrap()
    }
}

/// Builds a subject. It seeds the framework, so equal calls give equal runs.
pub fn subject(adapter: Adapter, rule: Rule, recipe: &Recipe) -> Box<dyn Subject> {
    use burn::tensor::Device;
    let rate = match rule {
        Rule::FullBatch(_) => 1.0,
        Rule::NlTgcr(_) => 0.1,
        Rule::AdaHessian(_) => 0.3,
        _ => 0.03,
    };
    match adapter {
        Adapter::Slices => on_slices::subject(rule, rate, recipe),
        Adapter::Flex => on_burn::subject(Device::flex(), rule, rate, recipe),
        #[allow(deprecated)]
        Adapter::Ndarray => on_burn::subject(Device::ndarray(), rule, rate, recipe),
        Adapter::Tch | Adapter::TchExact => {
            on_tch::subject(adapter == Adapter::TchExact, rule, rate, recipe)
        }
        #[cfg(feature = "wgpu")]
        Adapter::Wgpu => {
            on_burn::subject(Device::wgpu(burn::tensor::DeviceKind::Cpu), rule, rate, recipe)
        }
        #[cfg(not(feature = "wgpu"))]
        Adapter::Wgpu => panic!("build with --features wgpu"),
    }
}

/// Every optimizer.
pub fn rules() -> Vec<Rule> {
    let fixed =
        |method: Method| FullBatchConfig::new().with_method(method).with_fixed_loss(true).into();
    // Short blocks and an early refresh, so that a few steps of a small model reach all of it.
    let metric = MetricConfig::new().with_block(2).with_period(2);
    vec![
        NlTgcrConfig::new().with_window(3).with_weight_decay(0.01).into(),
        NlTgcrConfig::new()
            .with_momentum(0.5)
            .with_probe_period(2)
            .with_normalization(Normalization::Global)
            .into(),
        NlTgcrConfig::normalized().into(),
        NestedConfig::new().with_period(2).into(),
        AdaHessianConfig::new().into(),
        NlTgcrFullConfig::new().with_window(3).into(),
        NlTgcrFullConfig::paper().into(),
        BealePowellConfig::new().into(),
        NonlinearCgConfig::new().into(),
        LbfgsConfig::new().with_window(3).into(),
        AndersonConfig::new().with_window(3).into(),
        NesterovConfig::new().into(),
        NewtonConfig::new().with_inner_steps(5).into(),
        NewtonConfig::new().with_inner_steps(5).with_inner(InnerSolver::PlanarCg).into(),
        NewtonConfig::new().with_inner(InnerSolver::Gmres(3)).into(),
        fixed(NlTgcrFullConfig::new().into()),
        fixed(BealePowellConfig::new().into()),
        KronLbfgsConfig::new().with_window(3).with_metric(metric).into(),
        KronBealePowellConfig::new().with_metric(metric).into(),
        KronNlTgcrConfig::new().with_metric(metric).into(),
        SsBroydenConfig::new().into(),
        fixed(KronLbfgsConfig::new().into()),
        fixed(KronLbfgsConfig::adaptive().into()),
    ]
}

/// The largest difference between the trained weights of two subjects.
pub fn gap(left: &Values, right: &Values) -> f64 {
    let pairs =
        ["weight", "bias", "tied"].into_iter().flat_map(|name| left[name].iter().zip(&right[name]));
    pairs.map(|(left, right)| (left - right).abs()).max_by(f64::total_cmp).unwrap()
}

/// The first values of W, b, T and F, then the inputs and the targets. Each input has mean 2.
fn constants(width: usize) -> [Vec<f64>; 6] {
    let half =
        numbers(4, SAMPLES * INPUTS / 2).into_iter().map(|number| (number * 64.0).round() / 32.0);
    let inputs =
        half.clone().chain(half.map(|number| -number)).map(|number| 2.0 + number).collect();
    let small = numbers(0, width * INPUTS).into_iter().map(|number| number / 4.0).collect();
    [
        small,
        numbers(1, width),
        numbers(2, width * width),
        numbers(3, width),
        inputs,
        numbers(5, SAMPLES * width),
    ]
}

/// Compiles and runs the code in the manual.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident: $path:literal),*) => {$(
            #[doc = include_str!(concat!("../../", $path))]
            struct $name;
        )*};
    }

    pages!(Readme: "README.md", Burn: "docs/burn.md", Tch: "docs/tch.md", Functions: "docs/functions.md", Fitting: "docs/fitting.md", MiniBatches: "docs/mini-batches.md", ExactGradients: "docs/exact-gradients.md", Equations: "docs/equations.md", Checkpoints: "docs/checkpoints.md", Tutorial: "docs/tutorial.md");
    #[cfg(feature = "mpi")]
    pages!(Distributed: "docs/distributed.md");
}
