//! What comes next in a run: an iteration of the method, the convergence test, or the end.
//!
//! A method that fails or stagnates does not end the run at once. x is tested first, and if the
//! test or its rescue step finds a clearly better point, the method goes on from there.

use super::convergence::{self, Occasion};
use super::minimum;
use super::newton_steps::NewtonSteps;
use super::picard::Picard;
use super::rescue::{self, Improvement};
use super::schedule::Schedule;
use super::verdict::{Rescue, SCRATCH, Scratch, Verdict};
use crate::base::outcome::Outcome;
use crate::base::stored::stored;
use crate::problem::context::{Context, Trial};
use crate::problem::flow::{Flow, Halt};
use crate::problem::slots::F;
use crate::problem::traits::Kind;
use crate::solve::method::MethodState;
use crate::solve::stop::Criterion;
use crate::vector::{Slot, Vector, Workspace};

/// Iterations in a row without a new lowest merit or residual, after which a solver has stalled.
const SOLVER_PATIENCE: usize = 50;
/// A network's loss wanders within its rounding for longer, and then falls again.
const TRAINING_PATIENCE: usize = 200;
/// In training, x is tested after so many of those iterations. A test is dear, so they thin out.
const STAGNANT_TESTS: [usize; 4] = [10, 25, 50, 100];

/// When the driver wants the convergence test.
#[derive(Clone, Copy, PartialEq)]
pub enum Testing {
    /// It has a tolerance of its own.
    Never,
    /// Whenever x may be the answer, as a solver does.
    Scheduled,
    /// Only once the method gets nowhere, so that a step of training pays nothing for it.
    OnStall,
}

/// What a driver asks of the monitor.
#[derive(Clone, Copy)]
pub struct Policy {
    pub testing: Testing,
    /// The first slot after the method's own.
    pub scratch: Slot,
    /// Whether plain iteration may take over on a fixed point.
    pub allows_picard: bool,
}

stored! {
    #[derive(Default)]
    pub struct Monitor {
        /// The evaluations of the steps that succeeded, so that a failed one shifts no timing.
        spent: usize,
        schedule as "watch": Option<Schedule>,
        picard as "pace": Option<Picard>,
        /// Why the method can go no further. It ends the run unless x can be rescued.
        pub failure as "halted": Option<Outcome>,
        is_tested as "is_examined": bool,
        /// Some test was not prompted by a fall of the residual.
        had_unprompted_test as "is_doubted": bool,
        /// x has moved since the method last saw it.
        is_displaced: bool,
        /// The criterion that x has met. The driver makes an outcome of it.
        pub criterion as "verdict": Option<Criterion>,
    } scratch {
        newton: Option<NewtonSteps>,
    }
}

impl Monitor {
    /// Allocates what a test needs, after the method's own vectors, unless it is there already.
    pub fn make_room<V: Vector>(&mut self, space: &mut Workspace<V>, first: Slot) -> Scratch {
        space.grow_to(first + SCRATCH, F);
        self.newton = self.newton.take().or_else(|| convergence::room_for(space.dimension));
        std::array::from_fn(|index| first + index)
    }

    /// Forgets what it knew of x, which is now another point or has another objective.
    pub fn reset(&mut self) {
        *self = Self { newton: self.newton.take(), ..Self::default() };
    }

    /// Does the next piece of work, and returns the outcome if the run has failed.
    pub fn step<V: Vector, E>(
        &mut self,
        state: &mut MethodState,
        context: &mut Context<V, E>,
        policy: Policy,
    ) -> Flow<Option<Outcome>, E> {
        let before = context.progress.evaluations;
        let ending = match self.choose_and_work(state, context, policy) {
            Ok(()) => {
                let is_final =
                    !self.is_picard_due() && (self.is_tested || policy.testing == Testing::Never);
                self.failure.take_if(|_| is_final)
            }
            Err(Halt::End(outcome)) => Some(outcome),
            Err(failure) => return Err(failure),
        };
        self.spent += context.progress.evaluations - before;
        if let (Some(picard), None) = (&mut self.picard, self.failure) {
            picard.note(state.estimate().unwrap_or(context.progress.lowest_residual), self.spent);
        }
        Ok(ending)
    }

