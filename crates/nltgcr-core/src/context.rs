//! What every algorithm works with: the vectors, the problem behind a counter, and the last good
//! point.
//!
//! One rule makes a failed step harmless: an algorithm finishes its evaluations before it changes
//! its own state or any vector that the next step reads.

use crate::problem::{Kind, Problem};
use crate::settings::data;
use crate::vector::{Slot, Vector, Workspace};
use crate::{Error, InputError, Outcome, Quantity};

/// The point under trial, and scratch at other times.
pub const X_TRIAL: Slot = 0;
/// The residual at [`X_TRIAL`], and scratch at other times.
pub const F_TRIAL: Slot = 1;
/// The last good point.
pub const X: Slot = 2;
/// The evaluated residual at [`X`]: the gradient, for an objective.
pub const F: Slot = 3;
/// The first slot that is an algorithm's own.
pub const OWN: Slot = 4;

/// Accepted points in a row that may fail to improve on the best before the run has stalled.
const PATIENCE: usize = 50;

/// A linear combination of the workspace's vectors.
pub type Terms<'a> = &'a [(f64, Slot)];

pub fn scaled(factor: f64, terms: Terms<'_>) -> impl Iterator<Item = (f64, Slot)> + Clone {
    terms.iter().map(move |&(coefficient, slot)| (factor * coefficient, slot))
}

/// A vector's inner product with the terms' sum, from its inner products with each of them.
pub fn weighted(terms: Terms, dots: &[f64]) -> f64 {
    terms.iter().zip(dots).map(|((weight, _), dot)| weight * dot).sum()
}

/// Why an algorithm cannot go on.
pub enum Halt<E> {
    End(Outcome),
    Fail(Error<E>),
}

pub type Flow<T, E> = Result<T, Halt<E>>;

impl<E> From<Outcome> for Halt<E> {
    fn from(outcome: Outcome) -> Self {
        Self::End(outcome)
    }
}

impl<E> From<InputError> for Halt<E> {
    fn from(error: InputError) -> Self {
        Self::Fail(error.into())
    }
}

impl<E> Halt<E> {
    /// For a start whose value or gradient is not finite.
    pub fn non_finite_start(value: f64) -> Self {
        Self::non_finite(if value.is_finite() { Quantity::Gradient } else { Quantity::Loss })
    }

    pub fn non_finite(quantity: Quantity) -> Self {
        Self::Fail(Error::NonFinite(quantity))
    }

    /// For callers without a budget, to whom the only ending is a NaN.
    pub fn into_error(self) -> Error<E> {
        match self {
            Self::End(_) => Error::NonFinite(Quantity::Probe),
            Self::Fail(error) => error,
        }
    }
}

fn raised<E>(error: E) -> Halt<E> {
    Halt::Fail(Error::Closure(error))
}

data! {
    /// The finite scalars of an evaluated point.
    #[derive(Copy, Default)]
    pub struct Point {
        /// What line searches lower: the objective, or half the squared residual.
        pub merit: f64,
        pub residual: f64,
        pub x_norm: f64,
    }

    #[derive(Copy, Default)]
    pub struct Progress {
        pub point: Point,
        pub iterations: usize,
        pub evaluations: usize,
        pub products: usize,
        pub restarts: usize,
        lowest_merit: f64,
        lowest_residual: f64,
        idle: usize,
        /// The problem has declined to give an exact product.
        frechet: bool,
        /// The problem has declined to precondition.
        unpreconditioned: bool,
    }
}

impl Progress {
    /// The next batch may have a product or a preconditioner that the last one lacked.
    pub fn forget_problem(&mut self) {
        (self.frechet, self.unpreconditioned) = (false, false);
    }
}

/// An evaluated point in [`X_TRIAL`] and [`F_TRIAL`].
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    pub step: f64,
    pub point: Point,
    /// The residual's inner products with the vectors that the caller named.
    pub dots: [f64; 4],
}

pub struct Context<'a, V, E> {
    pub space: &'a mut Workspace<V>,
    pub problem: &'a mut dyn Problem<V, Error = E>,
    pub progress: &'a mut Progress,
    /// Whether the merit is the objective.
    pub minimizing: bool,
    /// A minimum is wanted, so a linear solver must not go on through negative curvature.
    pub convex: bool,
    pub budget: usize,
    /// The residual norm that counts as converged.
    pub target: f64,
    /// Multiplies the first trial step. It is the learning rate in training, and 1 elsewhere.
    pub damping: f64,
    /// [`F`] was evaluated anew since the last step, perhaps on another batch.
    pub refreshed: bool,
}

impl<'a, V: Vector, E> Context<'a, V, E> {
    /// A context that minimises, with no budget and no tolerance.
    pub fn new(
        space: &'a mut Workspace<V>,
        problem: &'a mut dyn Problem<V, Error = E>,
        progress: &'a mut Progress,
    ) -> Self {
        let (budget, target, damping) = (usize::MAX, 0.0, 1.0);
        Self {
            space,
            problem,
            progress,
            minimizing: true,
            convex: false,
            budget,
            target,
            damping,
            refreshed: false,
        }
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

    fn check_budget(&self) -> Flow<(), E> {
        if self.progress.evaluations < self.budget {
            Ok(())
        } else {
            Err(Outcome::BudgetSpent.into())
        }
    }

    /// A hand-written problem can resize its output. The slot gets its size back either way.
    pub fn check_output<T>(&mut self, out: Slot, result: Result<T, E>) -> Flow<T, E> {
        let fits = self.space.check_fits("the residual", self.space.get(out));
        if fits.is_err() {
            *self.space.get_mut(out) = self.space.get(X).zeros();
        }
        let value = result.map_err(raised)?;
        fits?;
        Ok(value)
    }

    /// Writes the residual at `at` to `out`, and returns the objective if there is one.
    pub fn evaluate(&mut self, at: Slot, out: Slot) -> Flow<f64, E> {
        self.check_budget()?;
        self.progress.evaluations += 1;
        let [x, residual] = self.space.get_many([at, out]);
        let result = self.problem.evaluate(x, residual);
        let value = self.check_output(out, result)?;
        if self.problem.kind() == Kind::FixedPoint {
            self.space.set(out, [(1.0, at), (-1.0, out)]);
        }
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
            return Ok(Err(value));
        };
        let progress = &mut *self.progress;
        (progress.point, progress.idle) = (point, 0);
        progress.forget_problem();
        (progress.lowest_merit, progress.lowest_residual) = (point.merit, point.residual);
        Ok(Ok(point))
    }

