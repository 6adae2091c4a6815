//! A module with its optimizer.

use std::rc::Rc;

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::{GradientsParams, LBFGS, LBFGSConfig, LineSearchFn, ModuleOptimizer};
use burn::store::ModuleRecord;
use burn::tensor::{Bytes, DType, Device, Tensor};
use nltgcr_burn::{Accumulator, Curvature, Fit, Init, InputError, Quantity, Step, Wrap};

use super::first_order;
use crate::contender::{Optimizer, alone};
use crate::error::Cause;
use crate::race::feed::{Feed, step_of};
use crate::race::record::Drawing;
use crate::race::session::{
    Allowance, Framework, Objective, Session, Setting, StepError, Training,
};
use crate::report::run::Metrics;

/// Makes an optimizer of your own for a model.
pub struct Own<'a, M>(pub(super) Rc<dyn Fn(&M) -> ModuleOptimizer + 'a>);

impl<M> Clone for Own<'_, M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

enum Stepper<'a, M> {
    Ours { optimizer: Box<nltgcr_burn::Optimizer>, can_resume: bool },
    Fit { fit: Box<Fit<'a, M>>, redraws: bool },
    Lbfgs(Box<LBFGS>),
}

struct BurnSession<'a, M, B, E> {
    feed: Rc<Feed<'a, M, B, Tensor<1>, E>>,
    model: M,
    device: Device,
    own: Vec<Own<'a, M>>,
    stepper: Stepper<'a, M>,
}

/// A session for [`race::run`](crate::race::run). The objective measures and draws the model as
/// `valid` gives it.
pub fn session<'a, M: Module + 'static, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Tensor<1>, E>,
    model: M,
    device: &Device,
) -> Session<'a, E> {
    session_with(objective, model, device, Vec::new())
}

pub(super) fn session_with<'a, M: Module + 'static, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Tensor<1>, E>,
    model: M,
    device: &Device,
    own: Vec<Own<'a, M>>,
) -> Session<'a, E> {
    let (feed, device) = (Feed::new(objective), device.clone());
    Session(Box::new(BurnSession { feed, model, device, own, stepper: lbfgs() }))
}

/// No tolerances, so that it spends its whole budget.
fn lbfgs<'a, M>() -> Stepper<'a, M> {
    let config = LBFGSConfig::new().with_tolerance_grad(0.0).with_tolerance_change(0.0);
    Stepper::Lbfgs(Box::new(config.with_line_search_fn(LineSearchFn::StrongWolfe).init()))
}

