//! Whose turn it is: the method's, the default test's, or plain iteration's.

use super::judge::examination::{Effort, Judge};
use super::judge::findings::{Finding, is_clearly_better};
use super::judge::watch::Watch;
use super::method::{Method, State};
use super::plain::Pace;
use super::stop::Criterion;
use crate::base::outcome::Outcome;
use crate::base::stored::stored;
use crate::problem::context::Context;
use crate::problem::flow::{Flow, Halt};
use crate::problem::traits::Kind;
use crate::vector::{Vector, Workspace};

stored! {
    #[derive(Default)]
    pub struct Course {
        /// The evaluations of the steps that succeeded, so that a failed one shifts no timing.
        spent as "spent": usize,
        watch as "watch": Option<Watch>,
        pace as "pace": Option<Pace>,
        /// Why the method can go no further. The run ends once the others have had a turn.
        halted as "halted": Option<Outcome>,
        is_examined as "is_examined": bool,
        /// Some examination was not prompted by a fall of the residual.
        is_doubted as "is_doubted": bool,
        /// x has moved since the method last saw it.
        is_displaced as "is_displaced": bool,
        /// What the default test has found, until the method has had the last word.
        pub verdict as "verdict": Option<Criterion>,
    } scratch {
        judge: Judge,
    }
}

impl Course {
    pub fn make_room<V: Vector>(&mut self, space: &mut Workspace<V>, method: Method) {
        self.judge.make_room(space, method.slots());
    }

    /// Does the next piece of work, and returns the outcome if that ends the run.
    pub fn work<V: Vector, E>(
        &mut self,
        (method, state): (Method, &mut State),
        context: &mut Context<V, E>,
        is_judged: bool,
    ) -> Flow<Option<Outcome>, E> {
        let before = context.progress.evaluations;
        let result = self.take_turn((method, state), context, is_judged);
        let ending = match result {
            Ok(()) => self.ending(is_judged),
            Err(Halt::End(outcome)) => Some(outcome),
            Err(failure) => return Err(failure),
        };
        self.spent += context.progress.evaluations - before;
        if let (Some(pace), None) = (&mut self.pace, self.halted) {
            pace.note(state.estimate().unwrap_or(context.progress.lowest_residual), self.spent);
        }
        Ok(ending)
    }

    fn take_turn<V: Vector, E>(
        &mut self,
        (method, state): (Method, &mut State),
        context: &mut Context<V, E>,
        is_judged: bool,
    ) -> Flow<(), E> {
        if context.problem.kind() == Kind::FixedPoint && method.is_safeguarded() {
            self.pace.get_or_insert_with(|| Pace::new(context.point().residual));
        }
        let mut is_due = false;
        if is_judged {
            let watch = *self.watch.get_or_insert_with(|| Watch::new(context));
            context.target = watch.target;
            is_due = !self.is_examined
                && (self.halted.is_some()
                    || context.point().residual <= watch.target
                    || watch.is_overdue(self.spent, context.space.dimension));
        }
        let is_behind = self.pace.is_some_and(|pace| pace.is_behind);
        if (is_due || is_behind) && !state.is_settled() {
            settle(state, context)
        } else if is_due {
            self.examine(context, method)
        } else if is_behind {
            self.iterate_plainly(context)
        } else {
            if let Some(watch) = self.watch.filter(|_| is_judged) {
                // A preconditioned sweep borrows the first of these.
                let [.., scratch] = self.judge.make_room(context.space, method.slots());
                watch.post_lookout(context, scratch);
            }
            self.advance(state, context)
        }
    }

    /// The method's failure, once nobody else has a turn left.
    fn ending(&mut self, is_judged: bool) -> Option<Outcome> {
        let is_waiting = self.pace.is_some_and(|pace| pace.is_behind);
        self.halted.take_if(|_| !is_waiting && (self.is_examined || !is_judged))
    }

    fn advance<V: Vector, E>(
        &mut self,
        state: &mut State,
        context: &mut Context<V, E>,
    ) -> Flow<(), E> {
        // A method that is away from its best point keeps the last evaluation to settle.
        let reserve = usize::from(!state.is_settled());
        (context.budget, context.refreshed) = (context.budget - reserve, self.is_displaced);
        let result = match context.point().residual {
            0.0 => Err(Outcome::Stalled.into()),
            _ => state.advance(context),
        };
        context.budget += reserve;
        if !matches!(result, Err(Halt::Fail(_)))
            && self.watch.as_mut().is_some_and(|watch| watch.hear_lookout(context))
        {
            return Ok(());
        }
        self.halted = match result {
            Ok(()) => context.progress.has_stalled().then_some(Outcome::Stalled),
            Err(Halt::End(outcome)) if outcome != Outcome::BudgetSpent => {
                Some(context.attribute(outcome))
            }
            Err(other) => return Err(other),
        };
        (self.is_examined, self.is_displaced) = (false, false);
        if let Some(pace) = &mut self.pace {
            pace.is_behind |= self.halted.is_some();
        }
        Ok(())
    }

    fn examine<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        method: Method,
    ) -> Flow<(), E> {
        let before = context.progress.evaluations;
        let has_fallen =
            context.progress.iterations > 0 && context.point().residual <= context.target;
        self.is_doubted |= self.halted.is_some() || !has_fallen;
        let effort = match self.halted {
            Some(_) => Effort::Last(self.spent),
            None if self.is_doubted => Effort::Audit(self.spent),
            None => Effort::ShareOf(self.spent),
        };
        let finding = self.judge.examine(context, method.slots(), effort)?;
        self.is_examined = true;
        let share = match finding {
            Finding::Answer(criterion, trial) => {
                trial.inspect(|trial| context.accept(trial));
                (self.verdict, self.halted, self.is_displaced) = (Some(criterion), None, true);
                0.1
            }
            // A start that only seemed close is left to the method.
            Finding::Better { .. } if context.progress.iterations == 0 && self.halted.is_none() => {
                0.01
            }
            Finding::Better { trial, is_promising } => {
                let has_gained = is_clearly_better(context, &trial);
                context.advance_to(&trial);
                self.halted.take_if(|_| has_gained && context.progress.has_just_improved());
                (self.is_examined, self.is_displaced) = (!is_promising, true);
                if is_promising { 1.0 } else { 0.1 }
            }
            Finding::Short(share) => share,
        };
        let spent = self.spent + context.progress.evaluations - before;
        self.watch = Some(Watch::again_at(share * context.point().residual, spent));
        Ok(())
    }

    fn iterate_plainly<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        if let Some(pace) = &mut self.pace
            && pace.take_over(context, self.spent, self.halted.is_some())?
        {
            (self.halted, self.is_examined, self.is_displaced) = (None, false, true);
        }
        Ok(())
    }
}

/// Brings x up to a recurrence that has run ahead of it, or back to the best point.
pub fn settle<V: Vector, E>(state: &mut State, context: &mut Context<V, E>) -> Flow<(), E> {
    if state.is_settled() { Ok(()) } else { state.settle(context) }
}
