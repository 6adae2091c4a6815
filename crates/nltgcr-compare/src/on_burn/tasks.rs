//! A user's closures as a task.

use std::convert::Infallible;
use std::rc::Rc;

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::ModuleOptimizer;
use burn::tensor::{Device, Tensor};
use nltgcr_burn::Terms;

use super::session::{Evaluation, Own, session_with};
use crate::race::protocol::Loss;
use crate::task::{Closures, Task};

/// A loss that is the same at every step.
///
/// `build` makes the model for a seed, on `device`, whose generator has been given that seed.
/// `validate` gets the model as `valid` gives it, so its tensors need no autodiff.
pub fn fixed<'a, M: Module + 'static>(
    device: &Device,
    build: impl Fn(u64) -> M + 'a,
    loss: impl Fn(&M) -> Tensor<1> + 'a,
    validate: impl Fn(&M) -> f64 + 'a,
) -> Task<'a, Own<'a, M>> {
    try_fixed(
        device,
        move |seed| Ok(build(seed)),
        move |model| Ok(loss(model)),
        move |model| Ok(validate(model)),
    )
}

/// [`fixed`] for closures that can fail.
pub fn try_fixed<'a, M: Module + 'static, E: 'a>(
    device: &Device,
    build: impl Fn(u64) -> Result<M, E> + 'a,
    loss: impl Fn(&M) -> Result<Tensor<1>, E> + 'a,
    validate: impl Fn(&M) -> Result<f64, E> + 'a,
) -> Task<'a, Own<'a, M>, E> {
    let mut task =
        try_batched(device, build, |_, _| Ok(()), move |model, ()| loss(model), validate);
    task.loss = Loss::Fixed;
    task
}

/// A loss on mini-batches. The rest is as in [`fixed`].
///
/// `batch` takes the seed and the batch's number, and must depend on nothing else. It may draw from
/// the device's generator, which is seeded from those two.
pub fn batched<'a, M: Module + 'static, B: 'a>(
    device: &Device,
    build: impl Fn(u64) -> M + 'a,
    batch: impl Fn(u64, usize) -> B + 'a,
    loss: impl Fn(&M, &B) -> Tensor<1> + 'a,
    validate: impl Fn(&M) -> f64 + 'a,
) -> Task<'a, Own<'a, M>> {
    try_batched::<_, _, Infallible>(
        device,
        move |seed| Ok(build(seed)),
        move |seed, number| Ok(batch(seed, number)),
        move |model, batch| Ok(loss(model, batch)),
        move |model| Ok(validate(model)),
    )
}

/// [`batched`] for closures that can fail.
pub fn try_batched<'a, M: Module + 'static, B: 'a, E: 'a>(
    device: &Device,
    build: impl Fn(u64) -> Result<M, E> + 'a,
    batch: impl Fn(u64, usize) -> Result<B, E> + 'a,
    loss: impl Fn(&M, &B) -> Result<Tensor<1>, E> + 'a,
    validate: impl Fn(&M) -> Result<f64, E> + 'a,
) -> Task<'a, Own<'a, M>, E> {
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
pub fn residuals<'a, M: Module + 'static, B: 'a>(
    device: &Device,
    build: impl Fn(u64) -> M + 'a,
    points: impl Fn(u64, usize) -> B + 'a,
    terms: impl Fn(&M, &B) -> Terms + 'a,
    validate: impl Fn(&M) -> f64 + 'a,
) -> Task<'a, Own<'a, M>> {
    let task = task(
        device,
        move |seed| Ok(build(seed)),
        move |seed, number| Ok(points(seed, number)),
        move |model, points| Ok(Evaluation::InTerms(terms(model, points))),
        move |model| Ok(validate(model)),
    );
    task.redrawn_every(100)
}

fn task<'a, M: Module + 'static, B: 'a, E: 'a>(
    device: &Device,
    build: impl Fn(u64) -> Result<M, E> + 'a,
    batch: impl Fn(u64, usize) -> Result<B, E> + 'a,
    loss: impl Fn(&M, &B) -> Result<Evaluation, E> + 'a,
    validate: impl Fn(&M) -> Result<f64, E> + 'a,
) -> Task<'a, Own<'a, M>, E> {
    let (closures, device) = (Rc::new(Closures { batch, loss, validate }), device.clone());
    Task::new("burn".to_owned(), Loss::Batches, move |seed, metric, own| {
        device.seed(seed);
        let model = build(seed)?;
        model.visit(&mut Initialize);
        let generator = device.clone();
        let objective = closures.objective(seed, metric, move |seed| generator.seed(seed));
        Ok(session_with(objective, model, &device, own))
    })
}

/// burn draws a parameter at its first use, when the generator would have moved on.
struct Initialize;

impl ModuleVisitor for Initialize {
    fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
        parameter.val();
    }
}

impl<'a, M, E> Task<'a, Own<'a, M>, E> {
    /// Adds an optimizer of your own, or any of burn's, to the race. Tuning starts from this rate.
    /// If its name contains "adam", in any case, the verdict counts it as an Adam.
    #[must_use]
    pub fn with_own(
        self,
        name: impl Into<String>,
        rate: f64,
        make: impl Fn(&M) -> ModuleOptimizer + 'a,
    ) -> Self {
        self.adding(name.into(), rate, Own(Rc::new(make)))
    }
}