    /// Evaluates `x + step * direction`, with the residual's inner products with up to four
    /// vectors. It gives `None` if anything is not finite.
    pub fn trial(
        &mut self,
        step: f64,
        direction: Terms,
        against: &[Slot],
    ) -> Flow<Option<Trial>, E> {
        self.check_budget()?;
        // The step is summed first, so that x is rounded once.
        self.space.set(X_TRIAL, scaled(step, direction).chain([(1.0, X)]));
        let x_norm = self.space.norm(X_TRIAL);
        if !x_norm.is_finite() {
            return Ok(None);
        }
        let value = self.evaluate(X_TRIAL, F_TRIAL)?;
        let question = self.space.ask([F_TRIAL].iter().chain(against).map(|&slot| (F_TRIAL, slot)));
        let answers = self.space.answers(question);
        let (squared_residual, mut dots) = (answers[0], [0.0; 4]);
        dots[..against.len()].copy_from_slice(&answers[1..]);
        let point = self.finite_point(value, (F_TRIAL, squared_residual), x_norm);
        Ok(point.filter(|_| dots.iter().all(|dot| dot.is_finite())).map(|point| Trial {
            step,
            point,
            dots,
        }))
    }

    /// Moves to the last trial. The old point and residual stay in the trial's slots.
    pub fn accept(&mut self, trial: &Trial) {
        self.space.swap(X, X_TRIAL);
        self.space.swap(F, F_TRIAL);
        let (progress, point) = (&mut *self.progress, trial.point);
        let improved =
            point.merit < progress.lowest_merit || point.residual < progress.lowest_residual;
        progress.idle = if improved { 0 } else { progress.idle + 1 };
        progress.lowest_merit = progress.lowest_merit.min(point.merit);
        progress.lowest_residual = progress.lowest_residual.min(point.residual);
        progress.point = point;
    }

    /// [`accept`](Self::accept) that also ends an iteration.
    pub fn advance_to(&mut self, trial: &Trial) {
        self.accept(trial);
        self.progress.iterations += 1;
    }

    /// Whether products go through [`X_TRIAL`]. It is known once one has been taken.
    pub fn takes_differences(&self) -> bool {
        self.progress.frechet
    }

    pub fn has_stalled(&self) -> bool {
        self.progress.idle >= PATIENCE
    }

    /// Writes the problem's own product at [`X`] to `out`, and says whether it has one.
    pub fn exact_product(&mut self, direction: Terms, out: Slot) -> Flow<bool, E> {
        if self.progress.frechet {
            return Ok(false);
        }
        self.check_budget()?;
        let (scale, source) = match *direction {
            [single] => single,
            _ => {
                self.space.set(X_TRIAL, direction.iter().copied());
                (1.0, X_TRIAL)
            }
        };
        let [x, along, product] = self.space.get_many([X, source, out]);
        let Some(result) = self.problem.product(x, along, product) else {
            self.progress.frechet = true;
            return Ok(false);
        };
        self.progress.evaluations += 1;
        self.progress.products += 1;
        self.check_output(out, result)?;
        if self.problem.kind() == Kind::FixedPoint {
            self.space.set(out, [(scale, source), (-scale, out)]);
        } else if scale != 1.0 {
            self.space.set(out, [(scale, out)]);
        }
        Ok(true)
    }

    /// Writes the Jacobian at [`X`] times `direction`, whose length is about `norm`, to `out`.
    /// The result may be non-finite, which the caller's next inner product shows.
    pub fn product(&mut self, direction: Terms, norm: f64, out: Slot) -> Flow<(), E> {
        if self.exact_product(direction, out)? {
            return Ok(());
        }
        // A power of two, so that dividing by it adds no rounding to the difference.
        let ideal = self.epsilon().sqrt() * (1.0 + self.point().x_norm) / norm;
        let step = ideal.log2().round().exp2();
        if !self.space.precision.can_divide_by(step) {
            self.space.set(out, []);
            return Ok(());
        }
        self.space.set(X_TRIAL, scaled(step, direction).chain([(1.0, X)]));
        self.evaluate(X_TRIAL, out)?;
        self.progress.products += 1;
        self.space.set(out, [(step.recip(), out), (-step.recip(), F)]);
        Ok(())
    }

    /// Writes the preconditioner times `residual` to `out`, and says whether there is one.
    pub fn precondition(&mut self, residual: Slot, out: Slot) -> Flow<bool, E> {
        if self.progress.unpreconditioned {
            return Ok(false);
        }
        let [source, target] = self.space.get_many([residual, out]);
        let Some(result) = self.problem.precondition(source, target) else {
            self.progress.unpreconditioned = true;
            return Ok(false);
        };
        self.check_output(out, result).map(|()| true)
    }
}
