//! A module under a `Fit`.

use std::rc::Rc;

use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::store::ModuleRecord;
use burn::tensor::{Bytes, DType, Device, Tensor};
use nltgcr_burn::{Accumulator, Fit, FitConfig, FitReport, Init, InputError, Terms, Wrap};

use super::first_order;
use super::lbfgs::{Lbfgs, sums};
use crate::contender::{Optimizer, alone};
use crate::error::Cause;
use crate::race::feed::{Drawn, Feed};
use crate::race::protocol::Loss;
use crate::race::record::Drawing;
use crate::race::session::{Framework, Objective, Session, Setting, Training, Turn};
use crate::report::run::Metrics;

/// Makes an optimizer of your own for a model.
pub struct Own<'a, M>(pub(super) Rc<dyn Fn(&M) -> ModuleOptimizer + 'a>);

impl<M> Clone for Own<'_, M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// What a task's loss gives.
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub(super) enum Evaluation {
    Whole(Tensor<1>),
    InTerms(Terms),
}

impl Evaluation {
    fn add_to(self, sum: &mut Accumulator<impl Module>, samples: usize) {
        match self {
            Self::Whole(loss) => sum.add(loss, samples),
            Self::InTerms(terms) => sum.add_terms(terms, 1.0),
        }
    }

    /// With weights of 1. It is `None` if there is no term.
    fn plain(self) -> Option<Tensor<1>> {
        match self {
            Self::Whole(loss) => Some(loss),
            Self::InTerms(terms) => terms.sum(),
        }
    }
}

enum Trainer<'a, M, B> {
    Fixed(Box<Fit<'a, M>>),
    Fed(Box<Fit<'a, M, Drawn<B>>>),
    Lbfgs(Box<Lbfgs>),
}

struct BurnSession<'a, M, B, E> {
    feed: Rc<Feed<'a, M, B, Evaluation, E>>,
    model: M,
    device: Device,
    own: Vec<Own<'a, M>>,
    trainer: Trainer<'a, M, B>,
    can_resume: bool,
}

/// A session for [`race::run`](crate::race::run). The objective measures and draws the model as
/// `valid` gives it.
pub fn session<'a, M: Module + 'static, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Tensor<1>, E>,
    model: M,
    device: &Device,
) -> Session<'a, E> {
    session_with(objective.map_loss(Evaluation::Whole), model, device, Vec::new())
}

/// [`session`] for a loss in terms. Every contender but burn's L-BFGS has their weights chosen as `Fit` does.
pub fn session_in_terms<'a, M: Module + 'static, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Terms, E>,
    model: M,
    device: &Device,
) -> Session<'a, E> {
    session_with(objective.map_loss(Evaluation::InTerms), model, device, Vec::new())
}

pub(super) fn session_with<'a, M: Module + 'static, B: 'a, E: 'a>(
    objective: Objective<'a, M, B, Evaluation, E>,
    mut model: M,
    device: &Device,
    own: Vec<Own<'a, M>>,
) -> Session<'a, E> {
    // It may be a clone of the user's, as of a pretrained one.
    nltgcr_burn::unshare_statistics(&mut model);
    let (feed, device) = (Feed::new(objective), device.clone());
    let trainer = Trainer::Fixed(Box::new(Fit::new(FitConfig::new())));
    Session(Box::new(BurnSession { feed, model, device, own, trainer, can_resume: false }))
}

impl<'a, M: Module + 'static, B: 'a, E: 'a> BurnSession<'a, M, B, E> {
    fn make(
        &self,
        optimizer: Optimizer,
        setting: &Setting,
    ) -> Result<nltgcr_burn::Optimizer, InputError> {
        let init = |own| first_order::init(own, &self.model, setting.embeddings.as_deref());
        let made = match optimizer {
            Optimizer::FirstOrder(own) | Optimizer::ThenFit(own, _) => alone().wrap(init(own)?),
            Optimizer::Nested(config, own) => config.wrap(init(own)?),
            Optimizer::Own(place) => alone().wrap(self.own[place].0(&self.model)),
            other => other.rule().init(),
        };
        Ok(setting.peers.iter().cloned().fold(made, nltgcr_burn::Optimizer::with_peers))
    }

    fn scheduled(&self, optimizer: nltgcr_burn::Optimizer, setting: &Setting) -> Trainer<'a, M, B> {
        let feed = self.feed.clone();
        let fit =
            Fit::new(setting.limit(FitConfig::new())).draw_batches(move |_, _| feed.draw_chosen());
        Trainer::Fed(Box::new(fit.with_optimizer(optimizer, setting.schedule())))
    }

    fn automatic(&self, config: FitConfig, setting: &Setting) -> Trainer<'a, M, B> {
        // A second stage goes on under the weights that the first has reached.
        let fit = Fit::new(setting.limit(config)).with_term_weights(&self.report().terms);
        let fit = setting.peers.iter().cloned().fold(fit, Fit::with_peers);
        let feed = self.feed.clone();
        Trainer::Fed(Box::new(match setting.loss {
            Loss::Fixed => return Trainer::Fixed(Box::new(fit)),
            Loss::Redrawn(period) => {
                fit.redraw(period, move |_, generator| feed.draw_by(generator))
            }
            Loss::Batches => fit.draw_batches(move |number, _| feed.draw(number)),
        }))
    }

    /// The model that the `Fit` would validate.
    fn validated(&mut self) -> M {
        let mean = match &mut self.trainer {
            Trainer::Fed(fit) => fit.inspect(&self.model, M::valid).ok(),
            _ => None,
        };
        mean.unwrap_or_else(|| self.model.valid())
    }
}

