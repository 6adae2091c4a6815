//! A model and its store, with an optimizer.

use std::rc::Rc;

use nltgcr_tch::{
    Accumulator, AdamW, Clipped, Fit, Init, InnerOptimizer, InputError, Momentum, Muon,
    NestedConfig, Rule, Soap, Step, Wrap,
};
use tch::Tensor;
use tch::nn::VarStore;

use crate::contender::{FirstOrder, Optimizer, Update, alone};
use crate::error::Cause;
use crate::race::feed::{Feed, step_of};
use crate::race::record::Drawing;
use crate::race::session::{
    Allowance, Framework, Objective, Session, Setting, StepError, Training,
};
use crate::report::run::Metrics;

type Made = Result<nltgcr_tch::Optimizer, InputError>;

/// Makes an optimizer of your own for a store.
#[derive(Clone)]
pub struct Own<'a>(pub(super) Rc<dyn Fn(&VarStore) -> Made + 'a>);

enum Stepper<'a> {
    Ours { optimizer: Box<nltgcr_tch::Optimizer>, can_resume: bool },
    Fit { fit: Box<Fit<'a>>, redraws: bool },
}

struct TchSession<'a, M, B, E> {
    feed: Rc<Feed<'a, M, B, Tensor, E>>,
    model: M,
    store: VarStore,
    own: Vec<Own<'a>>,
    stepper: Stepper<'a>,
}

/// A session for [`race::run`](crate::race::run), on a model whose variables are in this store. The
/// objective measures and draws under `no_grad`.
pub fn session<'a, M: 'a, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Tensor, E>,
    model: M,
    store: VarStore,
) -> Session<'a, E> {
    session_with(objective, model, store, Vec::new())
}

pub(super) fn session_with<'a, M: 'a, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Tensor, E>,
    model: M,
    store: VarStore,
    own: Vec<Own<'a>>,
) -> Session<'a, E> {
    let stepper = Stepper::Ours { optimizer: Box::new(alone().init(&store)), can_resume: false };
    Session(Box::new(TchSession { feed: Feed::new(objective), model, store, own, stepper }))
}

/// The first-order optimizers are the adapter's, because tch cannot save its own.
fn around(config: NestedConfig, FirstOrder { update, clip }: FirstOrder, store: &VarStore) -> Made {
    fn wrap(
        inner: impl InnerOptimizer + 'static,
        (config, clip, store): (NestedConfig, Option<f64>, &VarStore),
    ) -> Made {
        Ok(match clip {
            Some(norm) => config.wrap(store, Clipped::new(inner, norm)),
            None => config.wrap(store, inner),
        })
    }
    let rest = (config, clip, store);
    match update {
        Update::Adam(beta_2) => wrap(AdamW::new().with_weight_decay(0.0).with_beta_2(beta_2), rest),
        Update::AdamW(beta_2) => wrap(AdamW::new().with_beta_2(beta_2), rest),
        Update::Momentum => wrap(Momentum::new(0.9), rest),
        Update::Muon(momentum) => {
            wrap(Muon::new().with_momentum(momentum).with_weight_decay(0.0), rest)
        }
        Update::Soap(config) => wrap(Soap::new(config.with_clip(None))?, rest),
    }
}

impl<'a, M: 'a, B: 'a, E: 'a> Training<E> for TchSession<'a, M, B, E> {
    fn framework(&self) -> Framework {
        Framework::Tch
    }

    fn equip(&mut self, optimizer: Optimizer, setting: &Setting) -> Result<(), InputError> {
        tch::manual_seed(setting.seed as i64);
        let (store, peers) = (&self.store, setting.peers.iter().cloned());
        let ours = match optimizer {
            Optimizer::FirstOrder(own) | Optimizer::ThenFit(own, _) => around(alone(), own, store)?,
            Optimizer::Nested(config, own) => around(config, own, store)?,
            Optimizer::Own(place) => self.own[place].0(store)?,
            // AdaHessian is defined with exact products.
            Optimizer::Rule(rule) => {
                rule.init(store).with_exact_products(matches!(rule, Rule::AdaHessian(_)))
            }
            Optimizer::BurnLbfgs => {
                return Err(InputError::unsuited(
                    "it",
                    "a module, since it runs on burn only; on tch, use lbfgs-100",
                ));
            }
            Optimizer::Fit(config) => {
                let mut fit = Fit::new(config.with_budget(setting.evaluations));
                if let Some(period) = setting.redraw {
                    let feed = self.feed.clone();
                    fit = fit.redraw(period, move |generator| feed.select_by(generator));
                }
                let fit = Box::new(peers.fold(fit, Fit::with_peers));
                self.stepper = Stepper::Fit { fit, redraws: setting.redraw.is_some() };
                return Ok(());
            }
        };
        let can_resume = !matches!(optimizer, Optimizer::Own(_));
        let optimizer = Box::new(peers.fold(ours, nltgcr_tch::Optimizer::with_peers));
        self.stepper = Stepper::Ours { optimizer, can_resume };
        Ok(())
    }

    fn step(
        &mut self,
        rate: f64,
        batch: usize,
        allowance: &mut Allowance,
    ) -> Result<Step, StepError<E>> {
        if !matches!(self.stepper, Stepper::Fit { redraws: true, .. }) {
            self.feed.select(batch);
        }
        let mut add = |sum: &mut Accumulator| {
            self.feed.loss(&self.model, allowance).map(|(loss, samples)| sum.add(loss, samples))
        };
        match &mut self.stepper {
            Stepper::Ours { optimizer, .. } => optimizer.step_accumulating(rate, add),
            Stepper::Fit { fit, .. } => {
                step_of(fit.report(), fit.step_accumulating(&self.store, |(), sum| add(sum)))
            }
        }
    }

    fn first_loss(&self) -> Result<f64, E> {
        Ok(self.feed.first_loss(&self.model)?.sum(None).double_value(&[]))
    }

    fn measure(&self, is_last: bool) -> Result<Metrics, E> {
        tch::no_grad(|| (self.feed.objective.measure)(&self.model, is_last))
    }

    fn drawing(&self) -> Drawing {
        tch::no_grad(|| (self.feed.objective.draw)(&self.model))
    }

    fn save(&self) -> Result<Option<[Vec<u8>; 2]>, Cause> {
        let (mut model, mut state) = (Vec::new(), Vec::new());
        match &self.stepper {
            Stepper::Ours { can_resume: false, .. } => return Ok(None),
            Stepper::Ours { optimizer, .. } => {
                self.store.save_to_stream(&mut model)?;
                optimizer.save_to(&mut state)?;
            }
            // It holds the weights itself.
            Stepper::Fit { fit, .. } => fit.save_to(&mut state, &self.store)?,
        }
        Ok(Some([model, state]))
    }

    fn load(&mut self, model: &[u8], state: &[u8]) -> Result<(), Cause> {
        match &mut self.stepper {
            Stepper::Ours { optimizer, .. } => {
                self.store.load_from_stream(std::io::Cursor::new(model))?;
                Ok(optimizer.load_from(state)?)
            }
            Stepper::Fit { fit, .. } => Ok(fit.load_from(state, &self.store)?),
        }
    }
}
