use super::equalities::Equalities;
use super::inverse::check_square;
use super::subspace::Subspace;
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::base::settings;
use crate::linear::cg::CgConfig;
use crate::problem::linear::LinearSystem;
use crate::solve::report::Report;
use crate::solve::stop::Stop;
use crate::vector::Scalar;

/// Shariff's solver for a dense square system Ax = b, which need not be symmetric.
///
/// ```text
/// minimise s.s / 2   subject to   A x + epsilon s = b                    (32)
/// ```
///
/// As epsilon shrinks, constrained CG solves this in one iteration. The work is really in the
/// projector, which depends on A alone and serves every right-hand side.
///
/// - **Storage:** 3n² numbers. **Cost:** O(n³) once, and O(n²) an iteration.
/// - **Departures:** the projector is implicit, not the dense (33). Convergence is judged on the
///   true residual b - Ax, and the solve is repeated on that residual while it helps.
///
/// ```
/// use nltgcr_core::{ProjectionSolver, Stop};
///
/// let mut solver = ProjectionSolver::new(&[0.0f64, 2.0, 1.0, 1.0], 2, 1e-10)?;
/// let mut x = [0.0; 2];
/// let report = solver.solve(&[4.0, 3.0], &mut x, Stop::new())?;
/// assert!(report.converged() && report.iterations == 1 && (x[1] - 2.0).abs() < 1e-9);
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
///
/// Shariff (1995), section 3.
#[derive(Debug)]
pub struct ProjectionSolver<T> {
    matrix: Vec<T>,
    order: usize,
    epsilon: f64,
    constraints: Equalities<Vec<T>>,
}

impl<T: Scalar> ProjectionSolver<T> {
    /// Builds the projector for a row-major matrix. `epsilon` is in the units of its entries.
    pub fn new(matrix: &[T], order: usize, epsilon: f64) -> Result<Self, InputError> {
        check_square(matrix, order)?;
        settings::positive("epsilon", epsilon)?;
        settings::require(
            T::PRECISION.can_divide_by(epsilon),
            "epsilon",
            epsilon,
            "within the float type's range",
        )?;
        let constraints =
            Equalities::new(matrix.chunks(order.max(1)).enumerate().map(|(index, entries)| {
                let mut row = entries.to_vec();
                row.resize(2 * order, T::default());
                row[order + index] = T::from_f64(epsilon);
                (row, 0.0)
            }))?;
        Ok(Self { matrix: matrix.to_vec(), order, epsilon, constraints })
    }

    /// Solves from the guess in `x`, and leaves the best point there.
    pub fn solve(&mut self, b: &[T], x: &mut [T], stop: Stop) -> Result<Report, Error> {
        InputError::check_length("b", self.order, b.len())?;
        InputError::check_length("x", self.order, x.len())?;
        stop.check()?;
        let scale = norm(b.iter().map(|entry| entry.to_f64()));
        if scale == 0.0 {
            x.fill(T::default());
        }
        let target = stop.target(scale, T::PRECISION);
        let mut residual = self.residual(b, x);
        let mut report = Report { evaluations: 1, ..Report::default() };
        let outcome = loop {
            report.residual = norm(residual.iter().copied());
            let budget = stop.budget.saturating_sub(report.evaluations + 1);
            match report.residual {
                size if !size.is_finite() => break Outcome::NonFinite,
                size if size <= target => break Outcome::Converged,
                _ if budget == 0 => break Outcome::BudgetSpent,
                _ => {}
            }
            let inner = Stop::at((target / report.residual).max(T::PRECISION.sum_error()))
                .with_budget(budget);
            let (correction, spent) = self.correction(&residual, report.residual, inner)?;
            report.restarts += usize::from(report.iterations > 0);
            report.iterations += spent.iterations;
            report.evaluations += spent.evaluations + 1;
            report.products += spent.products;

            let next: Vec<T> =
                x.iter().zip(correction).map(|(&x, correction)| x + correction).collect();
            let next_residual = self.residual(b, &next);
            if norm(next_residual.iter().copied()) < 0.9 * report.residual {
                x.copy_from_slice(&next);
                residual = next_residual;
            } else {
                break spent
                    .outcome
                    .filter(|&outcome| outcome != Outcome::Converged)
                    .unwrap_or(Outcome::Stalled);
            }
        };
        report.outcome = Some(outcome);
        report.criterion = report.converged().then(|| stop.criterion(report.residual));
        report.relative_residual = if scale == 0.0 { 0.0 } else { report.residual / scale };
        Ok(report)
    }

    /// The paper's method on one right-hand side, from x = 0 and s = b / epsilon. The right-hand
    /// side is scaled to unit length, so that s cannot overflow.
    fn correction(
        &mut self,
        b: &[f64],
        b_norm: f64,
        stop: Stop,
    ) -> Result<(Vec<T>, Report), Error> {
        let order = self.order;
        let mut point = vec![T::default(); order];
        point.extend(b.iter().map(|entry| T::from_f64(entry / b_norm / self.epsilon)));
        let mut quadratic =
            LinearSystem::new(&vec![T::default(); 2 * order], |point: &[T], out: &mut [T]| {
                out[..order].fill(T::default());
                out[order..].copy_from_slice(&point[order..]);
            });
        let report = Through(&mut self.constraints).minimize(
            CgConfig::new(),
            &mut quadratic,
            &mut point,
            stop,
        )?;
        Ok((
            point[..order].iter().map(|entry| T::from_f64(entry.to_f64() * b_norm)).collect(),
            report,
        ))
    }

    fn residual(&self, b: &[T], x: &[T]) -> Vec<f64> {
        let product =
            |row: &[T]| row.iter().zip(x).map(|(a, x)| a.to_f64() * x.to_f64()).sum::<f64>();
        self.matrix
            .chunks(self.order.max(1))
            .zip(b)
            .map(|(row, b)| b.to_f64() - product(row))
            .collect()
    }
}

/// The constraints' directions, laid through whichever point the solve starts from.
struct Through<'a, T>(&'a mut Equalities<Vec<T>>);

impl<T: Scalar> Subspace<Vec<T>> for Through<'_, T> {
    fn project(&mut self, direction: &mut Vec<T>) {
        self.0.project(direction);
    }

    fn make_feasible(&mut self, _: &mut Vec<T>) -> Result<(), InputError> {
        Ok(())
    }
}

fn norm(entries: impl Iterator<Item = f64>) -> f64 {
    entries.fold(0.0, f64::hypot)
}
