//! Weight decay for the methods with a line search: an L2 penalty on the matrices.

use std::iter::repeat_n;

use crate::problem::evaluator::{Answer, Evaluator, Facts, Purpose};
use crate::vector::{Layout, Parameter, Vector};

/// A batch's loss, plus `weight_decay / 2` times the squares of its matrices' entries.
pub struct Penalized<'a, V, E> {
    batch: &'a mut dyn Evaluator<V, E>,
    layout: &'a Layout,
    weight_decay: f64,
    /// Each evaluation's value with the penalty and without. Subtracting it again would round.
    values: Vec<[f64; 2]>,
}

impl<'a, V: Vector, E> Penalized<'a, V, E> {
    pub fn new(batch: &'a mut dyn Evaluator<V, E>, layout: &'a Layout, weight_decay: f64) -> Self {
        Self { batch, layout, weight_decay, values: Vec::new() }
    }

    /// The batch's own loss in the evaluation that returned `value`, if one did.
    pub fn without_penalty(&self, value: f64) -> Option<f64> {
        self.values.iter().rfind(|[penalized, _]| *penalized == value).map(|&[_, plain]| plain)
    }

    /// Adds the penalty's gradient at `x` to `out`, and returns the penalty.
    fn add_gradient(&mut self, x: &V, out: &mut V) -> f64 {
        // A parameter without a gradient keeps its bits, so it has no penalty either.
        let used = self.batch.facts().used;
        let mut decays =
            self.layout.parameters().iter().enumerate().flat_map(|(index, parameter)| {
                let is_decayed = is_matrix(parameter) && used.get(index) != Some(&false);
                repeat_n(if is_decayed { self.weight_decay } else { 0.0 }, parameter.size())
            });
        let mut penalty = 0.0;
        out.map_with(x, &mut |slope, weight| {
            let decay = decays.next().unwrap_or(0.0);
            penalty += 0.5 * decay * weight * weight;
            slope + decay * weight
        });
        penalty
    }
}

impl<V: Vector, E> Evaluator<V, E> for Penalized<'_, V, E> {
    fn evaluate(&mut self, x: &V, mut purpose: Purpose<V>) -> Answer<E> {
        let value = self.batch.evaluate(x, purpose.reborrow())?;
        let Some(plain) = value.filter(|_| self.weight_decay > 0.0) else { return Ok(value) };
        let penalty = match purpose {
            Purpose::Value => self.add_gradient(x, &mut x.zeros()),
            Purpose::Gradient(out) => self.add_gradient(x, out),
            // The penalty's gradient is linear, and so is its own derivative.
            Purpose::Product { direction, out } => {
                return Ok(Some(self.add_gradient(direction, out)));
            }
            Purpose::Preconditioner(_) | Purpose::InnerStep { .. } => return Ok(value),
        };
        self.values.push([plain + penalty, plain]);
        Ok(Some(plain + penalty))
    }

    fn facts(&mut self) -> Facts<'_> {
        self.batch.facts()
    }
}

fn is_matrix(parameter: &Parameter) -> bool {
    parameter.shape().len() >= 2
}

/// The sum of the squares that the penalty is made of.
#[cfg(feature = "checkpoint")]
pub fn decayed_square_norm(weights: &[f64], layout: &Layout) -> f64 {
    let parameters = layout.parameters().iter();
    let is_decayed = parameters.flat_map(|one| repeat_n(is_matrix(one), one.size()));
    weights.iter().zip(is_decayed).filter(|&(_, is_decayed)| is_decayed).map(|(w, _)| w * w).sum()
}
