//! burn's own L-BFGS. It takes the module and a closure of its own kind, so no `Fit` can drive it.

use std::time::{Duration, Instant};

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::{GradientsParams, LBFGS, LBFGSConfig, LineSearchFn};
use burn::tensor::Tensor;
use nltgcr_burn::{Curvature, Error, Quantity, Step};

use crate::race::session::{Setting, Turn};

pub struct Lbfgs {
    optimizer: LBFGS,
    rate: f64,
    evaluations_left: usize,
    time_left: Duration,
}

impl Lbfgs {
    /// No tolerances, so that it spends its whole budget.
    pub fn new(setting: &Setting) -> Self {
        let config = LBFGSConfig::new().with_tolerance_grad(0.0).with_tolerance_change(0.0);
        Self {
            optimizer: config.with_line_search_fn(LineSearchFn::StrongWolfe).init(),
            rate: (setting.schedule)(0.0),
            evaluations_left: setting.evaluations,
            time_left: setting.time_limit.unwrap_or(Duration::MAX),
        }
    }

    /// Its closure cannot fail. After a failure, or at the end of the budget, it gets a flat loss
    /// until its step is over, and that step is dropped.
    pub fn step<M: Module, E>(
        &mut self,
        model: &mut M,
        loss: impl Fn(&M) -> Result<Tensor<1>, E>,
    ) -> Turn<E> {
        let (clock, mut evaluations, mut halt) = (Instant::now(), 0, None);
        let (next, value) = self.optimizer.step(self.rate, model.clone(), |model| {
            if evaluations == self.evaluations_left {
                halt.get_or_insert(Ok(None));
            }
            let own = halt.is_none().then(|| loss(&model)).inspect(|_| evaluations += 1);
            let own = own
                .and_then(|own| own.map_err(|error| halt = Some(Err(Error::Closure(error)))).ok());
            let own = own.unwrap_or_else(|| flat_loss(&model));
            (
                own.clone().into_data().iter::<f64>().sum(),
                GradientsParams::from_grads(own.backward(), &model),
            )
        });
        self.evaluations_left -= evaluations;
        self.time_left = self.time_left.saturating_sub(clock.elapsed());
        let step = halt.unwrap_or_else(|| {
            *model = next;
            let step = value.is_finite().then(|| Some(Step::new(value, Curvature::Kept)));
            step.ok_or(Error::NonFinite(Quantity::Loss))
        });
        Turn { evaluations, step, is_over: self.evaluations_left == 0 || self.time_left.is_zero() }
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

pub fn sums<M: Module>(model: &M) -> Vec<Tensor<1>> {
    let mut sums = Sums::default();
    model.visit(&mut sums);
    sums.0
}

/// A loss of 0 that gives every parameter a gradient of 0.
fn flat_loss<M: Module>(model: &M) -> Tensor<1> {
    Tensor::cat(sums(model), 0).sum() * 0.0
}