    fn choose_and_work<V: Vector, E>(
        &mut self,
        state: &mut MethodState,
        context: &mut Context<V, E>,
        policy @ Policy { testing, .. }: Policy,
    ) -> Flow<(), E> {
        if context.kind() == Kind::FixedPoint && policy.allows_picard {
            self.picard.get_or_insert_with(|| Picard::new(context.point().residual));
        }
        let is_test_due = self.is_test_due(context, testing);
        if (is_test_due || self.is_picard_due())
            && !state.is_settled()
            && testing != Testing::OnStall
        {
            state.settle(context)
        } else if is_test_due {
            self.test(context, policy)
        } else if self.is_picard_due() {
            self.iterate_plainly(context)
        } else {
            if let Some(schedule) = self.schedule.filter(|_| testing == Testing::Scheduled) {
                // A preconditioned sweep borrows the first of these.
                let [.., scratch] = self.make_room(context.space, policy.scratch);
                schedule.check_for_warm_start(context, scratch);
            }
            self.iterate(state, context, testing)
        }
    }

    fn is_test_due<V: Vector, E>(&mut self, context: &mut Context<V, E>, testing: Testing) -> bool {
        let is_worthwhile = match testing {
            Testing::Never => return false,
            Testing::Scheduled => {
                let schedule = *self.schedule.get_or_insert_with(|| Schedule::new(context));
                context.target = schedule.target;
                schedule.is_due(context, self.spent)
            }
            Testing::OnStall => STAGNANT_TESTS.contains(&context.progress.stagnation),
        };
        !self.is_tested && (is_worthwhile || self.failure.is_some())
    }

    fn is_picard_due(&self) -> bool {
        self.picard.is_some_and(|picard| picard.is_due)
    }

    fn iterate<V: Vector, E>(
        &mut self,
        state: &mut MethodState,
        context: &mut Context<V, E>,
        testing: Testing,
    ) -> Flow<(), E> {
        // A method that is away from its best point keeps the last evaluation to go back there.
        let (start, reserve) = (context.point(), usize::from(!state.is_settled()));
        context.budget -= reserve;
        context.refreshed |= self.is_displaced;
        let result = match start.residual {
            0.0 => Err(Outcome::Stalled.into()),
            _ => state.advance(context),
        };
        context.budget += reserve;
        if let (Some(schedule), false) = (&mut self.schedule, matches!(result, Err(Halt::Fail(_))))
        {
            schedule.note_start(context);
        }
        let is_training = testing == Testing::OnStall;
        let patience = if is_training { TRAINING_PATIENCE } else { SOLVER_PATIENCE };
        self.failure = match result {
            Ok(()) => (context.progress.stagnation >= patience).then_some(Outcome::Stalled),
            Err(Halt::WarmStart) => return Ok(()),
            Err(Halt::End(outcome)) if outcome != Outcome::BudgetSpent => {
                Some(context.attribute(outcome))
            }
            Err(other) => return Err(other),
        };
        // Every test in training is a full one, so it need not be repeated at the same point.
        self.is_tested &= is_training && context.point() == start;
        self.is_displaced = false;
        if let Some(picard) = &mut self.picard {
            picard.is_due |= self.failure.is_some();
        }
        Ok(())
    }

