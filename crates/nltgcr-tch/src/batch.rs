//! Variables and a closure, opened for the core to evaluate.

use nltgcr_core::adapter::{
    Answer, Conditions, Evaluator, Facts, ModelLoss, OpenModel, Opened, Purpose, TermTable,
};
use nltgcr_core::{Error, InputError, Kind};
use tch::Tensor;

use crate::accumulator::{Accumulator, Backward};
use crate::error::framework;
use crate::memory::{Address, start};
use crate::model::VariablesModel;
use crate::parameters::{Parameters, write};
use crate::tensors::Tensors;

/// A user's closure, which adds the loss on some points to an accumulator.
pub(crate) struct Closure<'a, P, E>(pub &'a mut dyn FnMut(&P, &mut Accumulator) -> Result<(), E>);

impl<P, E> ModelLoss<VariablesModel, P, E> for Closure<'_, P, E> {
    fn open<'a>(
        &'a mut self,
        model: &'a mut VariablesModel,
        points: &'a P,
        conditions: Conditions,
    ) -> Result<Opened<'a, Tensors, E>, InputError> {
        let parameters = model.variables.parameters(&model.others)?;
        let (weights, has_moved) = model.take_copy(&parameters);
        let layout = parameters.layout.clone();
        let open = OpenVariables {
            used: vec![false; parameters.tensors.len()],
            samples: 0,
            terms: TermTable::default(),
            holds_start: address(&weights),
            holds_result: None,
            start: weights.tensors().iter().map(Tensor::shallow_clone).collect(),
            buffers_before: copies(&parameters.buffers),
            buffers_after: None,
            closure: &mut *self.0,
            model,
            parameters,
            points,
            conditions,
        };
        Ok(Opened { weights, layout, has_moved, model: Box::new(open) })
    }
}

struct OpenVariables<'a, P, E> {
    model: &'a mut VariablesModel,
    parameters: Parameters,
    closure: &'a mut dyn FnMut(&P, &mut Accumulator) -> Result<(), E>,
    points: &'a P,
    conditions: Conditions,
    used: Vec<bool>,
    samples: usize,
    terms: TermTable,
    /// The address of the step's starting weights, for as long as the variables still hold them.
    holds_start: Option<Address>,
    /// The address of the inner optimizer's result, once the variables hold that.
    holds_result: Option<Address>,
    /// The starting weights. A method may reuse their memory once it has moved, so those of unused
    /// parameters are copied at the first evaluation.
    start: Vec<Tensor>,
    buffers_before: Vec<Tensor>,
    /// The buffers after the first evaluation, which are the ones that count.
    buffers_after: Option<Vec<Tensor>>,
}

fn copies(tensors: &[Tensor]) -> Vec<Tensor> {
    tensors.iter().map(|tensor| tensor.detach().copy()).collect()
}

/// Identifies a vector. The start is not written until some other point has been evaluated.
fn address(vector: &Tensors) -> Option<Address> {
    start(&vector.tensors()[0])
}

