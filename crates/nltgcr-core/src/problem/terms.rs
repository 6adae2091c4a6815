//! The terms of a loss: their weights, and what each evaluation has found of them.
//!
//! A method minimises the sum under weights that move. A user sees only the *plain* loss, in which
//! those weights are 1, so that any two losses of a run compare.

use arrayvec::ArrayString;

use super::reading::{LayerUse, Reading};
use crate::base::error::InputError;
use crate::base::stored::stored;

/// A report holds its terms in place, so these are bounded.
pub const MOST_TERMS: usize = 16;
pub const LONGEST_NAME: usize = 32;

stored! {
    pub struct Term {
        pub name: String,
        /// The weight that the user has fixed, if any.
        pub given: Option<f64>,
        /// Its weight otherwise.
        pub chosen: f64,
        /// Whether it is a number, and not the mean square of a residual.
        pub is_scalar: bool,
        /// The mean squared norm of its rows of the Jacobian, once that has been estimated.
        #[cfg_attr(not(feature = "checkpoint"), allow(dead_code, reason = "only `Fit` and checkpoints use it"))]
        pub stiffness: Option<f64>,
    }

    /// One evaluation.
    #[derive(Default)]
    pub struct Sample {
        /// The part of the loss that is in no term.
        pub rest: f64,
        /// Each term's mean square, if it took part.
        pub values: Vec<Option<f64>>,
    }

    /// The terms that a loss has had so far. A trainer lends it to the model that it has opened.
    #[derive(Default)]
    pub struct TermTable {
        pub(crate) terms: Vec<Term>,
        /// At the weights that the last step left.
        pub(crate) after_step: Sample,
    } scratch {
        /// The evaluations since the model was opened.
        pub(crate) samples: Vec<Sample>,
        /// At the weights that the last step began with.
        pub(crate) before_step: Sample,
        /// The one that a report is to give.
        pub(crate) shown: Sample,
        /// If set, an evaluation is only of this term's residuals, summed with signs from this seed.
        pub(crate) probe: Option<(usize, u64)>,
        /// If set, an evaluation writes its residuals here, and differentiates what this asks for.
        pub(crate) reading: Option<Reading>,
        under_way: Sample,
    }
}

impl Term {
    pub fn weight(&self) -> f64 {
        self.given.unwrap_or(self.chosen)
    }
}

impl Sample {
    pub fn value(&self, place: usize) -> Option<f64> {
        *self.values.get(place)?
    }

    pub fn add(&mut self, place: usize, value: f64) {
        self.values.resize(self.values.len().max(place + 1), None);
        *self.values[place].get_or_insert(0.0) += value;
    }
}

impl TermTable {
    /// Call it before the user's closure.
    pub fn begin(&mut self) {
        self.under_way = Sample::default();
    }

    /// Whether this evaluation is to leave out every part of the loss that is in no term.
    pub fn is_probing(&self) -> bool {
        self.probe.is_some()
    }

    /// Whether this evaluation may have nothing to differentiate.
    pub fn may_be_empty(&self) -> bool {
        self.probe.is_some() || self.reading.is_some()
    }

    /// Whether this evaluation is to record the linear layers that jets pass.
    pub fn wants_layers(&self) -> bool {
        self.reading.as_ref().is_some_and(|reading| !reading.factors.is_empty())
    }

    /// Takes those that a backward pass has reached.
    pub fn add_layers(&mut self, layers: Vec<LayerUse>) {
        if let Some(reading) = &mut self.reading {
            reading.layers.extend(layers);
        }
    }

    /// Call it after the closure, with the loss of its other parts. It returns the whole loss.
    pub fn finish(&mut self, rest: f64) -> f64 {
        if self.terms.is_empty() {
            return rest;
        }
        let sample = Sample { rest, ..std::mem::take(&mut self.under_way) };
        let loss = self.weighted(&sample);
        self.samples.push(sample);
        loss
    }

    /// Takes note of a term, and returns its place.
    pub(crate) fn enter(
        &mut self,
        name: &str,
        given: Option<f64>,
        is_scalar: bool,
    ) -> Result<usize, InputError> {
        if let Some(weight) = given.filter(|weight| !(weight.is_finite() && *weight >= 0.0)) {
            return Err(fault(
                name,
                &format!("has a weight of {weight}; it must be finite, and not negative"),
            ));
        }
        let place = match self.terms.iter().position(|term| term.name == name) {
            Some(place) => place,
            None if ArrayString::<LONGEST_NAME>::from(name).is_err() => {
                return Err(fault(name, &format!("has a name of more than {LONGEST_NAME} bytes")));
            }
            None if self.terms.len() == MOST_TERMS => {
                return Err(fault(
                    name,
                    &format!("is one more than {MOST_TERMS}; join some residuals in one tensor"),
                ));
            }
            None => {
                self.terms.push(Term {
                    name: name.to_owned(),
                    given,
                    chosen: 1.0,
                    is_scalar,
                    stiffness: None,
                });
                self.terms.len() - 1
            }
        };
        let term = &mut self.terms[place];
        if self.under_way.value(place).is_some()
            && (term.given, term.is_scalar) != (given, is_scalar)
        {
            return Err(fault(name, "comes twice with different weights; give each its own name"));
        }
        (term.given, term.is_scalar) = (given, is_scalar);
        self.under_way.add(place, 0.0);
        Ok(place)
    }

    pub(crate) fn add(&mut self, place: usize, value: f64) {
        self.under_way.add(place, value);
    }

    fn sum(&self, sample: &Sample, weight: impl Fn(&Term) -> f64) -> f64 {
        let terms = self.terms.iter().zip(&sample.values);
        sample.rest + terms.filter_map(|(term, &value)| Some(weight(term) * value?)).sum::<f64>()
    }

    pub(crate) fn weighted(&self, sample: &Sample) -> f64 {
        self.sum(sample, Term::weight)
    }

    /// The evaluation that gave a method this loss, and its plain loss. A line search need not accept
    /// its last trial, and a step that does not move has only the loss that it began with.
    pub(crate) fn find(&self, loss: f64) -> (Sample, f64) {
        let distance = |sample: &&Sample| (self.weighted(sample) - loss).abs();
        let known = self.samples.iter().chain([&self.after_step]);
        let near = known.filter(|own| !own.values.is_empty() && distance(own) <= 1e-6 * loss.abs());
        match near.filter(|_| loss.is_finite()).min_by(|a, b| distance(a).total_cmp(&distance(b))) {
            Some(sample) => (sample.clone(), self.sum(sample, |term| term.given.unwrap_or(1.0))),
            None => (Sample::default(), loss),
        }
    }

    /// Shows the mean of these evaluations, which were on equal batches.
    #[cfg(feature = "checkpoint")]
    pub(crate) fn show_mean(&mut self, samples: &[Sample]) {
        self.shown = Sample::default();
        for (place, value) in samples.iter().flat_map(|sample| sample.values.iter().enumerate()) {
            value.inspect(|value| self.shown.add(place, value / samples.len() as f64));
        }
    }
}

pub fn fault(name: &str, problem: &str) -> InputError {
    InputError::loss(format!("has a term, {name:?}, that {problem}"))
}
