//! SOAP as a training rule: one evaluation, and then `first_order`'s step on each tensor.

use std::ops::Range;

use super::step::{Curvature, Step};
use super::step_context::StepContext;
use crate::base::stored::stored;
use crate::first_order::soap::config::SoapConfig;
use crate::first_order::soap::on_vectors::Rates;
use crate::problem::flow::{Flow, Halt};
use crate::problem::slots::{F, OWN, X};
use crate::vector::{Slot, Vector};

stored! {
    /// Its moments and bases are not vectors, and the trainer keeps them apart.
    pub struct SoapRule {}
}

impl SoapConfig {
    pub(super) fn slots(&self) -> (Range<Slot>, usize) {
        (OWN..OWN, OWN)
    }
}

impl SoapRule {
    pub fn new(_: SoapConfig) -> Self {
        Self {}
    }

    pub fn step<V: Vector, E>(&mut self, step: &mut StepContext<V, E>) -> Flow<Step, E> {
        let loss = step.loss()?;
        let ([x, gradient], facts) = (step.space.get_many([X, F]), step.batch.facts());
        let rates =
            facts.rates.map_or(Rates::Shared(step.rate), |rates| Rates::Separate(step.rate, rates));
        step.soap
            .step(rates, [x, gradient], step.layout, facts.used)
            .map_err(|error| Halt::Fail(error.flat_map(|never| match never {})))?;
        Ok(Step::new(loss, Curvature::NotTried))
    }
}
