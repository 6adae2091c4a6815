//! The classical Levenberg-Marquardt method, on slices.

use std::convert::Infallible;

use super::covariance::Covariance;
use super::differences::Differences;
use super::jacobian::Jacobian;
use super::step::{Constants, GaussNewton, Point, squared_norm, sum};
use super::stopping::{LEAST_DAMPING, Test};
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::problem::flow::{Flow, Halt};
use crate::solve::report::Report;
use crate::solve::stop::{Criterion, Stop};
use crate::vector::Scalar;

type Map<'a, T, E> = Box<dyn FnMut(&[T], &mut [T]) -> Result<(), E> + 'a>;

/// Residuals whose squares [`least_squares`] sums. `T` is f32 or f64, and `E` is the closures' error.
pub struct Residuals<'a, T, E = Infallible> {
    count: usize,
    residuals: Map<'a, T, E>,
    jacobian: Option<Map<'a, T, E>>,
}

impl<'a, T: Scalar> Residuals<'a, T> {
    /// `residuals(x, r)` writes so many residuals. Outside their domain they should be NaN.
    pub fn new(count: usize, mut residuals: impl FnMut(&[T], &mut [T]) + 'a) -> Self {
        Self::try_new(count, move |x, r| {
            residuals(x, r);
            Ok(())
        })
    }
}

impl<'a, T: Scalar, E> Residuals<'a, T, E> {
    /// [`new`](Self::new) for a closure that can fail.
    pub fn try_new(
        count: usize,
        residuals: impl FnMut(&[T], &mut [T]) -> Result<(), E> + 'a,
    ) -> Self {
        Self { count, residuals: Box::new(residuals), jacobian: None }
    }

    /// `jacobian(x, j)` writes the exact Jacobian in place of differences, a row for each residual:
    /// `j[i * x.len() + k]` is the slope of residual i along `x[k]`. It starts as zeros.
    #[must_use]
    pub fn with_jacobian(self, mut jacobian: impl FnMut(&[T], &mut [T]) + 'a) -> Self {
        self.with_try_jacobian(move |x, j| {
            jacobian(x, j);
            Ok(())
        })
    }

    /// [`with_jacobian`](Self::with_jacobian) for a closure that can fail.
    #[must_use]
    pub fn with_try_jacobian(
        self,
        jacobian: impl FnMut(&[T], &mut [T]) -> Result<(), E> + 'a,
    ) -> Self {
        Self { jacobian: Some(Box::new(jacobian)), ..self }
    }

    /// The standard errors and covariance of parameters that [`least_squares`] has fitted.
    pub fn covariance(&mut self, x: &[T]) -> Result<Covariance, Error<E>> {
        let mut jacobian = self.room_for(x)?;
        let names = (0..x.len()).map(|place| format!("x[{place}]")).collect();
        let mut calls = Calls { problem: self, count: 0, budget: usize::MAX };
        let take = || {
            let point = calls.evaluate(widen(x))?;
            let (at, terms) = ((&point, T::PRECISION.epsilon()), vec![0; point.residuals.len()]);
            match calls.exact_jacobian(&point.x, &mut jacobian)? {
                true => Ok(Covariance::of(names, &mut jacobian, at, &terms)?),
                false => Covariance::by_differences(names, at, &terms, &mut |x| calls.evaluate(x)),
            }
        };
        take().map_err(Halt::into_error)
    }

    fn room_for(&self, x: &[T]) -> Result<Jacobian, InputError> {
        if self.count == 0 || x.is_empty() {
            return Err(InputError::unsuited("`least_squares`", "a residual and a parameter"));
        } else if !x.iter().all(|entry| entry.to_f64().is_finite()) {
            return Err(InputError::NonFinite { what: "x" });
        }
        let mut jacobian = Jacobian::default();
        jacobian.reshape([self.count, x.len()], false).map(|()| jacobian)
    }
}

