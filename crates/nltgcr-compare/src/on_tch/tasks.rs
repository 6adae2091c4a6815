//! A user's closures as a task.

use std::convert::Infallible;
use std::rc::Rc;

use nltgcr_tch::{InnerOptimizer, InputError, Terms, Wrap};
use tch::nn::VarStore;
use tch::{Device, TchError, Tensor};

use super::session::{Evaluation, Own, session_with};
use crate::contender::alone;
use crate::race::protocol::Loss;
use crate::task::{Closures, Task};

/// A loss that is the same at every step.
///
/// `build` makes the model for a seed, in a fresh store on `device`. libtorch's generator has been
/// given that seed. `validate` runs under `no_grad`.
pub fn fixed<'a, M: 'a>(
    device: Device,
    build: impl Fn(&mut VarStore, u64) -> M + 'a,
    loss: impl Fn(&M) -> Tensor + 'a,
    validate: impl Fn(&M) -> f64 + 'a,
) -> Task<'a, Own<'a>> {
    let build = move |store: &mut VarStore, seed| Ok(build(store, seed));
    try_fixed(device, build, move |model| Ok(loss(model)), move |model| Ok(validate(model)))
}

/// [`fixed`] for closures that can fail.
pub fn try_fixed<'a, M: 'a, E: 'a>(
    device: Device,
    build: impl Fn(&mut VarStore, u64) -> Result<M, E> + 'a,
    loss: impl Fn(&M) -> Result<Tensor, E> + 'a,
    validate: impl Fn(&M) -> Result<f64, E> + 'a,
) -> Task<'a, Own<'a>, E> {
    let mut task =
        try_batched(device, build, |_, _| Ok(()), move |model, ()| loss(model), validate);
    task.loss = Loss::Fixed;
    task
}

/// A loss on mini-batches. The rest is as in [`fixed`].
///
/// `batch` takes the seed and the batch's number, and must depend on nothing else. It may draw from
/// libtorch's generator, which is seeded from those two.
pub fn batched<'a, M: 'a, B: 'a>(
    device: Device,
    build: impl Fn(&mut VarStore, u64) -> M + 'a,
    batch: impl Fn(u64, usize) -> B + 'a,
    loss: impl Fn(&M, &B) -> Tensor + 'a,
    validate: impl Fn(&M) -> f64 + 'a,
) -> Task<'a, Own<'a>> {
    try_batched::<_, _, Infallible>(
        device,
        move |store, seed| Ok(build(store, seed)),
        move |seed, number| Ok(batch(seed, number)),
        move |model, batch| Ok(loss(model, batch)),
        move |model| Ok(validate(model)),
    )
}

/// [`batched`] for closures that can fail.
pub fn try_batched<'a, M: 'a, B: 'a, E: 'a>(
    device: Device,
    build: impl Fn(&mut VarStore, u64) -> Result<M, E> + 'a,
    batch: impl Fn(u64, usize) -> Result<B, E> + 'a,
    loss: impl Fn(&M, &B) -> Result<Tensor, E> + 'a,
    validate: impl Fn(&M) -> Result<f64, E> + 'a,
) -> Task<'a, Own<'a>, E> {
    task(
        device,
        build,
        batch,
        move |model, batch| loss(model, batch).map(Evaluation::Whole),
        validate,
    )
}

/// A loss in named terms, such as an equation and its conditions. The rest is as in [`batched`].
///
/// `fit` and L-BFGS keep their `points` for 100 evaluations, unless [`Task::redrawn_every`] says
/// otherwise. Every contender has the terms' weights chosen as `Fit` chooses them.
pub fn residuals<'a, M: 'a, B: 'a>(
    device: Device,
    build: impl Fn(&mut VarStore, u64) -> M + 'a,
    points: impl Fn(u64, usize) -> B + 'a,
    terms: impl Fn(&M, &B) -> Terms + 'a,
    validate: impl Fn(&M) -> f64 + 'a,
) -> Task<'a, Own<'a>> {
    let task = task(
        device,
        move |store, seed| Ok(build(store, seed)),
        move |seed, number| Ok(points(seed, number)),
        move |model, points| Ok(Evaluation::InTerms(terms(model, points))),
        move |model| Ok(validate(model)),
    );
    task.redrawn_every(100)
}

fn task<'a, M: 'a, B: 'a, E: 'a>(
    device: Device,
    build: impl Fn(&mut VarStore, u64) -> Result<M, E> + 'a,
    batch: impl Fn(u64, usize) -> Result<B, E> + 'a,
    loss: impl Fn(&M, &B) -> Result<Evaluation, E> + 'a,
    validate: impl Fn(&M) -> Result<f64, E> + 'a,
) -> Task<'a, Own<'a>, E> {
    let closures = Rc::new(Closures { batch, loss, validate });
    let reseed = |seed: u64| tch::manual_seed(seed as i64);
    Task::new("tch".to_owned(), Loss::Batches, move |seed, metric, own| {
        reseed(seed);
        let mut store = VarStore::new(device);
        let model = build(&mut store, seed)?;
        Ok(session_with(closures.objective(seed, metric, reseed), model, store, own))
    })
}

impl<'a, E> Task<'a, Own<'a>, E> {
    /// Adds an optimizer of your own, or any of tch's, to the race. Tuning starts from this rate.
    /// If its name contains "adam", in any case, the verdict counts it as an Adam.
    /// tch cannot save its optimizers, so an interrupted run of this one starts again.
    #[must_use]
    pub fn with_own<O: InnerOptimizer + 'static>(
        self,
        name: impl Into<String>,
        rate: f64,
        make: impl Fn(&VarStore) -> Result<O, TchError> + 'a,
    ) -> Self {
        let make = move |store: &VarStore| match make(store) {
            Ok(inner) => Ok(alone().wrap(store, inner)),
            Err(error) => Err(InputError::framework(error.to_string())),
        };
        self.adding(name.into(), rate, Own(Rc::new(make)))
    }
}
