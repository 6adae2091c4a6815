//! One step of a solver's run: the start, an iteration, and the test for convergence.

use super::method::{Method, MethodState};
use super::report::Report;
use super::stop::{Criterion, Stop};
use super::termination::monitor::{Monitor, Policy, Testing};
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::base::settings::data;
use crate::base::stored::stored;
use crate::problem::algorithm::Scope;
use crate::problem::context::Context;
use crate::problem::evaluator::Evaluator;
use crate::problem::flow::{Flow, Halt};
use crate::problem::progress::Progress;
use crate::problem::slots::{F, X};
use crate::problem::traits::Kind;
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
    pub struct SolverState {
        pub config: Method,
        pub goal: Goal,
        pub state: MethodState,
        progress: Progress,
        /// What the tolerance is relative to, once the start has been evaluated.
        reference: Option<f64>,
        has_value: bool,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(super) monitor as "course": Monitor,
    } scratch {
        criterion: Option<Criterion>,
        pub outcome: Option<Outcome>,
    }
}

impl SolverState {
    pub fn new(config: Method, goal: Goal) -> Self {
        let (state, progress, monitor) = (config.state(), Progress::default(), Monitor::default());
        let (reference, criterion, outcome) = (None, None, None);
        Self {
            config,
            goal,
            state,
            progress,
            reference,
            has_value: false,
            monitor,
            criterion,
            outcome,
        }
    }

    pub fn report(&self) -> Report {
        let SolverState { progress, reference, .. } = *self;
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
            criterion: self.criterion,
        }
    }

    /// Takes a step, unless the run has ended.
    pub fn drive<V: Vector, E>(
        &mut self,
        space: &mut Workspace<V>,
        problem: &mut dyn Evaluator<V, E>,
        stop: Stop,
        ending: Option<Outcome>,
    ) -> Result<Report, Error<E>> {
        if self.outcome.is_none() {
            self.check_suits(problem.facts().kind)?;
            match self.step(space, problem, stop, ending) {
                Ok(()) | Err(Halt::WarmStart) => {}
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
        problem: &mut dyn Evaluator<V, E>,
        stop: Stop,
        mut ending: Option<Outcome>,
    ) -> Flow<(), E> {
        let (kind, precision) = (problem.facts().kind, space.precision);
        self.has_value = self.goal == Goal::Minimize && kind == Kind::Objective;
        let context = &mut Context::new(space, problem, &mut self.progress);
        (context.minimizing, context.budget) = (self.has_value, stop.budget);
        context.checks_probes = true;
        context.convex = self.goal == Goal::Minimize && !self.has_value;

        // In a linear system, b gives the scale that other problems lack.
        let has_default_test = stop.is_default() && !matches!(kind, Kind::Linear { .. });
        let target =
            |reference| if has_default_test { -1.0 } else { stop.target(reference, precision) };

        match self.reference {
            None => {
                self.reference = Some(Self::start(context)?);
                self.monitor.criterion =
                    (context.point().residual == 0.0).then_some(Criterion::Zero);
            }
            Some(reference) => {
                context.target = target(reference);
                let is_met = context.point().residual <= context.target
                    || (has_default_test && self.monitor.criterion.is_some());
                if ending.is_none() && !is_met {
                    let testing =
                        if has_default_test { Testing::Scheduled } else { Testing::Never };
                    let (scratch, allows_picard) =
                        (self.config.slots(), self.config.is_safeguarded());
                    let policy = Policy { testing, scratch, allows_picard };
                    ending = self.monitor.step(&mut self.state, context, policy)?;
                }
                if ending.is_some()
                    && !self.state.is_settled()
                    && let Err(failure @ Halt::Fail(_)) = self.state.settle(context)
                {
                    return Err(failure);
                }
            }
        }
        let residual = context.point().residual;
        let is_within = residual <= target(self.reference.unwrap_or_default());
        let criterion = if has_default_test {
            self.monitor.criterion
        } else {
            is_within.then(|| stop.criterion(residual))
        };
        if criterion.is_some() && self.state.confirm(context)? {
            (ending, self.criterion) = (Some(Outcome::Converged), criterion);
        }
        self.monitor.criterion = None;
        ending.map_or(Ok(()), |outcome| Err(outcome.into()))
    }

    /// Evaluates the start, and returns what the tolerance is relative to.
    fn start<V: Vector, E>(context: &mut Context<V, E>) -> Flow<f64, E> {
        let point = context.start()?;
        let Kind::Linear { scale } = context.kind() else {
            return Ok(point.map_err(|_| context.attribute(Outcome::NonFinite))?.residual);
        };
        let point = point.map_err(|_| Outcome::NonFinite)?;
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