impl<P, E> OpenVariables<'_, P, E> {
    fn load(&mut self, x: &Tensors) {
        if self.holds_start != address(x) {
            self.holds_start = None;
            write(self.parameters.tensors.iter().zip(x.tensors()));
        }
    }

    fn call(
        &mut self,
        x: &Tensors,
        direction: Option<&Tensors>,
        out: Option<&mut Tensors>,
    ) -> Result<f64, Error<E>> {
        self.load(x);
        write(self.parameters.buffers.iter().zip(&self.buffers_before));
        // Every evaluation of a step draws the same dropout masks.
        tch::manual_seed(self.conditions.seed as i64);
        let backward = match direction {
            _ if out.is_none() => Backward::None,
            Some(direction) => Backward::Product(direction),
            None if self.holds_start.is_some() && self.buffers_after.is_none() => Backward::Start,
            None => Backward::Probe,
        };
        self.parameters.erase_gradients()?;
        let may_be_empty = self.conditions.is_distributed || self.terms.may_be_empty();
        let mut sum = Accumulator::new(&self.parameters, backward, &mut self.terms);
        tch::with_grad(|| (self.closure)(self.points, &mut sum)).map_err(Error::Closure)?;
        self.parameters.check_no_gradients()?;
        if self.conditions.compares_losses {
            self.parameters
                .check_unchanged(x.tensors())
                .inspect_err(|_| self.holds_start = None)?;
        }
        self.samples = sum.sum.samples();
        let read = |loss: &Tensor| loss.f_double_value(&[]).map_err(framework);
        let (loss, gradients) = sum.sum.finish(&mut self.used, may_be_empty, read)?;
        let loss = self.terms.finish(loss);
        let Some(out) = out else { return Ok(loss) };
        out.adopt(gradients);
        if self.buffers_after.is_none() && loss.is_finite() {
            self.buffers_after = Some(copies(&self.parameters.buffers));
            let unused = self.start.iter_mut().zip(&self.used).filter(|(_, used)| !**used);
            unused.for_each(|(start, _)| *start = start.copy());
        }
        Ok(loss)
    }

    fn step_inner(
        &mut self,
        rate: f64,
        [x, gradient]: [&Tensors; 2],
        next: &mut Tensors,
    ) -> Result<(), InputError> {
        self.load(x);
        self.holds_start = None;
        let mut stepped = Vec::new();
        for (((name, tensor), piece), _) in self
            .parameters
            .named()
            .zip(gradient.tensors())
            .zip(&self.used)
            .filter(|(_, used)| **used)
        {
            let mut own = tensor.grad();
            if !own.defined() || own.is_sparse() {
                // tch cannot assign a gradient, only replace the data of a dense one.
                tch::with_grad(|| tensor.sum(None::<tch::Kind>).f_backward()).map_err(framework)?;
                own = tensor.grad();
            }
            own.f_set_data(piece).map_err(framework)?;
            stepped.push((name, tensor));
        }
        if let Some(inner) = &mut self.model.inner {
            inner.check_parameters(&stepped)?;
            tch::no_grad(|| inner.step(rate, &stepped)).map_err(framework)?;
        }
        next.read(&self.parameters.tensors);
        self.holds_result = address(next);
        Ok(())
    }
}

impl<P, E> Evaluator<Tensors, E> for OpenVariables<'_, P, E> {
    fn evaluate(&mut self, x: &Tensors, purpose: Purpose<Tensors>) -> Answer<E> {
        Ok(Some(match purpose {
            Purpose::Value => self.call(x, None, None)?,
            Purpose::Gradient(gradient) => self.call(x, None, Some(gradient))?,
            Purpose::Product { direction, out } if self.model.is_exact => {
                self.call(x, Some(direction), Some(out))?
            }
            Purpose::InnerStep { rate, gradient, next } if self.model.inner.is_some() => {
                self.step_inner(rate, [x, gradient], next).map(|()| 0.0)?
            }
            _ => return Ok(None),
        }))
    }

    fn facts(&mut self) -> Facts<'_> {
        let mut facts = Facts::new(Kind::Objective);
        facts.terms = Some(&mut self.terms);
        (facts.samples, facts.used, facts.has_product) =
            (self.samples, &mut self.used, self.model.is_exact);
        facts.keeps_gradient =
            self.model.inner.as_ref().is_some_and(|inner| inner.keeps_gradients());
        facts
    }
}

impl<P, E> OpenModel<Tensors, E> for OpenVariables<'_, P, E> {
    /// Unused parameters go back to their start.
    fn commit(self: Box<Self>, x: Tensors) -> Result<(), InputError> {
        // In a distributed run, the trainer may have given `x` another rank's values since.
        let is_written = self.holds_result == address(&x) && !self.conditions.is_distributed;
        let values = x.tensors().iter().zip(&self.start).zip(&self.used);
        let values = values
            .map(|((new, old), &used)| if used { (!is_written).then_some(new) } else { Some(old) });
        let pairs = self.parameters.tensors.iter().zip(values);
        write(pairs.filter_map(|(variable, value)| Some((variable, value?))));
        write(self.parameters.buffers.iter().zip(self.buffers_after.iter().flatten()));
        self.model.return_copy(x);
        self.parameters.erase_gradients()
    }

    fn undo(mut self: Box<Self>, start: Tensors) -> Result<(), InputError> {
        self.load(&start);
        write(self.parameters.buffers.iter().zip(&self.buffers_before));
        self.model.return_copy(start);
        self.parameters.erase_gradients()
    }
}
