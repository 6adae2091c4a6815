//! The Gauss-Newton finish of a `Fit`: when it has the run, and its steps.

use super::config::FitConfig;
use super::phases::{Phases, obstacle};
use super::run::Run;
use crate::base::error::Error;
use crate::base::stored::stored;
use crate::gauss_newton::on_terms::{Allowed, OnTerms};
use crate::train::gauss_newton::NotTaken;
use crate::train::model::{Model, Trainee};
use crate::train::step::{Curvature, Step};
use crate::train::trainer::Trainer;
use crate::vector::Weights;

stored! {
    #[derive(Default)]
    pub struct Finish {
        pub phases: Phases,
        method: OnTerms,
    }
}

impl Finish {
    /// Judges the phase, if that is due. `has_decay` says whether a search has chosen a weight decay.
    pub fn choose_phase<V: Weights>(
        &mut self,
        run: &mut Run,
        trainer: &Trainer<V>,
        has_decay: bool,
        redraws: bool,
    ) {
        let (table, config) = (&trainer.terms, run.config);
        let is_wanted = config.gauss_newton
            && config.method == FitConfig::new().method
            && !table.terms.is_empty();
        let has_decay = has_decay || config.weight_decay > Some(0.0);
        let obstacle = obstacle(run, table, has_decay).filter(|_| is_wanted);
        let is_possible = is_wanted
            && obstacle.or(run.report.gauss_newton_declined).is_none()
            && !run.report.is_noisy
            && !run.report.is_gradient_wrong;

        let (was_finishing, weights) =
            (self.phases.is_finishing, trainer.memory.as_ref().map_or(0, |own| own.layout.size()));
        if self.phases.is_due(run, weights, redraws) || (was_finishing && !is_possible) {
            self.phases.judge(
                run,
                table,
                is_possible && (was_finishing || !overfits(run)),
                redraws,
            );
            if run.report.gauss_newton_steps == 0 {
                run.report.gauss_newton_declined = run.report.gauss_newton_declined.or(obstacle);
            }
        }
        if self.phases.is_finishing != was_finishing {
            self.method.restart();
        }
    }

    /// It is `None` if the step is left to the rule.
    pub fn step<V: Weights, M: Model<Weights = V>, P, E>(
        &mut self,
        run: &mut Run,
        trainer: &mut Trainer<V>,
        trainee: Trainee<M, P, E>,
        has_new_points: bool,
    ) -> Result<Option<Step>, Error<E>> {
        if !self.phases.is_finishing {
            return Ok(None);
        }
        // One is left, so that the rule can still measure its start.
        let allowed = Allowed {
            evaluations: run.evaluations_left().saturating_sub(1),
            bytes: run.config.gauss_newton_memory,
            has_new_points,
        };
        let before = trainer.evaluations;
        let result = trainer.step_gauss_newton(&mut self.method, allowed, trainee);
        run.report.evaluations += trainer.evaluations - before;
        match result? {
            Ok((step, rows)) => {
                run.report.gauss_newton_steps += 1;
                run.report.gauss_newton_rows = rows;
                self.phases.note_step(
                    run,
                    step.curvature == Curvature::Kept,
                    self.method.has_layers(),
                );
                return Ok(Some(step));
            }
            Err(NotTaken::Declined(reason)) => run.report.gauss_newton_declined = Some(reason),
            Err(NotTaken::Halted) => {}
        }
        self.phases.give_back(run, 0.0);
        Ok(None)
    }
}

/// Gauss-Newton steps would only fit the noise faster.
fn overfits(run: &Run) -> bool {
    let validated = run.history.entries().iter().rfind(|entry| entry.validation().is_some());
    run.validation
        .best()
        .zip(validated)
        .is_some_and(|(best, last)| best.is_overfitted_at(last.evaluations))
}