/// Minimises a sum of squared residuals over a few parameters, by the Levenberg-Marquardt method with
/// geodesic acceleration. Choose it to fit a model to measurements.
///
/// ```
/// use nltgcr_core::{Residuals, Stop, least_squares};
///
/// let measured = [(0.0, 5.02), (1.0, 3.01), (2.0, 1.86), (3.0, 1.10), (4.0, 0.69)];
/// let mut decay = Residuals::new(measured.len(), |x: &[f64], r| {
///     for (r, (t, y)) in r.iter_mut().zip(measured) {
///         *r = x[0] * (-x[1] * t).exp() - y;
///     }
/// });
/// let mut x = [1.0, 1.0];
/// assert!(least_squares(&mut decay, &mut x, Stop::new())?.converged());
/// println!("{}", decay.covariance(&x)?); // Each parameter, with its standard error.
/// # assert!((x[1] - 0.5).abs() < 0.01);
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
///
/// - **The report's** `value` is the sum of squares, and its `residual` the norm of that sum's
///   gradient, which is what a [`Stop`]'s tolerances are on. A Jacobian counts as one evaluation.
/// - **With no tolerance** it has converged when a Gauss-Newton step would barely move x or lower the
///   sum, and no lower point lies along J's flattest directions. If a parameter has no effect at x,
///   the outcome is `Stalled`, unless the fit is exact. A Jacobian that disagrees with the residuals
///   at the end gives `LineSearchFailed`.
/// - **Storage:** (m + 2n) n numbers in f64, for m residuals and n parameters.
/// - **Limit:** it factors J'J, so after scaling J's columns it resolves a condition number up to about 1e7.
///
/// Whatever the outcome or the error, x is the best point so far.
pub fn least_squares<T: Scalar, E>(
    problem: &mut Residuals<T, E>,
    x: &mut [T],
    stop: Stop,
) -> Result<Report, Error<E>> {
    stop.check()?;
    let jacobian = problem.room_for(x)?;
    let mut calls = Calls { problem, count: 0, budget: stop.budget };
    let point = calls.evaluate(widen(x)).map_err(Halt::into_error)?;
    let report = Report { residual: f64::NAN, relative_residual: f64::NAN, ..Report::default() };
    let mut run = Run { calls, point, jacobian, report, first_gradient: None };
    let ending = run.iterate(stop);
    x.iter_mut().zip(&run.point.x).for_each(|(own, new)| *own = T::from_f64(*new));
    let outcome = match ending {
        Ok(outcome) | Err(Halt::End(outcome)) => outcome,
        Err(halt) => return Err(halt.into_error()),
    };
    let criterion = run.report.criterion.filter(|_| outcome == Outcome::Converged);
    Ok(Report {
        outcome: Some(outcome),
        value: Some(run.point.loss),
        evaluations: run.calls.count,
        criterion,
        ..run.report
    })
}

fn widen<T: Scalar>(entries: &[T]) -> Vec<f64> {
    entries.iter().map(|entry| entry.to_f64()).collect()
}

fn narrow<T: Scalar>(entries: &[f64]) -> Vec<T> {
    entries.iter().map(|&entry| T::from_f64(entry)).collect()
}

/// The user's closures, behind a counter.
struct Calls<'a, 'p, T, E> {
    problem: &'a mut Residuals<'p, T, E>,
    count: usize,
    budget: usize,
}

impl<T: Scalar, E> Calls<'_, '_, T, E> {
    fn spend(&mut self) -> Flow<(), E> {
        if self.count == self.budget {
            return Err(Outcome::BudgetSpent.into());
        }
        self.count += 1;
        Ok(())
    }

    fn evaluate(&mut self, x: Vec<f64>) -> Flow<Point, E> {
        self.spend()?;
        let (x, mut residuals) = (narrow::<T>(&x), vec![T::default(); self.problem.count]);
        match x.iter().all(|entry| entry.to_f64().is_finite()) {
            true => (self.problem.residuals)(&x, &mut residuals)
                .map_err(|error| Halt::Fail(Error::Closure(error)))?,
            false => residuals.fill(T::from_f64(f64::NAN)),
        }
        let residuals = widen(&residuals);
        Ok(Point { x: widen(&x), loss: squared_norm(&residuals), residuals })
    }

