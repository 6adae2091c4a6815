//! What every algorithm works with: the vectors, the problem behind a counter, and the last good
//! point.
//!
//! One rule makes a failed step harmless: an algorithm finishes its evaluations before it changes
//! its own state or any vector that the next step reads.

use super::evaluator::{Answer, Evaluator, Purpose};
use super::flow::{Flow, Halt};
use super::progress::{Point, Progress};
use super::slots::{F, F_TRIAL, X, X_TRIAL};
use super::traits::Kind;
use crate::base::outcome::Outcome;
use crate::vector::{Slot, Terms, Vector, Workspace, scaled};

/// An evaluated point in [`X_TRIAL`] and [`F_TRIAL`].
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    pub step: f64,
    pub point: Point,
}

/// Whether the next evaluation is to show how near x is to the answer, and what it showed.
#[derive(Clone, Copy, Default)]
pub enum WarmStart {
    #[default]
    Off,
    /// The method is interrupted if the residual is within this share of |J| |x|.
    Pending { share: f64, scratch: Slot },
    /// An estimate of |J| |x|: the size of the terms that cancel in the residual.
    Measured { terms: f64, is_warm: bool },
}

pub struct Context<'a, V, E> {
    pub space: &'a mut Workspace<V>,
    pub problem: &'a mut dyn Evaluator<V, E>,
    pub progress: &'a mut Progress,
    /// Whether the merit is the objective.
    pub minimizing: bool,
    /// A minimum is wanted, so a linear solver must not go on through negative curvature.
    pub convex: bool,
    pub budget: usize,
    /// The residual norm that counts as converged.
    pub target: f64,
    /// Multiplies the first trial step. It is the learning rate in training, and 1 elsewhere.
    pub step_scale: f64,
    /// [`F`] was evaluated anew since the last step, perhaps on another batch.
    pub refreshed: bool,
    /// Whether a doubtful Fréchet difference may cost further evaluations.
    pub checks_probes: bool,
    pub warm_start: WarmStart,
    /// Some trial was not finite by our own arithmetic, or by the problem's.
    has_overflowed: bool,
    has_problem_failed: bool,
}

impl<'a, V: Vector, E> Context<'a, V, E> {
    /// A context that minimises, with no budget and no tolerance.
    pub fn new(
        space: &'a mut Workspace<V>,
        problem: &'a mut dyn Evaluator<V, E>,
        progress: &'a mut Progress,
    ) -> Self {
        let (budget, target, step_scale) = (usize::MAX, 0.0, 1.0);
        Self {
            space,
            problem,
            progress,
            minimizing: true,
            convex: false,
            budget,
            target,
            step_scale,
            refreshed: false,
            checks_probes: false,
            warm_start: WarmStart::Off,
            has_overflowed: false,
            has_problem_failed: false,
        }
    }

    pub fn kind(&mut self) -> Kind {
        self.problem.facts().kind
    }

    pub fn point(&self) -> Point {
        self.progress.point
    }

    pub fn epsilon(&self) -> f64 {
        self.space.precision.epsilon()
    }

    /// Differences of the merit below this may be rounding alone.
    pub fn merit_noise(&self) -> f64 {
        self.space.precision.sum_error() * self.point().merit.abs()
    }

    pub fn evaluations_left(&self) -> usize {
        self.budget.saturating_sub(self.progress.evaluations)
    }

    /// `NonFinite` is kept for the problem's own numbers. If only ours overflowed, it is a stall.
    pub fn attribute(&self, outcome: Outcome) -> Outcome {
        let is_ours = self.has_overflowed && !self.has_problem_failed;
        if outcome == Outcome::NonFinite && is_ours { Outcome::Stalled } else { outcome }
    }

    /// Notes whose fault a point is that was not finite. It spoils the residual in `slot`.
    fn note_fault(&mut self, value: f64, slot: Slot) {
        // Zero times an entry is zero only if the entry is finite, however large.
        self.space.set(slot, [(0.0, slot)]);
        let is_finite = self.space.norm(slot) == 0.0 && (value.is_finite() || !self.minimizing);
        self.has_overflowed |= is_finite;
        self.has_problem_failed |= !is_finite;
    }

    pub(super) fn check_budget(&self) -> Flow<(), E> {
        if self.progress.evaluations < self.budget {
            Ok(())
        } else {
            Err(Outcome::BudgetSpent.into())
        }
    }

    /// A hand-written problem can resize its output. The slot gets its size back either way.
    pub fn check_output(&mut self, out: Slot, answer: Answer<E>) -> Flow<Option<f64>, E> {
        let fits = self.space.check_fits("the residual", self.space.get(out));
        if fits.is_err() {
            *self.space.get_mut(out) = self.space.get(X).zeros();
        }
        let value = answer.map_err(Halt::Fail)?;
        fits?;
        Ok(value)
    }

