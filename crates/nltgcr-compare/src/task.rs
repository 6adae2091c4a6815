//! A user's problem, with its types hidden.

use std::convert::Infallible;
use std::rc::Rc;

use crate::contender::{Contender, Optimizer};
use crate::race::protocol::Loss;
use crate::race::record::Drawing;
use crate::race::session::{Objective, Session};
use crate::report::run::Metrics;

pub const VALIDATION_LOSS: &str = "validation_loss";
pub const VALIDATION_ACCURACY: &str = "validation_accuracy";
/// It spreads a seed over all the bits of a batch's seed.
pub const SEED_FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;

type Open<'a, O, E> = dyn Fn(u64, &'static str, Vec<O>) -> Result<Session<'a, E>, E> + 'a;

/// A model with its loss and its validation. The functions of `on_burn` and `on_tch` make one.
///
/// `O` is how that framework makes an optimizer of your own, and `E` is your closures' error.
pub struct Task<'a, O, E = Infallible> {
    pub(crate) backend: String,
    pub(crate) loss: Loss,
    pub(crate) metric: &'static str,
    pub(crate) own: Vec<(Contender, O)>,
    /// Takes the seed, the metric's name, and the makers of the user's own optimizers.
    open: Box<Open<'a, O, E>>,
}

impl<'a, O: Clone, E> Task<'a, O, E> {
    pub(crate) fn new(
        backend: String,
        loss: Loss,
        open: impl Fn(u64, &'static str, Vec<O>) -> Result<Session<'a, E>, E> + 'a,
    ) -> Self {
        Self { backend, loss, metric: VALIDATION_LOSS, own: Vec::new(), open: Box::new(open) }
    }

    /// Says that the validation closure returns an accuracy, from 0 to 1, and not a loss.
    #[must_use]
    pub fn by_accuracy(self) -> Self {
        Self { metric: VALIDATION_ACCURACY, ..self }
    }

    /// Says that one batch is enough to minimise on, as a physics-informed network's points are.
    /// `fit` and L-BFGS then take part, and get a new batch after so many evaluations. Their
    /// batches have random numbers below 2^30, so draw the points, and do not look them up in a list.
    #[must_use]
    pub fn redrawn_every(self, evaluations: usize) -> Self {
        Self { loss: Loss::Redrawn(evaluations), ..self }
    }

    pub(crate) fn adding(mut self, name: String, rate: f64, make: O) -> Self {
        self.own.push((Contender::new(name, Optimizer::Own(self.own.len())).with_rate(rate), make));
        self
    }

    pub(crate) fn open(&self, seed: u64) -> Result<Session<'a, E>, E> {
        (self.open)(seed, self.metric, self.own.iter().map(|(_, make)| make.clone()).collect())
    }
}

/// A user's three closures, for all seeds.
pub struct Closures<Batch, Train, Validate> {
    pub batch: Batch,
    pub loss: Train,
    pub validate: Validate,
}

impl<Batch, Train, Validate> Closures<Batch, Train, Validate> {
    /// `reseed` seeds the framework's generator, so that a batch drawn from it is the same for every
    /// optimizer, and for a resumed run.
    pub fn objective<'a, M, B, T, E>(
        self: &Rc<Self>,
        seed: u64,
        metric: &'static str,
        reseed: impl Fn(u64) + 'a,
    ) -> Objective<'a, M, B, T, E>
    where
        Batch: Fn(u64, usize) -> Result<B, E> + 'a,
        Train: Fn(&M, &B) -> Result<T, E> + 'a,
        Validate: Fn(&M) -> Result<f64, E> + 'a,
    {
        let [first, second, third] = [(); 3].map(|()| self.clone());
        Objective {
            batch: Box::new(move |number| {
                reseed(batch_seed(seed, number));
                Ok(((first.batch)(seed, number)?, 1))
            }),
            loss: Box::new(move |model, batch| (second.loss)(model, batch)),
            measure: Box::new(move |model, _| {
                Ok(Metrics::default().with(metric, (third.validate)(model)?))
            }),
            draw: Box::new(|_| Drawing::default()),
        }
    }
}

/// libtorch keeps only a seed's low 32 bits, so those must depend on both arguments.
fn batch_seed(seed: u64, number: usize) -> u64 {
    (seed + 1).wrapping_mul(SEED_FACTOR).wrapping_add(number as u64)
}
