//! Compares a gradient with differences of the value.
//!
//! One difference cannot tell a wrong gradient from curvature, a kink or rounding. But those three
//! change with the step, and a wrong gradient's error does not. So a gradient fails only where the
//! same error shows at three steps in a row, above all that the three can explain.

use std::fmt::{Display, Formatter};

use super::context::Context;
use super::evaluator::OfProblem;
use super::flow::{Flow, Halt};
use super::progress::Progress;
use super::slots::{F, OWN, X};
use super::traits::{Kind, Problem};
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::vector::{Slot, Vector, Workspace};

const DIRECTION: Slot = OWN;
/// The gradient's own, and pseudo-random ones.
pub(crate) const DIRECTIONS: u64 = 5;
/// The most steps along one direction. Each is the last one over `SHRINK`.
const STEPS: i32 = 7;
const SHRINK: f64 = 3.0;
/// A wrong gradient's errors at so many steps are within `SPREAD` of each other.
const REPEATS: usize = 3;
const SPREAD: f64 = 0.2;
/// A gradient is right if the slopes agree, and the allowance is below this share of them.
const SHARP: f64 = 0.01;

/// What to do about a model's wrong gradient.
pub(crate) const REMEDY: &str = "Look for a `detach`, or for a derivative by the inputs that was \
    taken with `backward`, which has no gradient of its own: carry it with `nltgcr-jet`, as in \
    docs/equations.md";

/// What [`check_gradient`] found along the direction where the gradient did worst. It prints as a
/// verdict.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GradientCheck {
    /// The slope according to the gradient.
    pub claimed: f64,
    /// The slope according to a central difference of the value.
    pub measured: f64,
    /// The largest difference between them that curvature, kinks and rounding may explain.
    pub allowance: f64,
    /// Whether some direction has shown the gradient to be right, or to be wrong.
    pub is_conclusive: bool,
}

impl GradientCheck {
    const UNKNOWN: Self =
        Self { claimed: 0.0, measured: 0.0, allowance: f64::INFINITY, is_conclusive: false };

    /// False only for a gradient that is clearly wrong.
    pub fn passed(&self) -> bool {
        self.error().abs() <= self.allowance
    }

    fn error(&self) -> f64 {
        self.measured - self.claimed
    }
}

impl Display for GradientCheck {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        let Self { claimed, measured, .. } = self;
        match (self.passed(), self.is_conclusive) {
            (true, true) => formatter.write_str("the gradient matches the loss"),
            (true, false) => formatter.write_str(
                "cannot tell: here rounding, noise or kinks hide the loss's slope; check at the first weights, or in f64",
            ),
            (false, _) => write!(
                formatter,
                "the gradient does not match the loss: along one direction it gives a slope of {claimed:.3e}, where the loss has {measured:.3e}. {REMEDY}"
            ),
        }
    }
}

/// Checks an objective's gradient at `x`, along the gradient itself and along four pseudo-random
/// directions. That mostly takes 11 evaluations, and never more than 71, whatever the dimension.
///
/// ```
/// use nltgcr_core::{Function, check_gradient};
///
/// let mut wrong_sign = Function::objective(|x: &[f64], gradient| {
///     gradient[0] = -2.0 * x[0];
///     x[0] * x[0]
/// });
/// let check = check_gradient(&mut wrong_sign, &vec![1.0])?;
/// assert!(!check.passed() && check.to_string().contains("does not match"));
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
pub fn check_gradient<V: Vector, P: Problem<V>>(
    problem: &mut P,
    x: &V,
) -> Result<GradientCheck, Error<P::Error>> {
    if problem.kind() != Kind::Objective {
        return Err(InputError::unsuited("the gradient checker", "an objective").into());
    }
    let (space, progress) = (&mut room_for_check(x), &mut Progress::default());
    check_along(&mut Context::new(space, &mut OfProblem(problem), progress), DIRECTIONS)
}

