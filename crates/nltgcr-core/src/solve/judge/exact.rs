//! Few variables: x is the answer if Newton steps from it are short, and settle.
//!
//! A short step alone proves little, since a difference can overstate the curvature of a narrow
//! valley many times. Such a step shows itself by being asked for again once it has been taken.

use super::findings::{Finding, Scratch, is_better, near};
use super::jacobian::Jacobian;
use super::zeros;
use crate::algebra::elimination::Part;
use crate::problem::context::{Context, Trial};
use crate::problem::flow::Flow;
use crate::problem::slots::{F, F_TRIAL, X_TRIAL};
use crate::search::backtrack::Backtrack;
use crate::search::line::Line;
use crate::search::wolfe::Wolfe;
use crate::solve::stop::Criterion;
use crate::vector::{Precision, Slot, Vector};

const MOST_STEPS: usize = 10;
/// Noise can pass for a steady slope once or twice, but seldom this often.
const STRIDES: usize = 4;
const BENDING_STEPS: usize = 4;
/// The share of the variables' sizes at which a valley's values are compared.
const LEAP: f64 = 0.02;
/// The most weak directions to leap along.
const VALLEYS: usize = 2;
/// A step that is asked for again is taken this many times over, and then that squared.
const BOOST: f64 = 4.0;

#[derive(Clone, Debug)]
pub struct Exact {
    jacobian: Jacobian,
    /// Where the Newton steps have led, and the residual there.
    point: Vec<f64>,
    f: Vec<f64>,
    step: Vec<f64>,
    last_step: Vec<f64>,
    /// Where they settled.
    settled: Vec<f64>,
    /// A direction of weak or negative curvature.
    sideways: Vec<f64>,
}

impl Exact {
    pub fn new(n: usize) -> Self {
        let [point, f, step, last_step, settled, sideways] = [(); 6].map(|()| vec![0.0; n]);
        Self { jacobian: Jacobian::new(n), point, f, step, last_step, settled, sideways }
    }

