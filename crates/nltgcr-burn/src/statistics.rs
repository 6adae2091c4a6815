//! Keeps probes from changing BatchNorm's running statistics.
//!
//! Every clone of a module shares them, and a forward pass leaves its update pending until
//! something applies it. So they are saved and put back, as on any mutable model.

use std::any::Any;
use std::collections::HashMap;
use std::slice::Iter;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::Tensor;

use crate::buffers::{self, apply_pending};

/// A module, whatever its type.
pub(crate) trait Stateful {
    fn statistics(&self) -> Statistics;

    fn restore(&self, statistics: &mut Statistics);

    /// Its untrained floats, on the host.
    fn buffers(&self) -> Vec<Vec<f64>>;

    /// Takes back the running statistics among those.
    fn write_buffers(&self, buffers: &mut Iter<Vec<f64>>);
}

impl<M: Module> Stateful for M {
    fn statistics(&self) -> Statistics {
        apply_pending(self);
        let mut statistics = Statistics::default();
        self.visit(&mut statistics);
        statistics
    }

    fn restore(&self, statistics: &mut Statistics) {
        if !statistics.0.is_empty() {
            apply_pending(self);
            self.clone().map(statistics);
        }
    }

    fn buffers(&self) -> Vec<Vec<f64>> {
        buffers::read(self)
    }

    fn write_buffers(&self, buffers: &mut Iter<Vec<f64>>) {
        buffers::write(self.clone(), buffers);
    }
}

/// The statistics of the modules that a step's closure runs.
pub(crate) struct Guard {
    before: Vec<Statistics>,
    /// Those after the first evaluation, which are the ones that count.
    after: Option<Vec<Statistics>>,
}

fn of_each(modules: &[&dyn Stateful]) -> Vec<Statistics> {
    modules.iter().map(|module| module.statistics()).collect()
}

fn restore_each(modules: &[&dyn Stateful], statistics: &mut [Statistics]) {
    modules.iter().zip(statistics).for_each(|(module, own)| module.restore(own));
}

/// Every call takes the same modules.
impl Guard {
    pub fn new(modules: &[&dyn Stateful]) -> Self {
        Self { before: of_each(modules), after: None }
    }

    /// Puts back what an evaluation has changed, and remembers it if it is the first good one.
    pub fn end_evaluation(&mut self, modules: &[&dyn Stateful], is_good: bool) {
        if is_good && self.after.is_none() {
            self.after = Some(of_each(modules));
        }
        restore_each(modules, &mut self.before);
    }

    /// Applies the first evaluation's changes, once the step has succeeded.
    pub fn commit(&mut self, modules: &[&dyn Stateful]) {
        self.after.iter_mut().for_each(|after| restore_each(modules, after));
    }
}

/// Handles to all the floats that are not trained. Visitors cannot tell statistics from frozen
/// parameters, and putting one of those back into a clone does no harm.
#[derive(Default)]
pub(crate) struct Statistics(HashMap<ParamId, Box<dyn Any>>);

impl ModuleVisitor for Statistics {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let tensor = param.val();
        if !tensor.is_require_grad() {
            self.0.insert(param.id, Box::new(tensor));
        }
    }
}

impl ModuleMapper for Statistics {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        match self.0.get(&param.id).and_then(|saved| saved.downcast_ref::<Tensor<D>>()) {
            Some(saved) => param.map(|_| saved.clone()),
            None => param,
        }
    }
}
