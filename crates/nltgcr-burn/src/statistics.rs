//! Keeps probes from changing BatchNorm's running statistics.
//!
//! Every clone of a module shares them, and a forward pass leaves its update pending until
//! something applies it. So they are saved and put back, as on any mutable model.

use std::any::Any;
use std::collections::HashMap;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::Tensor;

/// Handles to all the floats that are not trained. Visitors cannot tell statistics from frozen
/// parameters, and putting one of those back into a clone does no harm.
#[derive(Default)]
pub(crate) struct Statistics(HashMap<ParamId, Box<dyn Any>>);

impl Statistics {
    pub fn of<M: Module>(model: &M) -> Self {
        apply_pending(model);
        let mut statistics = Self::default();
        model.visit(&mut statistics);
        statistics
    }

    pub fn restore<M: Module>(&mut self, model: &M) {
        if !self.0.is_empty() {
            apply_pending(model);
            model.clone().map(self);
        }
    }
}

/// `valid` is the only call that does so for a whole module.
fn apply_pending<M: Module>(model: &M) {
    model.valid();
}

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
