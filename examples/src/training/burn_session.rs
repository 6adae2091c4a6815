//! A task on burn.

use anyhow::{Result, bail};
use burn::grad_clipping::GradientClippingConfig;
use burn::module::{Module, ModuleVisitor, Param, ParamGroup};
use burn::optim::momentum::MomentumConfig;
use burn::optim::{
    AdamConfig, AdamWConfig, AdjustLrFn, GradientsParams, LBFGS, LBFGSConfig, LineSearchFn,
    ModuleOptimizer, Muon, MuonConfig, MuonState, SgdConfig,
};
use burn::store::ModuleRecord;
use burn::tensor::{Bytes, Device, Tensor};
use nltgcr_burn::{Curvature, Error, Init, InitSoap, Optimizer, Quantity, Step, Wrap};

use super::{Allowance, BudgetSpent, Session, Start};
use crate::cli::{Backend, Choice, Precision};
use crate::optimizers::Inner;
use crate::output::Metrics;

/// One seed's data, and how to train and judge a model on it.
pub trait BurnTask: 'static {
    type Model: Module;
    type Batch;

    /// This rank's part of the batch of this number, and its count of samples.
    fn batch(&self, number: usize) -> (Self::Batch, usize);

    fn loss(&self, model: &Self::Model, batch: &Self::Batch) -> Tensor<1>;

    /// The model is in evaluation mode.
    fn measure(&self, model: &Self::Model, is_last: bool) -> Metrics;

    fn drawing(&self, _model: &Self::Model) -> Vec<(f64, f64)> {
        Vec::new()
    }
}

/// The device, without autodiff.
pub fn device(backend: Backend) -> Result<Device> {
    match backend {
        Backend::Flex => Ok(Device::flex()),
        #[allow(deprecated, reason = "it is supported for as long as burn has it")]
        Backend::Ndarray => Ok(Device::ndarray()),
        #[cfg(feature = "wgpu")]
        Backend::Wgpu => Ok(Device::wgpu(burn::tensor::DeviceKind::DefaultDevice)),
        #[cfg(not(feature = "wgpu"))]
        Backend::Wgpu => bail!("--backend wgpu needs a build with `--features wgpu`"),
        Backend::Tch if cfg!(feature = "tch") => {
            bail!("this experiment runs on burn; tch runs `spiral`, `surface` and `cifar10`")
        }
        Backend::Tch => bail!("--backend tch needs a build with `--features tch`, and libtorch"),
    }
}

pub fn scalar(tensor: Tensor<1>) -> f64 {
    tensor.into_data().iter::<f64>().sum()
}

enum Stepper {
    Ours(Box<Optimizer>),
    Lbfgs(Box<LBFGS>),
}

struct BurnSession<T: BurnTask> {
    task: T,
    model: T::Model,
    stepper: Stepper,
    /// burn restores its own optimizers in f32, so such a run in f64 starts again instead.
    can_resume: bool,
}

pub fn open<T: BurnTask>(
    task: T,
    model: T::Model,
    device: &Device,
    start: &Start,
) -> Result<Box<dyn Session>> {
    device.seed(start.seed);
    let stepper = if start.choice == Choice::BurnLbfgs {
        // No tolerances, so that it spends its whole budget.
        let config = LBFGSConfig::new().with_tolerance_grad(0.0).with_tolerance_change(0.0);
        Stepper::Lbfgs(Box::new(config.with_line_search_fn(LineSearchFn::StrongWolfe).init()))
    } else {
        let optimizer = match start.choice.inner() {
            Some(kind) => start.choice.nested(start.settings).wrap(inner(kind, &model, start)?),
            None => start.rule().init(),
        };
        Stepper::Ours(Box::new(
            start.ranks.peers.iter().cloned().fold(optimizer, Optimizer::with_peers),
        ))
    };
    let can_resume = start.choice.inner().is_none() || start.protocol.precision == Precision::F32;
    Ok(Box::new(BurnSession { task, model, stepper, can_resume }))
}