    /// Says whether there is one.
    fn exact_jacobian(&mut self, x: &[f64], jacobian: &mut Jacobian) -> Flow<bool, E> {
        if self.problem.jacobian.is_some() {
            self.spend()?;
        }
        let Some(exact) = &mut self.problem.jacobian else { return Ok(false) };
        let mut entries = vec![T::default(); jacobian.entries_mut().len()];
        exact(&narrow(x), &mut entries).map_err(|error| Halt::Fail(Error::Closure(error)))?;
        jacobian.entries_mut().iter_mut().zip(entries).for_each(|(own, new)| *own = new.to_f64());
        Ok(true)
    }
}

struct Run<'a, 'p, T, E> {
    calls: Calls<'a, 'p, T, E>,
    point: Point,
    jacobian: Jacobian,
    report: Report,
    first_gradient: Option<f64>,
}

impl<T: Scalar, E> Run<'_, '_, T, E> {
    fn iterate(&mut self, stop: Stop) -> Flow<Outcome, E> {
        let (epsilon, is_exact) = (T::PRECISION.epsilon(), self.calls.problem.jacobian.is_some());
        let (mut method, mut differences) = (GaussNewton::default(), Differences::default());
        let mut largest = vec![0.0f64; self.point.x.len()];
        loop {
            if !self.linearize(&mut differences)? {
                return Ok(Outcome::NonFinite);
            }
            let Self { calls, point, jacobian, report, first_gradient } = self;
            if !stop.is_default()
                && report.residual <= stop.target(first_gradient.unwrap_or(0.0), T::PRECISION)
            {
                report.criterion = Some(stop.criterion(report.residual));
                return Ok(Outcome::Converged);
            }
            largest
                .iter_mut()
                .zip(&point.x)
                .for_each(|(largest, x)| *largest = largest.max(x.abs()));
            let (evaluate, mut test) =
                (&mut |x| calls.evaluate(x), Test { jacobian, point, epsilon });
            let judge = |test: &mut Test, is_stuck| {
                stop.is_default().then(|| test.criterion(&largest, is_stuck)).flatten()
            };
            let mut step_by = |method: &mut GaussNewton, jacobian: &mut Jacobian| {
                let after_step = &mut |step: Vec<f64>| evaluate(sum(&point.x, 1.0, &step));
                method.iterate(point, jacobian, Constants::SMALL, after_step)
            };

            let (mut criterion, mut next) = (judge(&mut test, false), None);
            if criterion.is_none() {
                next = step_by(&mut method, test.jacobian)?;
            }
            if next.is_none() && criterion.is_none() {
                if !is_exact && !differences.is_central {
                    (method, differences.is_central) = (GaussNewton::default(), true);
                    continue;
                }
                // Along a narrow valley rounding hides a damped step's gain, but may show a bolder one's.
                if test.is_gain_promised() {
                    method = GaussNewton::with_damping(LEAST_DAMPING);
                    next = step_by(&mut method, test.jacobian)?;
                }
                if next.is_none() {
                    criterion = judge(&mut test, true);
                }
            }
            if next.is_none() && criterion != Some(Criterion::Zero) {
                if is_exact && !test.is_jacobian_right(evaluate)? {
                    return Ok(Outcome::LineSearchFailed);
                }
                (method, next) = (GaussNewton::default(), test.way_down(evaluate)?);
            }
            let Some(next) = next else {
                report.criterion = criterion;
                return Ok(if criterion.is_some() { Outcome::Converged } else { Outcome::Stalled });
            };
            (*point, report.iterations) = (next, report.iterations + 1);
            (report.residual, report.relative_residual) = (f64::NAN, f64::NAN);
        }
    }

    /// Takes the Jacobian and the gradient at the point, and says whether they are finite.
    fn linearize(&mut self, differences: &mut Differences) -> Flow<bool, E> {
        let Self { calls, point, jacobian, report, first_gradient } = self;
        if !point.loss.is_finite() {
            return Ok(false);
        }
        if !calls.exact_jacobian(&point.x, jacobian)? {
            let at = (&*point, T::PRECISION.epsilon());
            differences.fill(jacobian, 0..point.x.len(), at, &mut |x| calls.evaluate(x))?;
        }
        report.residual = 2.0 * squared_norm(&jacobian.transposed_times(&point.residuals)).sqrt();
        let first = *first_gradient.get_or_insert(report.residual);
        report.relative_residual = if first > 0.0 { report.residual / first } else { 0.0 };
        Ok(jacobian.form_gram())
    }
}
