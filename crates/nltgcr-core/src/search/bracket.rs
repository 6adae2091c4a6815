//! Closes in on a minimum along a line, from values and slopes.

use super::backtrack::SUFFICIENT_DECREASE;
use super::line::{Line, LinePoint};
use crate::base::outcome::Outcome;
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::vector::Vector;

#[derive(Clone, Copy)]
pub struct Sample {
    pub step: f64,
    pub value: f64,
    pub slope: f64,
}

impl Sample {
    pub fn not_finite(step: f64) -> Self {
        Self { step, value: f64::INFINITY, slope: 0.0 }
    }
}

impl From<LinePoint> for Sample {
    fn from(LinePoint { trial, slope, .. }: LinePoint) -> Self {
        Self { step: trial.step, value: trial.point.merit, slope }
    }
}

/// What the trials so far say of where the minimum is.
pub struct Bracket {
    start: Sample,
    /// The best point so far, which slopes down, and the one before it.
    pub low: Sample,
    previous: Sample,
    /// A minimum lies between `low` and this.
    pub high: Option<Sample>,
    /// Differences of the value below this may be rounding alone.
    noise: f64,
    /// The bracket's last two widths, older first.
    widths: [f64; 2],
    /// The longest step whose value was above the start's.
    longest_rise: f64,
    has_sloped_up: bool,
}

impl Bracket {
    pub fn new(start: Sample, noise: f64) -> Self {
        Self {
            start,
            low: start,
            previous: start,
            high: None,
            noise,
            widths: [f64::INFINITY; 2],
            longest_rise: 0.0,
            has_sloped_up: false,
        }
    }

    pub fn is_too_high(&self, sample: Sample) -> bool {
        let armijo = self.start.value + SUFFICIENT_DECREASE * sample.step * self.start.slope;
        // An equal value passes, since the relative allowance for noise vanishes near f = 0.
        sample.value > self.low.value.min(armijo) + self.noise && sample.value != self.low.value
    }

    pub fn has_fallen(&self) -> bool {
        self.low.value < self.start.value - self.noise
    }

    pub fn add(&mut self, sample: Sample) {
        if sample.value.is_finite() {
            self.has_sloped_up |= sample.slope >= 0.0;
            if sample.value > self.start.value + self.noise {
                self.longest_rise = self.longest_rise.max(sample.step);
            }
        }
        if self.is_too_high(sample) || sample.slope >= 0.0 {
            self.high = Some(sample);
        } else {
            (self.previous, self.low) = (self.low, sample);
        }
    }

    /// The next step beyond two points that both slope down, at most `growth` times the last.
    pub fn extrapolate(&self, growth: f64) -> f64 {
        let Self { previous, low, noise, .. } = *self;
        let width = low.step - previous.step;
        let reach = match cubic_minimum(previous, low, noise).filter(|&reach| reach > 1.0) {
            Some(reach) => reach,
            None if low.slope > previous.slope => secant_minimum(previous, low).min(10.0),
            None => 10.0,
        };
        (previous.step + reach.max(1.01) * width).min(growth * low.step)
    }

    /// The next step inside the bracket. It bisects when interpolation makes slow progress.
    pub fn zoom(&mut self, high: Sample) -> f64 {
        let (width, [older, newer]) = (high.step - self.low.step, self.widths);
        self.widths = [newer, width];
        let is_slow = width > 0.66 * older;
        self.low.step + width * if is_slow { 0.5 } else { interpolate(self.low, high, self.noise) }
    }

    /// No point was flat enough, as at a kink. A real decrease is still worth having, and without
    /// one the trials say why the search failed.
    pub fn fall_back<V: Vector, E>(
        self,
        context: &mut Context<V, E>,
        line: Line,
        mut last: Option<LinePoint>,
    ) -> Flow<Result<LinePoint, Outcome>, E> {
        // Where rounding hides the decrease, a slope that has flattened shows it.
        let has_flattened = self.low.slope > 0.1 * self.start.slope;
        if self.has_fallen() || has_flattened {
            if last.is_none_or(|found| found.trial.step != self.low.step) {
                last = line.probe(context, self.low.step)?;
            }
            let ceiling = self.start.value + if has_flattened { self.noise } else { 0.0 };
            let lower = last.filter(|found| found.trial.point.merit < ceiling);
            return Ok(lower.ok_or(Outcome::Stalled));
        }
        if self.high.is_some_and(|high| high.value.is_infinite()) {
            return Ok(Err(Outcome::NonFinite));
        }
        let distance = self.longest_rise * context.space.norm(line.direction);
        let is_resolved = distance > context.space.precision.sum_error() * context.point().x_norm;
        let contradicts_gradient = is_resolved && !self.has_sloped_up;
        Ok(Err(if contradicts_gradient { Outcome::LineSearchFailed } else { Outcome::Stalled }))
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
