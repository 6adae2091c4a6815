//! A model and its store, under a `Fit`.

use std::rc::Rc;

use nltgcr_core::ThreadLimit;
use nltgcr_tch::{Accumulator, Fit, FitConfig, FitReport, Init, InputError, Rule, Terms};
use tch::Tensor;
use tch::nn::VarStore;

use super::first_order::{Made, around};
use crate::contender::{Optimizer, alone};
use crate::error::Cause;
use crate::race::feed::{Drawn, Feed};
use crate::race::protocol::Loss;
use crate::race::record::Drawing;
use crate::race::session::{Framework, Objective, Session, Setting, Training, Turn};
use crate::report::run::Metrics;

/// Makes an optimizer of your own for a store.
#[derive(Clone)]
pub struct Own<'a>(pub(super) Rc<dyn Fn(&VarStore) -> Made + 'a>);

/// What a task's loss gives.
pub(super) enum Evaluation {
    Whole(Tensor),
    InTerms(Terms),
}

impl Evaluation {
    fn add_to(self, sum: &mut Accumulator, samples: usize) {
        match self {
            Self::Whole(loss) => sum.add(loss, samples),
            Self::InTerms(terms) => sum.add_terms(terms, 1.0),
        }
    }

    /// With weights of 1. It is `None` if there is no term.
    fn plain(self) -> Option<Tensor> {
        match self {
            Self::Whole(loss) => Some(loss),
            Self::InTerms(terms) => terms.sum(),
        }
    }
}

enum Trainer<'a, B> {
    Fixed(Box<Fit<'a>>),
    Fed(Box<Fit<'a, Drawn<B>>>),
}

struct TchSession<'a, M, B, E> {
    feed: Rc<Feed<'a, M, B, Evaluation, E>>,
    model: M,
    store: VarStore,
    own: Vec<Own<'a>>,
    trainer: Trainer<'a, B>,
    can_resume: bool,
}

/// A session for [`race::run`](crate::race::run), on a model whose variables are in this store. The
/// objective measures and draws under `no_grad`.
pub fn session<'a, M: 'a, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Tensor, E>,
    model: M,
    store: VarStore,
) -> Session<'a, E> {
    session_with(objective.map_loss(Evaluation::Whole), model, store, Vec::new())
}

pub(super) fn session_with<'a, M: 'a, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Evaluation, E>,
    model: M,
    store: VarStore,
    own: Vec<Own<'a>>,
) -> Session<'a, E> {
    let trainer = Trainer::Fixed(Box::new(Fit::new(FitConfig::new())));
    Session(Box::new(TchSession {
        feed: Feed::new(objective),
        model,
        store,
        own,
        trainer,
        can_resume: false,
    }))
}

impl<'a, M: 'a, B: 'a, E: 'a> TchSession<'a, M, B, E> {
    fn make(&self, optimizer: Optimizer, setting: &Setting) -> Made {
        let (store, embeddings) = (&self.store, setting.embeddings.as_deref());
        let made = match optimizer {
            Optimizer::FirstOrder(own) | Optimizer::ThenFit(own, _) => {
                around(alone(), own, store, embeddings)?
            }
            Optimizer::Nested(config, own) => around(config, own, store, embeddings)?,
            Optimizer::Own(place) => self.own[place].0(store)?,
            // AdaHessian is defined with exact products.
            Optimizer::Rule(_) | Optimizer::Fit(_) => {
                let rule = optimizer.rule();
                rule.init(store).with_exact_products(matches!(rule, Rule::AdaHessian(_)))
            }
            Optimizer::BurnLbfgs => {
                let needs = "a module, since it runs on burn only; on tch, use lbfgs-100";
                return Err(InputError::unsuited("it", needs));
            }
        };
        Ok(setting.peers.iter().cloned().fold(made, nltgcr_tch::Optimizer::with_peers))
    }

    fn scheduled(&self, optimizer: nltgcr_tch::Optimizer, setting: &Setting) -> Trainer<'a, B> {
        let feed = self.feed.clone();
        let fit =
            Fit::new(setting.limit(FitConfig::new())).draw_batches(move |_, _| feed.draw_chosen());
        Trainer::Fed(Box::new(fit.with_optimizer(optimizer, setting.schedule())))
    }

    fn automatic(&self, config: FitConfig, setting: &Setting) -> Trainer<'a, B> {
        // A second stage goes on under the weights that the first has reached.
        let fit = Fit::new(setting.limit(config)).with_term_weights(&self.report().terms);
        let fit = setting.peers.iter().cloned().fold(fit, Fit::with_peers);
        let feed = self.feed.clone();
        Trainer::Fed(Box::new(match setting.loss {
            Loss::Fixed => return Trainer::Fixed(Box::new(fit)),
            Loss::Redrawn(period) => fit.redraw(period, move |generator| feed.draw_by(generator)),
            Loss::Batches => fit.draw_batches(move |number, _| feed.draw(number)),
        }))
    }

    fn inspect<T>(&mut self, look: impl Fn(&Objective<M, B, Evaluation, E>, &M) -> T) -> T {
        let look = || tch::no_grad(|| look(&self.feed.objective, &self.model));
        match &mut self.trainer {
            Trainer::Fed(fit) => fit.inspect(&self.store, look).unwrap_or_else(|_| look()),
            Trainer::Fixed(_) => look(),
        }
    }
}

