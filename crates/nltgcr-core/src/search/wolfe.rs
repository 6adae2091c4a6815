//! A bracketing search for the strong Wolfe conditions.

use super::{Found, LineSearch, SUFFICIENT_DECREASE};
use crate::Outcome;
use crate::context::{Context, Flow, Trial};
use crate::vector::{Slot, Vector};

#[derive(Clone, Copy)]
pub struct Wolfe {
    /// How much of the first slope may remain.
    flatness: f64,
    /// The most that a step may grow from one trial to the next.
    growth: f64,
    /// The share of the caller's guess to try first.
    caution: f64,
    trials: usize,
}

#[derive(Clone, Copy)]
struct Sample {
    step: f64,
    value: f64,
    slope: f64,
}

impl From<LineSearch> for Wolfe {
    fn from(search: LineSearch) -> Self {
        match search {
            LineSearch::Wolfe => Self::TIGHT,
            // Starting short and growing slowly keeps it from jumping over the first minimum.
            LineSearch::Accurate => {
                Self { flatness: 1e-7, growth: 1.5, caution: 0.01, trials: 150 }
            }
        }
    }
}

impl Wolfe {
    /// For directions that come with a good length of their own.
    pub const LOOSE: Self = Self { flatness: 0.9, growth: 100.0, caution: 1.0, trials: 40 };
    /// For conjugate gradients, which need a nearly exact minimum.
    pub const TIGHT: Self = Self { flatness: 0.1, ..Self::LOOSE };

    /// Searches along `sign * direction`. The trial's `dots` are with the direction, and then
    /// with up to three vectors to `watch`.
    pub fn search<V: Vector, E>(
        self,
        context: &mut Context<V, E>,
        (sign, direction): (f64, Slot),
        slope: f64,
        first: f64,
        watch: &[Slot],
    ) -> Flow<Found, E> {
        let mut step = first * self.caution * context.damping;
        if !(slope <= 0.0 && slope.is_finite() && step > 0.0 && step.is_finite()) {
            return Ok(Err(Outcome::Stalled));
        }
        let mut against = [direction; 4];
        against[1..=watch.len()].copy_from_slice(watch);
        let against = &against[..=watch.len()];
        let line = [(sign, direction)];

        let noise = context.merit_noise();
        let start = Sample { step: 0.0, value: context.point().merit, slope };
        // `low` is the best point so far and slopes down. A minimum lies between it and `high`.
        let (mut previous, mut low, mut high) = (start, start, None);
        let mut widths = [f64::INFINITY; 2];
        let mut last: Option<Trial> = None;
        let mut longest_contradiction: f64 = 0.0;
        let mut sloped_up = false;

        for _ in 0..self.trials {
            last = context.trial(step, &line, against)?;
            match last {
                None => high = Some(Sample { step, value: f64::INFINITY, slope: 0.0 }),
                Some(trial) => {
                    let sample =
                        Sample { step, value: trial.point.merit, slope: sign * trial.dots[0] };
                    let ceiling = low.value.min(start.value + SUFFICIENT_DECREASE * step * slope);
                    // A value that cancels to nothing has no size to bound its noise by, but repeats.
                    let too_high = sample.value > ceiling + noise && sample.value != low.value;
                    if !too_high && sample.slope.abs() <= self.flatness * -slope {
                        return Ok(Ok(trial));
                    }
                    sloped_up |= sample.slope >= 0.0;
                    if sample.value > start.value + noise {
                        longest_contradiction = longest_contradiction.max(step);
                    }
                    if too_high || sample.slope >= 0.0 {
                        high = Some(sample);
                    } else {
                        (previous, low) = (low, sample);
                    }
                }
            }
            let Some(high) = high else {
                step = self.extrapolate(previous, low, noise);
                continue;
            };
            let width = high.step - low.step;
            if width <= 4.0 * context.epsilon() * high.step {
                break;
            }
            let is_slow = width > 0.66 * widths[0];
            step = low.step + width * if is_slow { 0.5 } else { interpolate(low, high, noise) };
            widths = [widths[1], width];
        }

        // No point is flat enough, as at a kink. A real decrease is still worth having.
        if low.value < start.value - noise {
            if last.is_none_or(|trial| trial.step != low.step) {
                last = context.trial(low.step, &line, against)?;
            }
            return Ok(last
                .filter(|trial| trial.point.merit < start.value)
                .ok_or(Outcome::Stalled));
        }
        if high.is_some_and(|high| high.value.is_infinite()) {
            return Ok(Err(Outcome::NonFinite));
        }
        let distance = longest_contradiction * context.space.norm(direction);
        let is_resolved = distance > context.space.precision.sum_error() * context.point().x_norm;
        Ok(Err(if is_resolved && !sloped_up {
            Outcome::LineSearchFailed
        } else {
            Outcome::Stalled
        }))
    }

    /// The next step beyond two points that both slope down.
    fn extrapolate(self, previous: Sample, low: Sample, noise: f64) -> f64 {
        let width = low.step - previous.step;
        let reach = match cubic_minimum(previous, low, noise).filter(|&reach| reach > 1.0) {
            Some(reach) => reach,
            None if low.slope > previous.slope => secant_minimum(previous, low).min(10.0),
            None => 10.0,
        };
        (previous.step + reach.max(1.01) * width).min(self.growth * low.step)
    }
}

/// Where to try next, as a fraction of the bracket.
fn interpolate(low: Sample, high: Sample, noise: f64) -> f64 {
    if high.value.is_infinite() {
        return if low.step == 0.0 { 0.1 } else { 0.5 };
    }
    let descent = -low.slope * (high.step - low.step);
    let parabola = 0.5 * descent / (high.value - low.value + descent);
    let fraction = match cubic_minimum(low, high, noise) {
        // Against a steep wall the cubic is too bold and the parabola too shy.
        Some(cubic) if high.value > low.value && parabola < cubic => 0.5 * (cubic + parabola),
        Some(cubic) => cubic,
        None if high.slope >= 0.0 => secant_minimum(low, high),
        None => parabola,
    };
    if fraction.is_finite() { fraction.clamp(1e-3, 0.999) } else { 0.5 }
}

/// The zero of the line through both slopes, with `a` at 0 and `b` at 1.
fn secant_minimum(a: Sample, b: Sample) -> f64 {
    a.slope / (a.slope - b.slope)
}

/// The minimum of the cubic through both samples, with `a` at 0 and `b` at 1. There is none if
/// rounding has taken the difference of their values.
fn cubic_minimum(a: Sample, b: Sample, noise: f64) -> Option<f64> {
    let (width, rise) = (b.step - a.step, b.value - a.value);
    let (first, second) = (a.slope * width, b.slope * width);
    if rise == 0.0 || rise.abs().max(first.abs()) <= noise {
        return None;
    }
    let quadratic = 3.0 * rise - 2.0 * first - second;
    let cubic = first + second - 2.0 * rise;
    let minimum = -first / (quadratic + (quadratic * quadratic - 3.0 * cubic * first).sqrt());
    (minimum > 0.0 && minimum.is_finite()).then_some(minimum)
}
