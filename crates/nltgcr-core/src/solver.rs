//! The loop around a deterministic method.

use std::ops::ControlFlow;

use crate::context::{Context, F, Flow, Halt, Progress, X};
use crate::linear::Recurrence;
use crate::method::{Method, Scope, State};
use crate::problem::{Kind, Problem};
use crate::settings::data;
use crate::vector::{Vector, Workspace};
use crate::{Error, InputError, Outcome, Report, Stop};

data! {
    /// What a solver looks for.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Goal {
        /// A minimum. Line searches lower the objective, so the problem must have one. A linear
        /// solver ends with a breakdown if it meets negative curvature.
        Minimize,
        /// A zero of the residual. Line searches lower its norm, so on a gradient this finds
        /// saddles as readily as minima.
        Solve,
    }

    /// Everything about a run but its vectors.
    pub(crate) struct Run {
        pub config: Method,
        pub goal: Goal,
        pub state: State,
        progress: Progress,
        /// What the tolerance is relative to, once the start has been evaluated.
        reference: Option<f64>,
        has_value: bool,
        #[cfg_attr(feature = "serde", serde(skip))]
        outcome: Option<Outcome>,
    }
}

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
    pub(crate) run: Run,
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
    run_in_place(method.into(), Goal::Minimize, problem, x, stop)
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
    run_in_place(method.into(), Goal::Solve, problem, x, stop)
}

pub(crate) fn run_in_place<V: Vector, P: Problem<V>>(
    method: Method,
    goal: Goal,
    problem: &mut P,
    x: &mut V,
    stop: Stop,
) -> Result<Report, Error<P::Error>> {
    let (mut run, mut space) = prepare(method, goal, x, stop)?;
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
    x: &V,
    stop: Stop,
) -> Result<(Run, Workspace<V>), InputError> {
    config.check()?;
    stop.check()?;
    let (state, progress) = (config.state(), Progress::default());
    let run =
        Run { config, goal, state, progress, reference: None, has_value: false, outcome: None };
    Ok((run, Workspace::new(x, config.slots(), X)))
}

impl<V: Vector> Solver<V> {
    /// Allocates the workspace. Nothing is evaluated until the first step.
    pub fn new(
        method: impl Into<Method>,
        goal: Goal,
        mut x: V,
        stop: Stop,
    ) -> Result<Self, InputError> {
        let (run, mut space) = prepare(method.into(), goal, &x, stop)?;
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
        let State::PlanarCg(state) = &self.run.state else { return None };
        state
            .recurrence
            .negative_curvature()
            .map(|(slot, curvature)| (self.space.get(slot), curvature))
    }

    /// Evaluates the start on the first call, and then does about one iteration a call. Once the
    /// report has an outcome it does nothing. After an error the step can be tried again.
    pub fn step<P: Problem<V>>(&mut self, problem: &mut P) -> Result<Report, Error<P::Error>> {
        self.run.drive(&mut self.space, problem, self.stop, None)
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
                return self.run.drive(&mut self.space, problem, self.stop, Some(Outcome::Stopped));
            }
        }
    }
}

impl Run {
    fn report(&self) -> Report {
        let Run { progress, reference, .. } = *self;
        let known = |number: f64| reference.map_or(f64::NAN, |_| number);
        let relative =
            |norm: f64| known(if norm == 0.0 { 0.0 } else { norm / reference.unwrap_or(1.0) });
        Report {
            outcome: self.outcome,
            value: self.has_value.then(|| known(progress.point.merit)),
            residual: known(progress.point.residual),
            relative_residual: relative(progress.point.residual),
            estimate: self.state.estimate().map(relative),
            iterations: progress.iterations,
            evaluations: progress.evaluations,
            products: progress.products,
            restarts: progress.restarts,
        }
    }

    /// Takes a step, unless the run has ended.
    fn drive<V: Vector, E>(
        &mut self,
        space: &mut Workspace<V>,
        problem: &mut dyn Problem<V, Error = E>,
        stop: Stop,
        ending: Option<Outcome>,
    ) -> Result<Report, Error<E>> {
        if self.outcome.is_none() {
            self.check_suits(problem.kind())?;
            match self.step(space, problem, stop, ending) {
                Ok(()) => {}
                Err(Halt::End(outcome)) => self.outcome = Some(outcome),
                Err(Halt::Fail(error)) => return Err(error),
            }
        }
        Ok(self.report())
    }

    fn check_suits(&self, kind: Kind) -> Result<(), InputError> {
        let is_linear = matches!(kind, Kind::Linear { .. });
        let needs = match (self.config.scope(), self.goal) {
            (Scope::LinearSystems, _) if is_linear => return Ok(()),
            (Scope::LinearSystems, _) => "a `LinearSystem`",
            (Scope::Everything, Goal::Solve) => return Ok(()),
            (_, Goal::Minimize) if kind == Kind::Objective => return Ok(()),
            (Scope::Everything, _) => "an objective to minimise; for this problem, call `solve`",
            (Scope::Objectives, _) => "an objective and `minimize`; it cannot solve equations",
        };
        Err(InputError::Unsuited { method: self.config.name(), needs })
    }

    fn step<V: Vector, E>(
        &mut self,
        space: &mut Workspace<V>,
        problem: &mut dyn Problem<V, Error = E>,
        stop: Stop,
        mut ending: Option<Outcome>,
    ) -> Flow<(), E> {
        let (kind, precision) = (problem.kind(), space.precision);
        self.has_value = self.goal == Goal::Minimize && kind == Kind::Objective;
        let context = &mut Context::new(space, problem, &mut self.progress);
        (context.minimizing, context.budget) = (self.has_value, stop.budget);
        context.convex = self.goal == Goal::Minimize && !self.has_value;

        match self.reference {
            None => self.reference = Some(Self::start(context)?),
            Some(reference) => {
                context.target = stop.target(reference, precision);
                if ending.is_none() && context.point().residual > context.target {
                    // A recurrence that runs ahead of x keeps the last evaluation to settle.
                    context.budget -= usize::from(self.state.estimate().is_some());
                    match self.state.advance(context) {
                        Ok(()) => ending = context.has_stalled().then_some(Outcome::Stalled),
                        Err(Halt::End(outcome)) => ending = Some(outcome),
                        Err(failure) => return Err(failure),
                    }
                    context.budget = stop.budget;
                }
                if ending.is_some() && self.state.estimate().is_some() {
                    match self.state.settle(context) {
                        Ok(()) | Err(Halt::End(_)) => {}
                        Err(failure) => return Err(failure),
                    }
                }
            }
        }
        let target = stop.target(self.reference.unwrap_or_default(), precision);
        if context.point().residual <= target && self.state.confirm(context)? {
            ending = Some(Outcome::Converged);
        }
        ending.map_or(Ok(()), |outcome| Err(outcome.into()))
    }

    /// Evaluates the start, and returns what the tolerance is relative to.
    fn start<V: Vector, E>(context: &mut Context<V, E>) -> Flow<f64, E> {
        let point = context.start()?.map_err(|_| Outcome::NonFinite)?;
        let Kind::Linear { scale } = context.problem.kind() else { return Ok(point.residual) };
        if !(0.0..f64::INFINITY).contains(&scale) {
            return Err(Outcome::NonFinite.into());
        }
        if scale == 0.0 && point.residual > 0.0 {
            context.space.set(X, []);
            context.space.set(F, []);
            context.space.flush();
            context.progress.point = Default::default();
        }
        Ok(scale)
    }
}
