//! The loop around a deterministic method.

use std::ops::ControlFlow;

use super::method::{Method, MethodState};
use super::report::Report;
use super::solver_state::{Goal, SolverState};
use super::stop::Stop;
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::linear::recurrence::Recurrence;
use crate::problem::algorithm::Scope;
use crate::problem::evaluator::{Evaluator, OfProblem};
use crate::problem::slots::X;
use crate::problem::traits::Problem;
use crate::vector::{Layout, Parameter, Vector, Workspace};

/// A method at work on one point, with all the vectors that it needs.
///
/// Use it to watch a run, to stop it, or to save it. [`minimize`] and [`solve`] are shorter.
///
/// ```
/// use std::ops::ControlFlow;
/// use nltgcr_core::{Function, Goal, LbfgsConfig, Outcome, Solver, Stop};
///
/// let mut problem = Function::objective(|x: &[f64], gradient| {
///     gradient[0] = 4.0 * x[0].powi(3);
///     x[0].powi(4)
/// });
/// let mut solver = Solver::new(LbfgsConfig::new(), Goal::Minimize, vec![1.0], Stop::at(0.0))?;
/// let report = solver.run(&mut problem, |_x, report| match report.value < Some(1e-6) {
///     true => ControlFlow::Break(()),
///     false => ControlFlow::Continue(()),
/// })?;
/// assert_eq!(report.outcome, Some(Outcome::Stopped));
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
#[derive(Debug)]
pub struct Solver<V> {
    pub(crate) run: SolverState,
    pub(crate) space: Workspace<V>,
    stop: Stop,
}

/// Minimises an objective from `x`, and leaves the last good point in `x`.
///
/// An `Ok` report is not a promise of convergence: read its outcome.
pub fn minimize<V: Vector, P: Problem<V>>(
    method: impl Into<Method>,
    problem: &mut P,
    x: &mut V,
    stop: Stop,
) -> Result<Report, Error<P::Error>> {
    run_in_place(method.into(), Goal::Minimize, &mut OfProblem(problem), x, stop)
}

/// Solves f(x) = 0, x = g(x) or Ax = b from `x`, and leaves the last good point in `x`.
///
/// An `Ok` report is not a promise of convergence: read its outcome.
pub fn solve<V: Vector, P: Problem<V>>(
    method: impl Into<Method>,
    problem: &mut P,
    x: &mut V,
    stop: Stop,
) -> Result<Report, Error<P::Error>> {
    run_in_place(method.into(), Goal::Solve, &mut OfProblem(problem), x, stop)
}

pub(crate) fn run_in_place<V: Vector, E>(
    method: Method,
    goal: Goal,
    problem: &mut dyn Evaluator<V, E>,
    x: &mut V,
    stop: Stop,
) -> Result<Report, Error<E>> {
    let (mut run, mut space) = prepare(method, goal, (x, &one_tensor(x)), stop)?;
    space.lend(X, x, |space| {
        while run.outcome.is_none() {
            run.drive(space, problem, stop, None)?;
        }
        Ok(run.report())
    })
}

/// A fresh run, and a workspace with room for `x`.
fn prepare<V: Vector>(
    config: Method,
    goal: Goal,
    (x, layout): (&V, &Layout),
    stop: Stop,
) -> Result<(SolverState, Workspace<V>), InputError> {
    config.check()?;
    stop.check()?;
    config.check_suits(x)?;
    InputError::check_length("x", layout.size(), x.dimension())?;
    let config = config.sized_for(x);
    config.check_memory(x, layout)?;
    let mut space = Workspace::new(x, config.slots(), X);
    space.matrices = config.matrices(x, layout);
    let mut run = SolverState::new(config, goal);
    if stop.is_default() && config.scope() != Scope::LinearSystems {
        run.monitor.make_room(&mut space, config.slots());
    }
    Ok((run, space))
}

fn one_tensor<V: Vector>(x: &V) -> Layout {
    Layout::from_iter([Parameter::new("x", [x.dimension()], 0)])
}

impl<V: Vector> Solver<V> {
    /// Allocates the workspace. Nothing is evaluated until the first step.
    pub fn new(
        method: impl Into<Method>,
        goal: Goal,
        x: V,
        stop: Stop,
    ) -> Result<Self, InputError> {
        let layout = one_tensor(&x);
        Self::with_layout(method, goal, x, &layout, stop)
    }

    /// [`new`](Self::new) for an `x` that holds several tensors. A method with a learned metric
    /// learns one for each of them, and otherwise takes `x` for one long vector.
    pub fn with_layout(
        method: impl Into<Method>,
        goal: Goal,
        mut x: V,
        layout: &Layout,
        stop: Stop,
    ) -> Result<Self, InputError> {
        let (run, mut space) = prepare(method.into(), goal, (&x, layout), stop)?;
        space.exchange(X, &mut x);
        Ok(Self { run, space, stop })
    }

    /// The last good point.
    pub fn x(&self) -> &V {
        self.space.get(X)
    }

    /// Frees the workspace, and returns the last good point.
    pub fn into_x(mut self) -> V {
        let mut x = self.x().placeholder();
        self.space.exchange(X, &mut x);
        x
    }

    /// Where the run stands. Norms and the value are NaN until the start has proved finite.
    pub fn report(&self) -> Report {
        self.run.report()
    }

    /// The direction of most negative curvature that planar CG has met, with p'Ap / p'p.
    /// Other methods give `None`.
    pub fn negative_curvature(&self) -> Option<(&V, f64)> {
        let MethodState::PlanarCg(state) = &self.run.state else { return None };
        state
            .recurrence
            .negative_curvature()
            .map(|(slot, curvature)| (self.space.get(slot), curvature))
    }

    /// Evaluates the start on the first call, and then does about one iteration a call. Once the
    /// report has an outcome it does nothing. After an error the step can be tried again.
    pub fn step<P: Problem<V>>(&mut self, problem: &mut P) -> Result<Report, Error<P::Error>> {
        self.run.drive(&mut self.space, &mut OfProblem(problem), self.stop, None)
    }

    /// Steps until there is an outcome, showing the observer each point and report.
    pub fn run<P: Problem<V>>(
        &mut self,
        problem: &mut P,
        mut observer: impl FnMut(&V, &Report) -> ControlFlow<()>,
    ) -> Result<Report, Error<P::Error>> {
        loop {
            let report = self.step(problem)?;
            let verdict = observer(self.x(), &report);
            if report.outcome.is_some() {
                return Ok(report);
            }
            if verdict.is_break() {
                return self.run.drive(
                    &mut self.space,
                    &mut OfProblem(problem),
                    self.stop,
                    Some(Outcome::Stopped),
                );
            }
        }
    }
}
