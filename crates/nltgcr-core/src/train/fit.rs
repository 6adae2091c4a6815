//! Training on a fixed loss from start to finish. The adapters' `fit` is a thin call to this.

use std::fmt::{Display, Formatter};
use std::ops::ControlFlow;

use super::full_batch::{CHANGED_BETWEEN_STEPS, FullBatchConfig};
use super::rule::Rule;
use super::step::Step;
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::base::settings::{self, data, settings};
use crate::nonlinear::kronecker::lbfgs::KronLbfgsConfig;
use crate::solve::method::Method;

/// Steps in a row that may fail to reach a new lowest loss before the run has stalled.
const PATIENCE: usize = 200;

settings! {
    /// How an adapter's `fit` trains a model on one loss. There is no rate. Choose it for a
    /// Neural ODE, a physics-informed network or a surrogate.
    ///
    /// It ends when the method converges, when nothing lowers the loss any more at this precision,
    /// or when the budget is spent. The second step checks that the loss is the same function as at
    /// the first. If it is not, as with dropout, it is evaluated afresh at each step from then on,
    /// and trains until the budget is spent. A loss that takes a new batch at each call is an error.
    ///
    /// ```
    /// let config = nltgcr_core::FitConfig::new().with_budget(1_500);
    /// assert!(matches!(config.method, nltgcr_core::Method::KronLbfgs(_)));
    /// ```
    FitConfig {
        /// The minimiser. The default ends lowest on our tasks, for the time that it takes.
        method, with_method(into): Method = Method::KronLbfgs(KronLbfgsConfig::new());
        /// The most evaluations of the loss to spend.
        budget, with_budget: usize = 5_000;
    }
}

data! {
    /// Where a `fit` stands.
    #[derive(Copy, Default)]
    #[cfg_attr(feature = "serde", serde(default))]
    #[non_exhaustive]
    pub struct FitReport {
        /// How it ended, or `None` while it goes on.
        pub outcome: Option<Outcome>,
        /// The loss at the model's present weights, or NaN if the budget did not cover one step.
        #[cfg_attr(feature = "serde", serde(deserialize_with = "crate::solve::report::null_as_nan"))]
        pub loss: f64,
        /// Steps so far.
        pub steps: usize,
        /// Evaluations of the loss so far.
        pub evaluations: usize,
        /// How often the learned metric had gone bad, and was reset.
        pub metric_resets: usize,
        /// Whether the loss has been seen to change from step to step.
        pub is_noisy: bool,
    }
}

/// The evaluations that a `fit` has left. Only an adapter needs it.
#[derive(Debug)]
pub struct Budget {
    left: usize,
}

impl Budget {
    /// Call it before each evaluation, and fail the step with its error.
    pub fn spend(&mut self) -> Result<(), Outcome> {
        self.left = self.left.checked_sub(1).ok_or(Outcome::BudgetSpent)?;
        Ok(())
    }
}

impl FitConfig {
    /// The loop behind an adapter's `fit`. `subject` is a model with its optimizer, `follow` gives it
    /// a rule to start afresh with, and `step` takes one step at a rate of 1.
    pub fn run<S>(
        self,
        subject: &mut S,
        mut follow: impl FnMut(&mut S, Rule),
        mut step: impl FnMut(&mut S, &mut Budget) -> Result<Step, Error<Outcome>>,
        mut observer: impl FnMut(&S, &FitReport) -> ControlFlow<()>,
    ) -> Result<FitReport, Error> {
        settings::at_least_one("budget", self.budget)?;
        let rule = FullBatchConfig::new().with_method(self.method);
        follow(subject, rule.with_fixed_loss(true).into());
        let mut budget = Budget { left: self.budget };
        let mut report = FitReport { loss: f64::NAN, ..FitReport::default() };
        let mut record = Record { lowest: f64::INFINITY, idle: 0 };
        while report.outcome.is_none() {
            match step(subject, &mut budget) {
                Ok(step) => report.add(step, &mut record),
                Err(Error::Closure(outcome)) => report.outcome = Some(outcome),
                Err(Error::Input(error)) if error == CHANGED_BETWEEN_STEPS => {
                    follow(subject, rule.into());
                    report.is_noisy = true;
                    continue;
                }
                Err(error) => {
                    return Err(
                        error.flat_map(|_| InputError::unsuited("`fit`", "one process").into())
                    );
                }
            }
            report.evaluations = self.budget - budget.left;
            if observer(subject, &report).is_break() {
                report.outcome.get_or_insert(Outcome::Stopped);
            }
        }
        Ok(report)
    }
}

/// The lowest loss so far, and the steps since.
struct Record {
    lowest: f64,
    idle: usize,
}

impl FitReport {
    fn add(&mut self, step: Step, record: &mut Record) {
        self.loss = step.loss_after.unwrap_or(step.loss);
        self.steps += 1;
        self.metric_resets += step.metric_resets;
        // The weights stand still while a linear recurrence runs ahead of them, and that is no stall.
        let has_moved = self.loss != step.loss;
        record.idle =
            if self.loss < record.lowest { 0 } else { record.idle + usize::from(has_moved) };
        record.lowest = record.lowest.min(self.loss);
        // One draw of a noisy loss says nothing of the next, and only the second step finds the noise.
        if !self.is_noisy && self.steps > 1 {
            self.outcome = step.outcome.or((record.idle >= PATIENCE).then_some(Outcome::Stalled));
        }
    }
}

impl Display for FitReport {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "after {} evaluations, a loss of {:.1e}", self.evaluations, self.loss)?;
        if self.is_noisy {
            formatter.write_str(" that changes from step to step")?;
        }
        match self.outcome {
            None => Ok(()),
            // The general advice speaks of a tolerance, which `fit` does not have.
            Some(Outcome::Stalled) => formatter.write_str("; no step lowers it at this precision"),
            Some(outcome) => write!(formatter, "; {outcome}"),
        }
    }
}