    /// Writes the residual at `at` to `out`, and returns the objective if there is one.
    pub fn evaluate(&mut self, at: Slot, out: Slot) -> Flow<f64, E> {
        self.check_budget()?;
        self.progress.evaluations += 1;
        let [x, residual] = self.space.get_many([at, out]);
        let answer = self.problem.evaluate(x, Purpose::Gradient(residual));
        let value = self.check_output(out, answer)?.unwrap_or(f64::NAN);
        if self.kind() == Kind::FixedPoint {
            self.space.set(out, [(1.0, at), (-1.0, out)]);
        }
        self.check_start_by_point(at, out)?;
        Ok(value)
    }

    fn finite_point(
        &mut self,
        value: f64,
        (slot, squared_residual): (Slot, f64),
        x_norm: f64,
    ) -> Option<Point> {
        let merit = if self.minimizing { value } else { 0.5 * squared_residual };
        let point = Point { merit, residual: self.space.root(slot, squared_residual), x_norm };
        (merit.is_finite() && point.residual.is_finite() && x_norm.is_finite()).then_some(point)
    }

    /// Evaluates [`X`] itself. The error holds the value if the point is not finite.
    pub fn start(&mut self) -> Flow<Result<Point, f64>, E> {
        let value = self.evaluate(X, F)?;
        let [squared_residual, squared_x] = self.space.dots([(F, F), (X, X)]);
        let Some(point) = self.finite_point(value, (F, squared_residual), squared_x.sqrt()) else {
            self.space.set(F_TRIAL, [(1.0, F)]);
            self.note_fault(value, F_TRIAL);
            return Ok(Err(value));
        };
        self.progress.start_at(point);
        Ok(Ok(point))
    }

    /// Evaluates `x + step * direction`. It gives `None` if anything is not finite.
    pub fn trial(&mut self, step: f64, direction: Terms) -> Flow<Option<Trial>, E> {
        Ok(self.trial_with_dots(step, direction, [])?.map(|(trial, [])| trial))
    }

    /// A [`trial`](Self::trial), and from the same pass the new residual's inner products with
    /// the given vectors. A vector that is `None` gives 0.
    pub fn trial_with_dots<const N: usize>(
        &mut self,
        step: f64,
        direction: Terms,
        against: [Option<Slot>; N],
    ) -> Flow<Option<(Trial, [f64; N])>, E> {
        self.check_budget()?;
        // The step is summed first, so that x is rounded once.
        self.space.set(X_TRIAL, scaled(step, direction).chain([(1.0, X)]));
        self.evaluate_trial(step, against)
    }

    /// Evaluates the point that is in [`X_TRIAL`] already.
    pub fn trial_in_place(&mut self) -> Flow<Option<Trial>, E> {
        Ok(self.evaluate_trial(1.0, [])?.map(|(trial, [])| trial))
    }

    fn evaluate_trial<const N: usize>(
        &mut self,
        step: f64,
        against: [Option<Slot>; N],
    ) -> Flow<Option<(Trial, [f64; N])>, E> {
        let x_norm = self.space.norm(X_TRIAL);
        if !x_norm.is_finite() {
            self.has_overflowed = true;
            return Ok(None);
        }
        let value = self.evaluate(X_TRIAL, F_TRIAL)?;
        let questions = against.map(|slot| self.space.ask(slot.map(|slot| (F_TRIAL, slot))));
        let squared_residual = self.space.dot(F_TRIAL, F_TRIAL);
        let dots = questions.map(|asked| self.space.answer(asked));
        let point = self.finite_point(value, (F_TRIAL, squared_residual), x_norm);
        let is_finite = dots.iter().all(|dot| dot.is_finite());
        let point = point.filter(|_| is_finite);
        if point.is_none() {
            self.note_fault(value, F_TRIAL);
        }
        Ok(point.map(|point| (Trial { step, point }, dots)))
    }

    /// Moves to the last trial. The point and residual that it leaves become `X_OLD` and `F_OLD`.
    pub fn accept(&mut self, trial: &Trial) {
        self.space.swap(X, X_TRIAL);
        self.space.swap(F, F_TRIAL);
        self.progress.move_to(trial.point);
    }

    /// [`accept`](Self::accept) that also ends an iteration.
    pub fn advance_to(&mut self, trial: &Trial) {
        self.accept(trial);
        self.progress.iterations += 1;
    }
}

#[cfg(test)]
pub mod testing {
    use std::convert::Infallible;

    use super::*;
    use crate::problem::evaluator::OfProblem;
    use crate::problem::function::Function;

    /// Runs `work` at the evaluated point `x` of an objective, which gives its value and slope.
    pub fn at_point<T>(
        x: f64,
        objective: fn(f64) -> [f64; 2],
        work: impl FnOnce(&mut Context<Vec<f64>, Infallible>) -> Flow<T, Infallible>,
    ) -> T {
        let mut problem = Function::objective(|x: &[f64], gradient| {
            let [value, slope] = objective(x[0]);
            gradient[0] = slope;
            value
        });
        let (mut space, mut progress) = (Workspace::new(&vec![x], 32, 32), Progress::default());
        space.get_mut(X)[0] = x;
        let mut problem = OfProblem(&mut problem);
        let context = &mut Context::new(&mut space, &mut problem, &mut progress);
        context.start().and_then(|_| work(context)).map_err(Halt::into_error).unwrap()
    }
}