fn inner<M: Module>(kind: Inner, model: &M, start: &Start) -> Result<ModuleOptimizer> {
    // burn's default epsilon of 1e-5 would hold Adam back on small gradients.
    let adam = AdamConfig::new().with_epsilon(1e-8);
    let clipping = start.clip().map(|norm| GradientClippingConfig::Norm(norm as f32).init());
    let optimizer = match kind {
        Inner::Soap => return Ok(start.soap().init()?),
        Inner::Adam => adam.init(),
        Inner::AdamClipped => adam.with_beta_2(start.beta2() as f32).init(),
        Inner::AdamW => {
            let adamw = AdamWConfig::new().with_epsilon(1e-8).with_weight_decay(0.01);
            adamw.with_beta_2(start.beta2() as f32).init()
        }
        Inner::Momentum => {
            SgdConfig::new().with_momentum(Some(MomentumConfig::new().with_dampening(0.0))).init()
        }
        Inner::Muon => {
            let mut matrices = Matrices::default();
            model.visit(&mut matrices);
            let momentum = MomentumConfig::new().with_momentum(start.muon_momentum());
            let muon = MuonConfig::new()
                .with_momentum(momentum.with_dampening(0.0).with_nesterov(true))
                .with_adjust_lr_fn(AdjustLrFn::MatchRmsAdamW)
                .build();
            let group = ParamGroup::from_paths(matrices.found);
            adam.init().with_group(group, FlatMuon(muon), clipping.clone())
        }
    };
    Ok(clipping.into_iter().fold(optimizer, ModuleOptimizer::with_grad_clipping))
}

/// Collects paths and not ids, because loading a model replaces its ids.
#[derive(Default)]
struct Matrices {
    path: Vec<String>,
    found: Vec<String>,
}

impl ModuleVisitor for Matrices {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.to_owned());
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

impl<T: BurnTask> Session for BurnSession<T> {
    fn step(
        &mut self,
        rate: f64,
        number: usize,
        allowance: &mut Allowance,
    ) -> Result<Step, Error<BudgetSpent>> {
        let (task, (batch, samples)) = (&self.task, self.task.batch(number));
        let lbfgs = match &mut self.stepper {
            Stepper::Lbfgs(lbfgs) => lbfgs,
            Stepper::Ours(optimizer) => {
                return optimizer.step_accumulating(rate, &mut self.model, |model, sum| {
                    allowance.spend()?;
                    sum.add(task.loss(model, &batch), samples);
                    Ok(())
                });
            }
        };
        // Its closure cannot fail, so a step that overruns the budget is dropped afterwards.
        let mut spent = Ok(());
        let (model, loss) = lbfgs.step(rate, self.model.clone(), |model| {
            spent = allowance.spend();
            let loss = task.loss(&model, &batch);
            (scalar(loss.clone()), GradientsParams::from_grads(loss.backward(), &model))
        });
        spent.map_err(Error::Closure)?;
        self.model = model;
        if loss.is_finite() {
            Ok(Step::new(loss, Curvature::Kept))
        } else {
            Err(Error::NonFinite(Quantity::Loss))
        }
    }

    fn measure(&self, is_last: bool) -> Metrics {
        self.task.measure(&self.model.valid(), is_last)
    }

    fn drawing(&self) -> Vec<(f64, f64)> {
        self.task.drawing(&self.model.valid())
    }

    fn save(&self) -> Result<Option<[Vec<u8>; 2]>> {
        let (Stepper::Ours(optimizer), true) = (&self.stepper, self.can_resume) else {
            return Ok(None);
        };
        let mut state = Vec::new();
        optimizer.save_to(&mut state, &self.model)?;
        Ok(Some([self.model.clone().into_record().into_bytes()?.to_vec(), state]))
    }

    fn load(&mut self, model: &[u8], state: &[u8]) -> Result<()> {
        let Stepper::Ours(optimizer) = &mut self.stepper else {
            bail!("burn's L-BFGS cannot be resumed")
        };
        self.model = self
            .model
            .clone()
            .try_load_record(ModuleRecord::from_bytes(Bytes::from_bytes_vec(model.to_vec()))?)?;
        Ok(optimizer.load_from(state, &self.model)?)
    }
}