impl<'a, M: 'a, B: 'a, E: 'a> Training<E> for TchSession<'a, M, B, E> {
    fn framework(&self) -> Framework {
        Framework::Tch
    }

    fn equip(&mut self, optimizer: Optimizer, setting: &Setting) -> Result<(), InputError> {
        tch::manual_seed(setting.seed as i64);
        self.can_resume = !matches!(optimizer, Optimizer::Own(_));
        self.trainer = match optimizer {
            Optimizer::Fit(config) => self.automatic(config, setting),
            other => self.scheduled(self.make(other, setting)?, setting),
        };
        Ok(())
    }

    fn step(&mut self, batch: usize) -> Turn<E> {
        let (before, feed) = (self.report(), &self.feed);
        // Adam runs on libtorch's threads, so our own kernels get no more than those.
        let _limit = ThreadLimit::new(tch::get_num_threads() as usize);
        feed.chosen.set(batch);
        let add = |drawn: &Drawn<B>, sum: &mut Accumulator| {
            feed.loss(&self.model, drawn).map(|(loss, samples)| loss.add_to(sum, samples))
        };
        let (result, own) = match &mut self.trainer {
            Trainer::Fed(fit) => (fit.step_accumulating(&self.store, add), fit.last_step()),
            Trainer::Fixed(fit) => {
                let drawn = feed.draw_chosen();
                (fit.step_accumulating(&self.store, |(), sum| add(&drawn, sum)), None)
            }
        };
        Turn::of([before, self.report()], own, result)
    }

    fn report(&self) -> FitReport {
        match &self.trainer {
            Trainer::Fixed(fit) => fit.report(),
            Trainer::Fed(fit) => fit.report(),
        }
    }

    fn first_loss(&self) -> Result<f64, E> {
        let loss = self.feed.first_loss(&self.model)?.plain();
        Ok(loss.map_or(f64::NAN, |loss| loss.sum(None).double_value(&[])))
    }

    fn measure(&mut self, is_last: bool) -> Result<Metrics, E> {
        self.inspect(|objective, model| (objective.measure)(model, is_last))
    }

    fn drawing(&mut self) -> Drawing {
        self.inspect(|objective, model| (objective.draw)(model))
    }

    fn save(&self) -> Result<Option<Vec<u8>>, Cause> {
        let mut bytes = Vec::new();
        match &self.trainer {
            _ if !self.can_resume => return Ok(None),
            Trainer::Fixed(fit) => fit.save_to(&mut bytes, &self.store)?,
            Trainer::Fed(fit) => fit.save_to(&mut bytes, &self.store)?,
        }
        Ok(Some(bytes))
    }

    fn load(&mut self, checkpoint: &[u8]) -> Result<(), Cause> {
        Ok(match &mut self.trainer {
            Trainer::Fixed(fit) => fit.load_from(checkpoint, &self.store),
            Trainer::Fed(fit) => fit.load_from(checkpoint, &self.store),
        }?)
    }

    fn equip_from(
        &mut self,
        optimizer: Optimizer,
        setting: &Setting,
        [model, state]: [&[u8]; 2],
    ) -> Result<(), Cause> {
        self.store.load_from_stream(std::io::Cursor::new(model))?;
        let mut made = self.make(optimizer, setting)?;
        made.load_from(state)?;
        (self.trainer, self.can_resume) = (self.scheduled(made, setting), true);
        Ok(())
    }
}
