//! A bracketing search for the strong Wolfe conditions.

use super::bracket::{Bracket, Sample};
use super::line::{Line, LinePoint};
use crate::base::outcome::Outcome;
use crate::base::settings::data;
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::vector::Vector;

data! {
    /// How closely a conjugate gradient method minimises along each direction.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum LineSearch {
        /// The strong Wolfe conditions with the factor 0.1 of Powell's (4.3). Where differences
        /// of the objective are lost in rounding, it goes by the slope alone: the approximate
        /// Wolfe conditions of Hager and Zhang (2005).
        Wolfe,
        /// The first local minimum along the line, to several digits. It takes about ten times
        /// the evaluations, and is for reproducing iteration counts.
        Accurate,
    }
}

#[derive(Clone, Copy)]
pub struct Wolfe {
    /// The constant of the curvature condition: how much of the first slope may remain.
    c2: f64,
    /// The most that a step may grow from one trial to the next.
    growth: f64,
    /// The share of the caller's guess to try first.
    caution: f64,
    trials: usize,
}

impl From<LineSearch> for Wolfe {
    fn from(search: LineSearch) -> Self {
        match search {
            LineSearch::Wolfe => Self::TIGHT,
            // Starting short and growing slowly keeps it from jumping over the first minimum.
            LineSearch::Accurate => Self { c2: 1e-7, growth: 1.5, caution: 0.01, trials: 150 },
        }
    }
}

impl Wolfe {
    /// For directions that come with a good length of their own.
    pub const LOOSE: Self = Self { c2: 0.9, growth: 100.0, caution: 1.0, trials: 40 };
    /// For conjugate gradients, which need a nearly exact minimum.
    pub const TIGHT: Self = Self::with_c2(0.1);

    pub const fn with_c2(c2: f64) -> Self {
        Self { c2, ..Self::LOOSE }
    }

    /// Searches from the step `first`. The result is the last trial evaluated.
    pub fn search<V: Vector, E>(
        self,
        context: &mut Context<V, E>,
        line: Line,
        first: f64,
    ) -> Flow<Result<LinePoint, Outcome>, E> {
        let (mut step, slope) = (first * self.caution * context.step_scale, line.slope);
        if !(slope <= 0.0 && slope.is_finite() && step > 0.0 && step.is_finite()) {
            return Ok(Err(Outcome::Stalled));
        }
        let start = Sample { step: 0.0, value: context.point().merit, slope };
        let mut bracket = Bracket::new(start, context.merit_noise().max(line.noise));
        let mut last = None;
        for _ in 0..self.trials {
            last = line.probe(context, step)?;
            let sample = last.map_or(Sample::not_finite(step), Sample::from);
            let is_flat = sample.slope.abs() <= self.c2 * -slope;
            if let Some(found) = last.filter(|_| is_flat && !bracket.is_too_high(sample)) {
                return Ok(Ok(found));
            }
            bracket.add(sample);
            // The last evaluation of a budget is kept to return to the lowest point so far.
            if context.evaluations_left() <= 1 && bracket.has_fallen() {
                break;
            }
            step = match bracket.high {
                None => bracket.extrapolate(self.growth),
                Some(high)
                    if high.step - bracket.low.step <= 4.0 * context.epsilon() * high.step =>
                {
                    break;
                }
                Some(high) => bracket.zoom(high),
            };
        }
        bracket.fall_back(context, line, last)
    }
}