impl<'a, M: Module + 'static, B: 'a, E: 'a> Training<E> for BurnSession<'a, M, B, E> {
    fn framework(&self) -> Framework {
        Framework::Burn
    }

    fn equip(&mut self, optimizer: Optimizer, setting: &Setting) -> Result<(), InputError> {
        self.device.seed(setting.seed);
        // burn restores its own optimizers in f32, so such a run in f64 starts again instead.
        self.can_resume = matches!(optimizer, Optimizer::Fit(_) | Optimizer::Rule(_))
            || sums(&self.model).iter().all(|sum| sum.dtype() == DType::F32);
        self.trainer = match optimizer {
            Optimizer::Fit(config) => self.automatic(config, setting),
            Optimizer::BurnLbfgs => Trainer::Lbfgs(Box::new(Lbfgs::new(setting))),
            other => self.scheduled(self.make(other, setting)?, setting),
        };
        Ok(())
    }

    fn step(&mut self, batch: usize) -> Turn<E> {
        let (before, feed, model) = (self.report(), &self.feed, &mut self.model);
        feed.chosen.set(batch);
        let add = |model: &M, drawn: &Drawn<B>, sum: &mut Accumulator<M>| {
            feed.loss(model, drawn).map(|(loss, samples)| loss.add_to(sum, samples))
        };
        let (result, own) = match &mut self.trainer {
            Trainer::Fed(fit) => (fit.step_accumulating(model, add), fit.last_step()),
            Trainer::Fixed(fit) => {
                let drawn = feed.draw_chosen();
                (fit.step_accumulating(model, |model, (), sum| add(model, &drawn, sum)), None)
            }
            Trainer::Lbfgs(lbfgs) => {
                return lbfgs.step(model, |model| {
                    let loss = feed.loss(model, &feed.draw_chosen())?.0.plain();
                    Ok(loss.unwrap_or_else(|| Tensor::full([1], f64::NAN, &self.device)))
                });
            }
        };
        Turn::of([before, self.report()], own, result)
    }

    fn report(&self) -> FitReport {
        match &self.trainer {
            Trainer::Fixed(fit) => fit.report(),
            Trainer::Fed(fit) => fit.report(),
            Trainer::Lbfgs(_) => FitReport::default(),
        }
    }

    fn first_loss(&self) -> Result<f64, E> {
        let loss = self.feed.first_loss(&self.model)?.plain();
        Ok(loss.map_or(f64::NAN, |loss| loss.into_data().iter::<f64>().sum()))
    }

    fn measure(&mut self, is_last: bool) -> Result<Metrics, E> {
        let model = self.validated();
        (self.feed.objective.measure)(&model, is_last)
    }

    fn drawing(&mut self) -> Drawing {
        let model = self.validated();
        (self.feed.objective.draw)(&model)
    }

    fn save(&self) -> Result<Option<Vec<u8>>, Cause> {
        let mut bytes = Vec::new();
        match &self.trainer {
            Trainer::Fixed(fit) => fit.save_to(&mut bytes, &self.model)?,
            Trainer::Fed(fit) if self.can_resume => fit.save_to(&mut bytes, &self.model)?,
            Trainer::Fed(_) | Trainer::Lbfgs(_) => return Ok(None),
        }
        Ok(Some(bytes))
    }

    fn load(&mut self, checkpoint: &[u8]) -> Result<(), Cause> {
        match &mut self.trainer {
            Trainer::Fixed(fit) => Ok(fit.load_from(checkpoint, &mut self.model)?),
            Trainer::Fed(fit) => Ok(fit.load_from(checkpoint, &mut self.model)?),
            Trainer::Lbfgs(_) => Err("burn's L-BFGS cannot be resumed".into()),
        }
    }

    fn equip_from(
        &mut self,
        optimizer: Optimizer,
        setting: &Setting,
        [model, state]: [&[u8]; 2],
    ) -> Result<(), Cause> {
        let record = ModuleRecord::from_bytes(Bytes::from_bytes_vec(model.to_vec()))?;
        self.model = self.model.clone().try_load_record(record)?;
        let mut made = self.make(optimizer, setting)?;
        made.load_from(state, &self.model)?;
        (self.trainer, self.can_resume) = (self.scheduled(made, setting), true);
        Ok(())
    }
}