    fn test<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        Policy { testing, scratch, .. }: Policy,
    ) -> Flow<(), E> {
        let (before, scratch) =
            (context.progress.evaluations, self.make_room(context.space, scratch));
        let has_fallen =
            context.progress.iterations > 0 && context.point().residual <= context.target;
        self.had_unprompted_test |= self.failure.is_some() || !has_fallen;
        let occasion = match self.failure {
            Some(_) => Occasion::Stall,
            None if self.had_unprompted_test => Occasion::Routine,
            None => Occasion::Fall,
        };
        let room = (self.newton.as_mut(), scratch);
        let verdict = match testing {
            Testing::OnStall => minimum::test(context, room)?,
            _ => convergence::test(context, room, occasion, self.spent)?,
        };
        let share = self.act_on(verdict, context, scratch)?;
        let spent = self.spent + context.progress.evaluations - before;
        self.schedule = (testing == Testing::Scheduled)
            .then(|| Schedule::again_at(share * context.point().residual, spent));
        Ok(())
    }

    /// Moves x to any better point. Returns the share of the residual at which to test again.
    fn act_on<V: Vector, E>(
        &mut self,
        verdict: Verdict,
        context: &mut Context<V, E>,
        scratch: Scratch,
    ) -> Flow<f64, E> {
        let (improvement, share) = match verdict {
            Verdict::Converged(criterion, trial) => {
                trial.inspect(|trial| context.accept(trial));
                (self.criterion, self.failure, self.is_displaced) = (Some(criterion), None, true);
                (None, 0.1)
            }
            Verdict::Refuted(trial) => (Some(Improvement { trial, is_promising: false }), 0.1),
            Verdict::Unconverged { share, rescue } => match (rescue, &mut self.newton) {
                (Some(Rescue::Zeros), _) => (rescue::by_zeros(context, scratch)?, share),
                (Some(Rescue::NewtonStep), Some(newton)) => {
                    (rescue::by_newton_step(newton, context, scratch)?, share)
                }
                _ => (None, share),
            },
        };
        self.is_tested = true;
        let Some(Improvement { trial, is_promising }) = improvement else { return Ok(share) };
        if context.progress.iterations == 0 && self.failure.is_none() {
            // A start that only seemed close is left to the method.
            return Ok(0.01);
        }
        let has_gained = is_clearly_better(context, &trial);
        context.advance_to(&trial);
        self.failure.take_if(|_| has_gained && context.progress.stagnation == 0);
        (self.is_tested, self.is_displaced) = (!is_promising, true);
        Ok(if is_promising { 1.0 } else { 0.1 })
    }

    fn iterate_plainly<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        if let Some(picard) = &mut self.picard
            && picard.take_over(context, self.spent, self.failure.is_some())?
        {
            (self.failure, self.is_tested, self.is_displaced) = (None, false, true);
        }
        Ok(())
    }
}

/// Whether a trial gains enough for a method that had failed to be worth another try.
fn is_clearly_better<V: Vector, E>(context: &Context<V, E>, trial: &Trial) -> bool {
    let (old, new) = (context.point(), trial.point);
    let is_lower = context.minimizing && new.merit < old.merit - context.merit_noise();
    is_lower || new.residual < 0.99 * old.residual
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nonlinear::lbfgs::LbfgsConfig;
    use crate::problem::context::testing::at_point;
    use crate::problem::slots::X;
    use crate::solve::method::Method;

    /// The outcome, and where it ends.
    fn run(x: f64, objective: fn(f64) -> [f64; 2], testing: Testing) -> (Outcome, f64) {
        let method = Method::from(LbfgsConfig::new().with_window(1));
        let (mut monitor, mut state) = (Monitor::default(), method.state());
        let policy = Policy { testing, scratch: method.slots(), allows_picard: false };
        at_point(x, objective, |context| {
            loop {
                let failure = monitor.step(&mut state, context, policy)?;
                if let Some(outcome) = monitor.criterion.map(|_| Outcome::Converged).or(failure) {
                    return Ok((outcome, context.space.get_mut(X)[0]));
                }
            }
        })
    }

    #[test]
    fn a_method_that_stalls_on_a_maximum_is_rescued_unless_there_is_no_test() {
        let double_well =
            |x: f64| [((x - 3.0).powi(2) - 1.0).powi(2), 4.0 * (x - 2.0) * (x - 3.0) * (x - 4.0)];
        assert_eq!(run(3.0, double_well, Testing::Never), (Outcome::Stalled, 3.0));
        for testing in [Testing::Scheduled, Testing::OnStall] {
            let (outcome, x) = run(3.0, double_well, testing);
            assert!(outcome == Outcome::Converged && ((x - 3.0).abs() - 1.0).abs() < 1e-6, "{x}");
        }
    }

    #[test]
    fn a_failure_that_the_test_cannot_mend_is_the_outcome() {
        for testing in [Testing::Never, Testing::OnStall] {
            let wrong_sign = |x: f64| [x * x, -2.0 * x.exp()];
            assert!(run(0.0, wrong_sign, testing).0 != Outcome::Converged);
        }
    }
}
