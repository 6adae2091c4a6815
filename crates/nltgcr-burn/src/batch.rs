//! A module and a closure as the core's [`Batch`].

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::Module;
use burn::optim::ModuleOptimizer;
use nltgcr_core::{Batch, Error, Kind, Problem};

use crate::Accumulator;
use crate::flat::Flat;
use crate::parameters::Parameters;

pub(crate) type Closure<'a, M, E> = &'a mut dyn FnMut(&M, &mut Accumulator<M>) -> Result<(), E>;

pub(crate) struct ModuleBatch<'a, M, E> {
    pub model: &'a M,
    pub parameters: &'a Parameters,
    pub closure: Closure<'a, M, E>,
    pub inner: Option<(&'a mut ModuleOptimizer, ModuleLearningRate)>,
    pub seed: u64,
    pub is_distributed: bool,
    pub used: Vec<bool>,
    pub samples: usize,
    /// The copy that the first evaluation ran on. Only its BatchNorm statistics count.
    pub first: Option<M>,
}

/// A copy with running statistics of its own, and any pending update of them applied. A plain
/// clone would share them.
fn detached<M: Module>(model: &M) -> M {
    model.valid().train()
}

impl<M: Module, E> ModuleBatch<'_, M, E> {
    /// The model after a successful step.
    pub fn finish(self, x: &Flat) -> M {
        let model = self.first.as_ref().map_or_else(|| self.model.clone(), detached);
        // The first evaluation may have been a trial, so unused parameters come from the original.
        let model = match self.used.contains(&false) {
            true => self.parameters.write(model, &self.parameters.values(self.model), None),
            false => model,
        };
        self.parameters.write(model, x, Some(&self.used))
    }
}

impl<M: Module, E> Problem<Flat> for ModuleBatch<'_, M, E> {
    type Error = Error<E>;

    fn kind(&self) -> Kind {
        Kind::Objective
    }

    fn evaluate(&mut self, x: &Flat, gradient: &mut Flat) -> Result<f64, Error<E>> {
        let model = self.parameters.write(detached(self.model), x, None);
        // Every evaluation of a step draws the same dropout masks.
        self.parameters.device.seed(self.seed);
        let mut sum = Accumulator::new(&model, self.parameters);
        (self.closure)(&model, &mut sum).map_err(Error::Closure)?;
        self.samples = sum.samples;
        let loss;
        (loss, *gradient) = sum.finish(&mut self.used, self.is_distributed)?;
        if self.first.is_none() && loss.is_finite() {
            self.first = Some(model);
        }
        Ok(loss)
    }
}

impl<M: Module, E> Batch<Flat> for ModuleBatch<'_, M, E> {
    fn inner_step(
        &mut self,
        _: f64,
        x: &Flat,
        gradient: &Flat,
        next: &mut Flat,
    ) -> Option<Result<(), Error<E>>> {
        let (optimizer, rates) = self.inner.take()?;
        let model = self.parameters.write(self.model.clone(), x, None);
        let gradients = self.parameters.pack_gradients(&model, gradient, &self.used);
        *next = self.parameters.values(&optimizer.step(rates, model, gradients));
        Some(Ok(()))
    }

    fn samples(&self) -> usize {
        self.samples
    }

    fn used(&mut self) -> &mut [bool] {
        &mut self.used
    }
}
