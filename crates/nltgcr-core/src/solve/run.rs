//! One step of a solver's run: the start, an iteration, and the test for convergence.

use super::method::{Method, State};
use super::report::Report;
use super::stop::Stop;
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::base::settings::data;
use crate::base::stored::stored;
use crate::problem::algorithm::Scope;
use crate::problem::context::Context;
use crate::problem::flow::{Flow, Halt};
use crate::problem::progress::Progress;
use crate::problem::slots::{F, X};
use crate::problem::traits::{Kind, Problem};
use crate::vector::{Vector, Workspace};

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
}

stored! {
    /// Everything about a run but its vectors.
    pub struct Run {
        pub config as "config": Method,
        pub goal as "goal": Goal,
        pub state as "state": State,
        progress as "progress": Progress,
        /// What the tolerance is relative to, once the start has been evaluated.
        reference as "reference": Option<f64>,
        has_value as "has_value": bool,
    } scratch {
        pub outcome: Option<Outcome>,
    }
}

impl Run {
    pub fn new(config: Method, goal: Goal) -> Self {
        let (state, progress) = (config.state(), Progress::default());
        Self { config, goal, state, progress, reference: None, has_value: false, outcome: None }
    }

    pub fn report(&self) -> Report {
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
            metric_resets: progress.metric_resets,
        }
    }

    /// Takes a step, unless the run has ended.
    pub fn drive<V: Vector, E>(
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
                    ending = advance(&mut self.state, context)?;
                }
                if ending.is_some() {
                    settle(&mut self.state, context)?;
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

/// Does the method's next piece of work, and returns the outcome if that ends the run.
fn advance<V: Vector, E>(
    state: &mut State,
    context: &mut Context<V, E>,
) -> Flow<Option<Outcome>, E> {
    // A recurrence that runs ahead of x keeps the last evaluation to settle.
    let reserve = usize::from(state.estimate().is_some());
    context.budget -= reserve;
    let result = state.advance(context);
    context.budget += reserve;
    match result {
        Ok(()) => Ok(context.progress.has_stalled().then_some(Outcome::Stalled)),
        Err(Halt::End(outcome)) => Ok(Some(outcome)),
        Err(failure) => Err(failure),
    }
}

/// Brings x up to a recurrence that has run ahead of it, if that can be done.
fn settle<V: Vector, E>(state: &mut State, context: &mut Context<V, E>) -> Flow<(), E> {
    match state.estimate().map(|_| state.settle(context)) {
        Some(Err(failure @ Halt::Fail(_))) => Err(failure),
        _ => Ok(()),
    }
}