impl<'a, M: Module + 'static, B: 'a, E: 'a> Training<E> for BurnSession<'a, M, B, E> {
    fn framework(&self) -> Framework {
        Framework::Burn
    }

    fn equip(&mut self, optimizer: Optimizer, setting: &Setting) -> Result<(), InputError> {
        self.device.seed(setting.seed);
        let (model, peers) = (&self.model, setting.peers.iter().cloned());
        let ours = |optimizer, can_resume| {
            let optimizer =
                Box::new(peers.clone().fold(optimizer, nltgcr_burn::Optimizer::with_peers));
            Stepper::Ours { optimizer, can_resume }
        };
        // burn restores its own optimizers in f32, so such a run in f64 starts again instead.
        let around =
            |config: nltgcr_burn::NestedConfig, inner| ours(config.wrap(inner), is_f32(model));
        self.stepper = match optimizer {
            Optimizer::FirstOrder(own) | Optimizer::ThenFit(own, _) => {
                around(alone(), first_order::init(own, model)?)
            }
            Optimizer::Nested(config, own) => around(config, first_order::init(own, model)?),
            Optimizer::Own(place) => around(alone(), self.own[place].0(model)),
            Optimizer::Rule(rule) => ours(rule.init(), true),
            Optimizer::BurnLbfgs => lbfgs(),
            Optimizer::Fit(config) => {
                let mut fit = Fit::new(config.with_budget(setting.evaluations));
                if let Some(period) = setting.redraw {
                    let feed = self.feed.clone();
                    fit = fit.redraw(period, move |_, generator| feed.select_by(generator));
                }
                let fit = Box::new(peers.clone().fold(fit, Fit::with_peers));
                Stepper::Fit { fit, redraws: setting.redraw.is_some() }
            }
        };
        Ok(())
    }

    fn step(
        &mut self,
        rate: f64,
        batch: usize,
        allowance: &mut Allowance,
    ) -> Result<Step, StepError<E>> {
        let (feed, model) = (&self.feed, &mut self.model);
        if !matches!(self.stepper, Stepper::Fit { redraws: true, .. }) {
            feed.select(batch);
        }
        let mut add = |model: &M, sum: &mut Accumulator<M>| {
            feed.loss(model, allowance).map(|(loss, samples)| sum.add(loss, samples))
        };
        match &mut self.stepper {
            Stepper::Ours { optimizer, .. } => optimizer.step_accumulating(rate, model, add),
            Stepper::Fit { fit, .. } => step_of(
                fit.report(),
                fit.step_accumulating(model, |model, (), sum| add(model, sum)),
            ),
            Stepper::Lbfgs(lbfgs) => step_lbfgs(lbfgs, rate, model, feed, allowance),
        }
    }

    fn first_loss(&self) -> Result<f64, E> {
        Ok(self.feed.first_loss(&self.model)?.into_data().iter::<f64>().sum())
    }

    fn measure(&self, is_last: bool) -> Result<Metrics, E> {
        (self.feed.objective.measure)(&self.model.valid(), is_last)
    }

    fn drawing(&self) -> Drawing {
        (self.feed.objective.draw)(&self.model.valid())
    }

    fn save(&self) -> Result<Option<[Vec<u8>; 2]>, Cause> {
        let mut state = Vec::new();
        let model = match &self.stepper {
            Stepper::Ours { optimizer, can_resume: true } => {
                optimizer.save_to(&mut state, &self.model)?;
                self.model.clone().into_record().into_bytes()?.to_vec()
            }
            // It holds the weights itself.
            Stepper::Fit { fit, .. } => {
                fit.save_to(&mut state, &self.model).map(|()| Vec::new())?
            }
            Stepper::Ours { .. } | Stepper::Lbfgs(_) => return Ok(None),
        };
        Ok(Some([model, state]))
    }

    fn load(&mut self, model: &[u8], state: &[u8]) -> Result<(), Cause> {
        match &mut self.stepper {
            Stepper::Ours { optimizer, .. } => {
                let record = ModuleRecord::from_bytes(Bytes::from_bytes_vec(model.to_vec()))?;
                self.model = self.model.clone().try_load_record(record)?;
                Ok(optimizer.load_from(state, &self.model)?)
            }
            Stepper::Fit { fit, .. } => Ok(fit.load_from(state, &mut self.model)?),
            Stepper::Lbfgs(_) => Err("burn's L-BFGS cannot be resumed".into()),
        }
    }
}

/// Its closure cannot fail. After a failure it gets a flat loss until its step is over,
/// and that step is dropped.
fn step_lbfgs<M: Module, B, E>(
    lbfgs: &mut LBFGS,
    rate: f64,
    model: &mut M,
    feed: &Feed<M, B, Tensor<1>, E>,
    allowance: &mut Allowance,
) -> Result<Step, StepError<E>> {
    let mut failure = None;
    let (next, loss) = lbfgs.step(rate, model.clone(), |model| {
        let loss = match failure {
            None => feed.loss(&model, allowance).map_err(|halt| failure = Some(halt)).ok(),
            Some(_) => None,
        };
        let loss = loss.map_or_else(|| flat_loss(&model), |(loss, _)| loss);
        (
            loss.clone().into_data().iter::<f64>().sum(),
            GradientsParams::from_grads(loss.backward(), &model),
        )
    });
    if let Some(halt) = failure {
        return Err(StepError::Closure(halt));
    }
    *model = next;
    if loss.is_finite() {
        Ok(Step::new(loss, Curvature::Kept))
    } else {
        Err(StepError::NonFinite(Quantity::Loss))
    }
}

/// The sum of each parameter's entries.
#[derive(Default)]
struct Sums(Vec<Tensor<1>>);

impl ModuleVisitor for Sums {
    fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
        self.0.push(parameter.val().sum());
    }
}

fn sums<M: Module>(model: &M) -> Vec<Tensor<1>> {
    let mut sums = Sums::default();
    model.visit(&mut sums);
    sums.0
}

/// A loss of 0 that gives every parameter a gradient of 0.
fn flat_loss<M: Module>(model: &M) -> Tensor<1> {
    Tensor::cat(sums(model), 0).sum() * 0.0
}

fn is_f32<M: Module>(model: &M) -> bool {
    sums(model).iter().all(|sum| sum.dtype() == DType::F32)
}