    pub fn examine<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        scratch: Scratch,
    ) -> Flow<Finding, E> {
        if !self.jacobian.measure(context)? {
            let is_zero = context.point().residual == 0.0;
            return Ok(if is_zero {
                Finding::Answer(Criterion::Zero, None)
            } else {
                Finding::Short(0.1)
            });
        }
        self.begin();
        if self.distance() <= near(context.space.precision) {
            if let Some(better) = self.leave_saddle(context, scratch[0])? {
                return Ok(better);
            }
            if let Some((criterion, trial)) = self.settle(context)?
                && let Some(answer) = self.confirm(context, criterion, trial)?
            {
                return Ok(answer);
            }
        }
        self.begin();
        if self.write_zeros(context, scratch)
            && let Some(better) = zeros::try_them(context, scratch)?
        {
            return Ok(better);
        }
        if !context.minimizing
            && let Some(better) = self.follow_curve(context)?
        {
            return Ok(better);
        }
        self.begin();
        self.search(context, scratch[0])
    }

    fn begin(&mut self) {
        self.point.copy_from_slice(&self.jacobian.x);
        self.f.copy_from_slice(&self.jacobian.f);
        self.jacobian.newton_step(&self.f, &mut self.step, Part::Whole);
    }

    /// A clearly lower point along a direction of negative curvature.
    fn leave_saddle<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        direction: Slot,
    ) -> Flow<Option<Finding>, E> {
        if !self.jacobian.negative_direction(&mut self.sideways) {
            return Ok(None);
        }
        context.space.scatter(direction, self.sideways.iter().copied());
        let downhill = -context.space.dot(F, direction).signum();
        for share in [0.3, 0.03, 0.003] {
            let trial =
                context.trial(share / context.epsilon().sqrt(), &[(downhill, direction)])?;
            let ceiling = context.point().merit - context.merit_noise();
            if let Some(trial) = trial.filter(|trial| trial.point.merit < ceiling) {
                return Ok(Some(Finding::Better { trial, is_promising: false }));
            }
        }
        Ok(None)
    }

    /// Takes short Newton steps until they vanish, or until rounding is all that drives them.
    fn settle<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
    ) -> Flow<Option<(Criterion, Option<Trial>)>, E> {
        let precision = context.space.precision;
        let (mut trial, mut boost, mut last_distance) = (None, 1.0, f64::INFINITY);
        for _ in 0..MOST_STEPS {
            let distance = self.distance();
            if distance <= negligible(precision) {
                return Ok(Some((Criterion::Distance, trial)));
            }
            if boost * distance > near(precision) || boost > BOOST * BOOST {
                break;
            }
            if boost == 1.0 && distance > 0.5 * last_distance {
                let trial = trial.filter(|trial| is_better(context, trial));
                return Ok(Some((Criterion::Rounding, trial)));
            }
            trial = self.take_step(context, boost, Part::Whole)?;
            if trial.is_none() {
                break;
            }
            boost = if self.repeated_share(&self.last_step) > 0.7 { BOOST * boost } else { 1.0 };
            last_distance = distance;
        }
        Ok(None)
    }

    /// Where the Jacobian is singular for all that differences can tell, the steps may have
    /// settled on the floor of a long valley. They have not if that floor slopes steadily.
    fn confirm<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        criterion: Criterion,
        mut trial: Option<Trial>,
    ) -> Flow<Option<Finding>, E> {
        let evaluations = context.progress.evaluations;
        self.settled.copy_from_slice(&self.point);
        self.jacobian.newton_step(&self.f, &mut self.step, Part::Weak);
        if self.distance() > 0.0 && self.slopes_steadily(context)? {
            return Ok(None);
        }
        if let Some(trial) = self.lower_down_the_valley(context)? {
            return Ok(Some(Finding::Better { trial, is_promising: false }));
        }
        if trial.is_some() && context.progress.evaluations > evaluations {
            context.space.scatter(X_TRIAL, self.settled.iter().copied());
            trial = context.trial_in_place()?;
        }
        Ok(Some(Finding::Answer(criterion, trial)))
    }

    /// Rounding can hide a valley's slope in the gradient, while the values further on show it.
    fn lower_down_the_valley<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
    ) -> Flow<Option<Trial>, E> {
        let ceiling = context.point().merit - context.merit_noise();
        for (valley, leap) in (0..VALLEYS).flat_map(|valley| [(valley, LEAP), (valley, -LEAP)]) {
            if !context.minimizing || !self.jacobian.weak_direction(valley, &mut self.step) {
                break;
            }
            self.point.copy_from_slice(&self.settled);
            let mut multiple = leap / self.distance();
            // The steps after the leap return to the valley's floor.
            for _ in 0..=BENDING_STEPS {
                match self.take_step(context, multiple, Part::Strong)? {
                    Some(trial) if trial.point.merit < ceiling => return Ok(Some(trial)),
                    Some(_) if self.distance() > negligible(context.space.precision) => {}
                    _ => break,
                }
                multiple = 1.0;
            }
        }
        Ok(None)
    }

    /// Strides along the weak step, and sees whether the floor there goes on falling.
    fn slopes_steadily<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<bool, E> {
        let stride = 0.5 * near(context.space.precision) / self.distance();
        self.sideways.copy_from_slice(&self.step);
        for _ in 0..STRIDES {
            self.step.copy_from_slice(&self.sideways);
            self.take_step(context, stride, Part::Strong)?;
            self.take_step(context, 1.0, Part::Strong)?;
            self.take_step(context, 1.0, Part::Weak)?;
            if self.repeated_share(&self.sideways) <= 0.1 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Moves the point by a multiple of the step, and finds a part of the next from there.
    fn take_step<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        multiple: f64,
        part: Part,
    ) -> Flow<Option<Trial>, E> {
        self.point.iter_mut().zip(&self.step).for_each(|(x, step)| *x += multiple * step);
        context.space.scatter(X_TRIAL, self.point.iter().copied());
        let trial = context.trial_in_place()?;
        context.space.gather(F_TRIAL, &mut self.f);
        std::mem::swap(&mut self.step, &mut self.last_step);
        self.jacobian.newton_step(&self.f, &mut self.step, part);
        Ok(trial)
    }

    /// The largest share of its size by which the step moves a variable.
    fn distance(&self) -> f64 {
        let shares = self.step.iter().zip(&self.jacobian.sizes).map(|(&d, &size)| share(d, size));
        shares.map(f64::abs).fold(0.0, f64::max)
    }

    /// How much of an earlier step the present one asks for again.
    fn repeated_share(&self, earlier: &[f64]) -> f64 {
        let along_earlier = |step: &[f64]| -> f64 {
            let entries = step.iter().zip(earlier).zip(&self.jacobian.sizes);
            entries.map(|((&a, &b), &size)| share(a, size) * share(b, size)).sum()
        };
        along_earlier(&self.step) / along_earlier(earlier)
    }

    /// Prepares a trial of zeros, if every variable that is not yet near is heading for zero.
    /// Where f grows as a power k of a variable, the step is 1 / k of the way.
    fn write_zeros<V: Vector, E>(&self, context: &mut Context<V, E>, scratch: Scratch) -> bool {
        let (near, [target, ray, ..]) = (near(context.space.precision), scratch);
        let variables = self.point.iter().zip(&self.step).zip(&self.jacobian.sizes);
        let variables = variables.map(|((&x, &d), &size)| (x, d, share(d, size).abs() > near));
        let mut far = variables.clone().filter(|&(.., is_far)| is_far).peekable();
        if far.peek().is_none() || !far.all(|(x, d, _)| (0.1..2.0).contains(&(-d / x))) {
            return false;
        }
        let targets = variables.clone().map(|(x, d, is_far)| if is_far { 0.0 } else { x + d });
        context.space.scatter(target, targets);
        context.space.scatter(ray, variables.map(|(x, _, is_far)| if is_far { x } else { 0.0 }));
        true
    }

    /// Whole Newton steps with the one Jacobian. The later ones bend the first along a curved
    /// valley, where it would raise the residual by itself.
    fn follow_curve<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
    ) -> Flow<Option<Finding>, E> {
        for _ in 0..BENDING_STEPS {
            let distance = self.distance();
            let Some(trial) = self.take_step(context, 1.0, Part::Whole)? else { break };
            if trial.point.residual < 0.9 * context.point().residual {
                return Ok(Some(Finding::Better { trial, is_promising: true }));
            }
            if self.distance() >= distance {
                break;
            }
        }
        Ok(None)
    }

    /// The step is paid for, so it is used if it helps.
    fn search<V: Vector, E>(&self, context: &mut Context<V, E>, step: Slot) -> Flow<Finding, E> {
        let f_norm = context.point().residual;
        context.space.scatter(step, self.step.iter().copied());
        let found = if context.minimizing {
            let slope = context.space.dot(F, step);
            let line =
                if slope > 0.0 { Line::against(step, -slope) } else { Line::along(step, slope) };
            Wolfe::LOOSE.search(context, line, 1.0)?.map(|landing| landing.trial)
        } else {
            let backtrack = Backtrack { shrink: None, trials: 12 };
            backtrack.search(context, &[(1.0, step)], -f_norm * f_norm, 1.0)?
        };
        Ok(match found {
            Ok(trial) if is_better(context, &trial) => {
                Finding::Better { trial, is_promising: trial.point.residual < 0.5 * f_norm }
            }
            _ => Finding::Short(0.1),
        })
    }
}

/// A distance that is not worth another evaluation.
fn negligible(precision: Precision) -> f64 {
    match precision {
        Precision::F32 => 3e-7,
        Precision::F64 => 1e-11,
    }
}

/// A step over a size. No step is nothing even of no size, and a NaN is infinitely far.
fn share(step: f64, size: f64) -> f64 {
    match step / size {
        _ if step == 0.0 => 0.0,
        share if share.is_nan() => f64::INFINITY,
        share => share,
    }
}
