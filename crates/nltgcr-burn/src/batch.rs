//! A module and a closure, opened for the core to evaluate.

use burn::module::Module;
use burn::tensor::Tensor;
use nltgcr_core::adapter::{
    Answer, Conditions, Evaluator, Facts, ModelLoss, OpenModel, Opened, Purpose, TermTable,
};
use nltgcr_core::{Error, InputError, Kind};

use crate::accumulator::Accumulator;
use crate::flat::Flat;
use crate::model::ModuleModel;
use crate::parameters::Parameters;
use crate::statistics::Guard;
use crate::{buffers, device};

type Call<'a, M, P, E> = &'a mut dyn FnMut(&M, &P, &mut Accumulator<M>) -> Result<(), E>;

/// A user's closure, which adds a module's loss on some points to an accumulator.
pub(crate) struct Closure<'a, M, P, E>(pub Call<'a, M, P, E>);

impl<'m, M: Module, P, E> ModelLoss<ModuleModel<'m, M>, P, E> for Closure<'_, M, P, E> {
    fn open<'a>(
        &'a mut self,
        model: &'a mut ModuleModel<'m, M>,
        points: &'a P,
        conditions: Conditions,
    ) -> Result<Opened<'a, Flat, E>, InputError> {
        let (parameters, weights) = Parameters::of(model.module)?;
        // Comparing reads the device, and from then on the steps keep the ties.
        if conditions.is_first {
            parameters.check_ties(&weights)?;
        }
        let rates = model.own_rates(&parameters)?;
        if model.spares_clones && parameters.has_untrained {
            buffers::unshare(model.module);
        }
        let last_device = model.device.replace(parameters.device.clone());
        let has_moved = last_device.is_some_and(|device| device != parameters.device);
        let layout = parameters.layout.clone();
        let open = OpenModule {
            statistics: Guard::new(&model.with_statistics(&parameters)),
            used: vec![false; parameters.ids.len()],
            samples: 0,
            terms: TermTable::default(),
            built: Built::NotYet,
            closure: &mut *self.0,
            model,
            parameters,
            points,
            conditions,
            rates,
        };
        Ok(Opened { weights, layout, has_moved, model: Box::new(open) })
    }
}

struct OpenModule<'a, 'm, M, P, E> {
    model: &'a mut ModuleModel<'m, M>,
    parameters: Parameters,
    closure: Call<'a, M, P, E>,
    points: &'a P,
    conditions: Conditions,
    /// Each parameter's, if the rule steps them one by one.
    rates: Option<Vec<f64>>,
    used: Vec<bool>,
    samples: usize,
    terms: TermTable,
    statistics: Guard,
    built: Built<M>,
}

/// A copy of the model that can serve again, since building one costs about half of Adam's step.
enum Built<M> {
    NotYet,
    /// That of the only evaluation so far, which is where an inner step would start.
    Evaluated(M),
    /// The inner optimizer's result.
    Stepped(M),
    /// None that is worth keeping.
    Spent,
}

impl<M: Module, P, E> OpenModule<'_, '_, M, P, E> {
    fn module_at(&self, x: &Flat, used: Option<&[bool]>) -> M {
        self.parameters.write(self.model.module.clone(), x, used)
    }

    fn call(&mut self, x: &Flat, gradient: Option<&mut Flat>) -> Result<f64, Error<E>> {
        let module = self.module_at(x, None);
        // Every evaluation of a step draws the same dropout masks.
        self.parameters.device.seed(self.conditions.seed);
        let may_be_empty = self.conditions.is_distributed || self.terms.may_be_empty();
        let mut sum =
            Accumulator::new(&module, &self.parameters, gradient.is_some(), &mut self.terms);
        (self.closure)(&module, self.points, &mut sum).map_err(Error::Closure)?;
        self.samples = sum.sum.samples();
        let read = |loss: &Tensor<1>| Ok(device::read(loss.clone())[0]);
        let (loss, pieces) = sum.sum.finish(&mut self.used, may_be_empty, read)?;
        let loss = self.terms.finish(loss);
        if let Some(gradient) = gradient {
            *gradient = self.parameters.join_gradients(pieces);
        }
        self.built = match self.built {
            Built::NotYet if self.model.inner.is_some() => Built::Evaluated(module),
            _ => Built::Spent,
        };
        self.statistics
            .end_evaluation(&self.model.with_statistics(&self.parameters), loss.is_finite());
        Ok(loss)
    }

    /// Says whether there is an inner optimizer.
    fn step_inner(&mut self, rate: f64, x: &Flat, gradient: &Flat, next: &mut Flat) -> bool {
        let Some(optimizer) = self.model.inner.take() else { return false };
        let rates = self.model.rates.clone().unwrap_or_else(|| rate.into());
        let module = match std::mem::replace(&mut self.built, Built::Spent) {
            Built::Evaluated(module) => module,
            _ => self.module_at(x, None),
        };
        let gradients = self.parameters.pack_gradients(&module, gradient, &self.used);
        let stepped = optimizer.step(rates, module, gradients);
        *next = self.parameters.values(&stepped);
        (self.built, self.model.inner) = (Built::Stepped(stepped), Some(optimizer));
        true
    }
}

impl<M: Module, P, E> Evaluator<Flat, E> for OpenModule<'_, '_, M, P, E> {
    fn evaluate(&mut self, x: &Flat, purpose: Purpose<Flat>) -> Answer<E> {
        match purpose {
            Purpose::Value => self.call(x, None).map(Some),
            Purpose::Gradient(gradient) => self.call(x, Some(gradient)).map(Some),
            Purpose::InnerStep { rate, gradient, next, .. } => {
                Ok(self.step_inner(rate, x, gradient, next).then_some(0.0))
            }
            _ => Ok(None),
        }
    }

    fn facts(&mut self) -> Facts<'_> {
        let mut facts = Facts::new(Kind::Objective);
        facts.terms = Some(&mut self.terms);
        (facts.samples, facts.used, facts.rates) =
            (self.samples, &mut self.used, self.rates.as_deref());
        // burn copies a tensor before it writes to one that is shared.
        facts.keeps_gradient = true;
        facts
    }
}

impl<M: Module, P, E> OpenModel<Flat, E> for OpenModule<'_, '_, M, P, E> {
    fn commit(mut self: Box<Self>, x: Flat) -> Result<(), InputError> {
        self.statistics.commit(&self.model.with_statistics(&self.parameters));
        // Another rank's values, a tie or an unused parameter would each have to be written in.
        let is_complete = !(self.conditions.is_distributed
            || self.parameters.has_ties()
            || self.used.contains(&false));
        *self.model.module = match std::mem::replace(&mut self.built, Built::Spent) {
            Built::Stepped(module) if is_complete => module,
            _ => self.module_at(&x, Some(&self.used)),
        };
        Ok(())
    }

    fn undo(mut self: Box<Self>, _: Flat) -> Result<(), InputError> {
        // An error or a panic may have cut the last evaluation short.
        self.statistics.end_evaluation(&self.model.with_statistics(&self.parameters), false);
        Ok(())
    }
}
