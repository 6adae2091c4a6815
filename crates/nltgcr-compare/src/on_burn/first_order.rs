//! The first-order optimizers, which but for SOAP are burn's own.

use burn::grad_clipping::{GradientClipping, GradientClippingConfig};
use burn::module::{Module, ModuleVisitor, Param, ParamGroup};
use burn::optim::momentum::MomentumConfig;
use burn::optim::{
    AdamConfig, AdamWConfig, AdjustLrFn, ModuleOptimizer, Muon, MuonConfig, MuonState, SgdConfig,
};
use burn::tensor::{Device, Tensor};
use nltgcr_burn::{InitSoap, InputError};

use crate::contender::{FirstOrder, Update, outer_layers};

/// burn's default of 1e-5 would hold Adam back on small gradients.
const EPSILON: f32 = 1e-8;

pub fn init<M: Module>(
    FirstOrder { update, clip }: FirstOrder,
    model: &M,
    embeddings: Option<&[String]>,
) -> Result<ModuleOptimizer, InputError> {
    let optimizer = match update {
        Update::Soap(config) => return config.with_clip(clip).init(),
        Update::Muon(momentum) => return Ok(muon_on(matrices(model, embeddings), momentum, clip)),
        Update::Adam(beta_2) => {
            AdamConfig::new().with_epsilon(EPSILON).with_beta_2(beta_2 as f32).init()
        }
        Update::AdamW(beta_2) => {
            let adamw = AdamWConfig::new().with_epsilon(EPSILON).with_weight_decay(0.01);
            adamw.with_beta_2(beta_2 as f32).init()
        }
        Update::Momentum => {
            SgdConfig::new().with_momentum(Some(MomentumConfig::new().with_dampening(0.0))).init()
        }
    };
    Ok(clipping(clip).into_iter().fold(optimizer, ModuleOptimizer::with_grad_clipping))
}

fn clipping(norm: Option<f64>) -> Option<GradientClipping> {
    norm.map(|norm| GradientClippingConfig::Norm(norm as f32).init())
}

/// burn's Muon as its authors use it, at AdamW's scale, with Adam on vectors, embeddings and the
/// model's last matrix. `embeddings` has the paths of any that are not an `Embedding`. Each tensor's
/// gradient is held to the norm `clip`.
pub fn muon_on_hidden_layers<M: Module>(
    model: &M,
    momentum: f64,
    clip: Option<f64>,
    embeddings: &[&str],
) -> ModuleOptimizer {
    let embeddings: Vec<_> = embeddings.iter().map(ToString::to_string).collect();
    muon_on(matrices(model, Some(&embeddings)), momentum, clip)
}

/// [`muon_on_hidden_layers`], but on every matrix and convolution.
pub fn muon<M: Module>(model: &M, momentum: f64, clip: Option<f64>) -> ModuleOptimizer {
    muon_on(matrices(model, None), momentum, clip)
}

/// Their paths. If the embeddings are given, only the hidden layers'.
fn matrices(model: &impl Module, embeddings: Option<&[String]>) -> Vec<String> {
    let mut matrices = Matrices::default();
    model.visit(&mut matrices);
    let outer = embeddings
        .map(|named| outer_layers(&matrices.found, &[named, &matrices.embeddings].concat()));
    matrices.found.retain(|path| outer.as_ref().is_none_or(|outer| !outer.contains(path)));
    matrices.found
}

fn muon_on(paths: Vec<String>, momentum: f64, clip: Option<f64>) -> ModuleOptimizer {
    let momentum = MomentumConfig::new().with_momentum(momentum);
    let muon = MuonConfig::new()
        .with_momentum(momentum.with_dampening(0.0).with_nesterov(true))
        .with_adjust_lr_fn(AdjustLrFn::MatchRmsAdamW)
        .build();
    let adam = AdamConfig::new().with_epsilon(EPSILON).init();
    let both = adam.with_group(ParamGroup::from_paths(paths), FlatMuon(muon), clipping(clip));
    clipping(clip).into_iter().fold(both, ModuleOptimizer::with_grad_clipping)
}

/// Collects paths and not ids, because loading a model replaces its ids.
#[derive(Default)]
struct Matrices {
    path: Vec<String>,
    found: Vec<String>,
    embeddings: Vec<String>,
}

impl ModuleVisitor for Matrices {
    fn enter_module(&mut self, name: &str, container: &str) {
        self.path.push(name.to_owned());
        self.embeddings.extend((container == "Struct:Embedding").then(|| self.path.join(".")));
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, _: &Param<Tensor<D>>) {
        self.found.extend((D >= 2).then(|| self.path.join(".")));
    }
}

/// burn's Muon, which takes only matrices, with each convolution flattened to one.
#[derive(Clone)]
struct FlatMuon(Muon);

impl burn::optim::Optimizer for FlatMuon {
    type State<const D: usize> = MuonState<2>;

    fn step<const D: usize>(
        &self,
        rate: f64,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<MuonState<2>>,
    ) -> (Tensor<D>, Option<MuonState<2>>) {
        let shape = tensor.shape();
        let flat = [shape[0], shape.num_elements() / shape[0]];
        let (tensor, state) =
            self.0.step(rate, tensor.reshape(flat), gradient.reshape(flat), state);
        (tensor.reshape(shape), state)
    }

    fn to_device<const D: usize>(state: MuonState<2>, device: &Device) -> MuonState<2> {
        Muon::to_device(state, device)
    }
}