pub(crate) fn room_for_check<V: Vector>(x: &V) -> Workspace<V> {
    let mut space = Workspace::new(x, DIRECTION + 1, Slot::MAX);
    space.get_mut(X).copy_from(x);
    space
}

/// Checks along so many directions, or as many as the context's budget pays for.
pub(crate) fn check_along<V: Vector, E>(
    context: &mut Context<V, E>,
    directions: u64,
) -> Result<GradientCheck, Error<E>> {
    let mut verdict = GradientCheck::UNKNOWN;
    let mut check_all = || {
        context.start()?.map_err(Halt::non_finite_start)?;
        for direction in 0..directions {
            match direction {
                0 => context.space.set(DIRECTION, [(1.0, F)]),
                seed => context.space.randomize(DIRECTION, seed),
            }
            let check = check_direction(context)?;
            if !check.passed() || !verdict.is_conclusive {
                verdict = check;
            }
            if !verdict.passed() {
                break;
            }
        }
        Ok(())
    };
    match check_all() {
        Ok(()) | Err(Halt::End(Outcome::BudgetSpent)) => Ok(verdict),
        Err(halt) => Err(halt.into_error()),
    }
}

fn check_direction<V: Vector, E>(context: &mut Context<V, E>) -> Flow<GradientCheck, E> {
    let [along, squared] = context.space.dots([(F, DIRECTION), (DIRECTION, DIRECTION)]);
    let length = squared.sqrt();
    if !context.space.precision.can_divide_by(length) {
        return Ok(GradientCheck::UNKNOWN);
    }
    let longest = context.epsilon().cbrt() * (1.0 + context.point().x_norm);
    let (mut failures, mut last) = (Vec::<GradientCheck>::new(), GradientCheck::UNKNOWN);
    for index in 0..STEPS {
        let step = longest / SHRINK.powi(index);
        let Some(check) = difference(context, along / length, step, length)? else { continue };
        if check.passed() {
            if check.allowance <= SHARP * check.claimed.abs() {
                return Ok(GradientCheck { is_conclusive: true, ..check });
            }
            // Once a shorter step only adds rounding, no later one is sharper.
            if check.allowance >= last.allowance {
                break;
            }
            (failures, last) = (Vec::new(), check);
            continue;
        }
        failures
            .retain(|other| (other.error() - check.error()).abs() < SPREAD * check.error().abs());
        failures.push(check);
        if failures.len() == REPEATS {
            return Ok(GradientCheck { is_conclusive: true, ..check });
        }
    }
    Ok(last)
}

/// The central difference over this step, unless it shows nothing.
fn difference<V: Vector, E>(
    context: &mut Context<V, E>,
    claimed: f64,
    step: f64,
    length: f64,
) -> Flow<Option<GradientCheck>, E> {
    let (point, epsilon, line) =
        (context.point(), context.epsilon(), [(length.recip(), DIRECTION)]);
    let mut end = |step: f64| -> Flow<Option<[f64; 2]>, E> {
        let trial = context.trial_with_dots(step, &line, [Some(DIRECTION)])?;
        Ok(trial.map(|(trial, [along])| [trial.point.merit - point.merit, along / length]))
    };
    let Some(([ahead, slope_ahead], [behind, slope_behind])) = end(step)?.zip(end(-step)?) else {
        return Ok(None);
    };
    // A loss that is rounded more coarsely than its weights can be level over a short step.
    if ahead == 0.0 && behind == 0.0 {
        return Ok(None);
    }
    let measured = (ahead - behind) / (2.0 * step);
    let bending = (slope_ahead - 2.0 * claimed + slope_behind).abs();
    // What the slopes leave unexplained of the second difference is a sample of the values' noise.
    let noise = (ahead + behind - 0.5 * step * (slope_ahead - slope_behind)).abs();
    let rounding = 4.0 * epsilon * (point.merit.abs() + point.residual * point.x_norm);
    let allowance = bending + (2.0 * noise + rounding) / step + epsilon.sqrt() * measured.abs();
    Ok(Some(GradientCheck { claimed, measured, allowance, is_conclusive: false }))
}
