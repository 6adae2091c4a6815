//! What a `Fit` says about a run.

use std::fmt::{Display, Formatter};

use crate::base::outcome::{Declined, Outcome};
use crate::base::settings::data;
use crate::train::step::{Stall, Step};
use crate::train::terms::report::TermReports;
use crate::vector::Precision;

data! {
    /// Where a `Fit` stands. Once it has an outcome, it describes the weights that are left in the
    /// model: with validation, the best ones.
    #[derive(Copy, Default)]
    #[cfg_attr(feature = "serde", serde(default))]
    #[non_exhaustive]
    pub struct FitReport {
        /// How it ended, or `None` while it goes on.
        pub outcome: Option<Outcome>,
        /// The training loss at the model's present weights, or NaN before the first evaluation.
        ///
        /// On mini-batches it is taken on a few fixed ones, once the run has an outcome. Until then it
        /// is that of the latest batches, as they were trained on.
        #[cfg_attr(feature = "serde", serde(deserialize_with = "crate::solve::report::null_as_nan"))]
        pub loss: f64,
        /// Steps so far.
        pub steps: usize,
        /// Evaluations of the loss so far.
        pub evaluations: usize,
        /// How often the learned metric had gone bad, and was reset.
        pub metric_resets: usize,
        /// Whether the loss has been seen to change from step to step without notice.
        pub is_noisy: bool,
        /// The validation loss at the model's present weights, if they have been validated. While a
        /// run on mini-batches goes on, it is that of the mean of its recent weights.
        pub validation_loss: Option<f64>,
        /// The step with the lowest validation loss so far. The first weights are step 0.
        pub best_step: Option<usize>,
        /// The weight decay at that step, if the run chose it on validation data.
        pub chosen_weight_decay: Option<f64>,
        /// The likely cause, if the outcome is `Stalled`.
        pub stall: Option<Stall>,
        /// In place of the validation loss, if the run validates by a score.
        pub validation_score: Option<f64>,
        /// What is suspect in the validation, once the run has ended.
        pub validation_fault: Option<ValidationFault>,
        /// Whether a check has found that the gradient does not match the loss.
        pub is_gradient_wrong: bool,
        /// Whether the loss or the validation gave other figures than those that the run or its
        /// checkpoint had stored, with no call of `loss_changed`.
        pub has_found_other_loss: bool,
        /// The float type of the weights.
        pub precision: Option<Precision>,
        /// Whether they are on a GPU.
        pub is_on_gpu: bool,
        /// Whether the run is on mini-batches.
        pub is_batched: bool,
        /// On mini-batches, the peak rate, once it is known. Pass it to `with_rate` to skip the search.
        pub rate: Option<f64>,
        /// The batches that were left out because their loss or gradient was not finite.
        pub skipped_batches: usize,
        /// How often the run has diverged, and gone back to its best weights with a lower rate.
        pub divergences: usize,
        /// Each term of a loss in terms. `loss` is their sum, with 1 for each weight that the run chooses.
        pub terms: TermReports,
        /// How many of the steps were Gauss-Newton steps. Their algebra counts among the evaluations.
        pub gauss_newton_steps: usize,
        /// The rows of the last one's Jacobian.
        pub gauss_newton_rows: usize,
        /// Why there are none, if they were due and could not be had.
        pub gauss_newton_declined: Option<Declined>,
    }

    /// A sign that the weights which validated best are not the ones that you wanted.
    #[derive(Copy)]
    #[non_exhaustive]
    pub enum ValidationFault {
        /// Its latest results were NaNs or infinities.
        NotFinite,
        /// It always gave the same result.
        Constant,
        /// It got worse from the start, while the training loss fell.
        Opposed,
        /// Later weights did better once the loss's terms are weighted, and worse on their plain sum.
        Unweighted,
        /// Later weights had a far lower training loss, and no better a validation loss.
        #[non_exhaustive]
        Gap {
            /// The training loss of those weights.
            loss: f64,
            /// Their validation loss.
            validation_loss: f64,
        },
    }
}

impl FitReport {
    pub(crate) fn unstarted() -> Self {
        Self { loss: f64::NAN, ..Self::default() }
    }

    /// The validation result, with lower as better.
    #[cfg(feature = "checkpoint")]
    pub(crate) fn validation(&self) -> Option<f64> {
        self.validation_loss.or(self.validation_score.map(|score| -score))
    }

    /// How to get past rounding, with these weights on this device.
    fn advice_on_precision(&self) -> &'static str {
        match (self.precision, self.is_on_gpu) {
            (Some(Precision::F64), _) => "",
            (_, false) => ", or use f64",
            (_, true) => ", and avoid reduced precision: turn TF32 off, or use f64",
        }
    }

    /// Counts a step, and returns its outcome if that is to be believed.
    pub(crate) fn add(&mut self, step: Step) -> Option<Outcome> {
        self.loss = step.loss_after.unwrap_or(step.loss);
        self.steps += 1;
        self.metric_resets += step.metric_resets;
        self.is_noisy |= step.loss_changed;
        // One draw of a noisy loss says nothing of the next, and only the second step finds the noise.
        let is_fixed = !self.is_noisy && self.steps > 1;
        step.outcome.filter(|&outcome| is_fixed || outcome == Outcome::BudgetSpent)
    }
}

impl Display for ValidationFault {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotFinite => formatter.write_str(
                "The validation has become a NaN or an infinity, so later weights could not be judged: \
                 check its data, and any root or logarithm in it",
            ),
            Self::Constant => formatter.write_str(
                "The validation never changed, so the first weights were kept: it must run the model \
                 that is being trained, and not a copy",
            ),
            Self::Opposed => formatter.write_str(
                "The validation only got worse as the training loss fell. `validate` takes a loss, and \
                 `validate_score` a score where higher is better. If yours is the right one, the \
                 training data or loss may not suit it",
            ),
            Self::Unweighted => formatter.write_str(
                "Later weights had a lower loss under the terms' chosen weights, and a higher plain sum. \
                 A validation by that sum can prefer a false solution: validate against known values, or not at all",
            ),
            Self::Gap { loss, validation_loss } => write!(
                formatter,
                "Later weights had a training loss of {loss:.1e} and a validation loss of \
                 {validation_loss:.1e}. That gap is overfitting, or a false solution between the \
                 training points: use more of them, or `redraw`"
            ),
        }
    }
}

impl Display for FitReport {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "after {} evaluations, a loss of {:.1e}", self.evaluations, self.loss)?;
        if self.terms.len() > 1 {
            write!(formatter, " ({})", self.terms)?;
        }
        if self.is_batched {
            let batches =
                if self.outcome.is_some() { " on a sample of the" } else { " on the latest" };
            write!(formatter, "{batches} batches")?;
        }
        if self.is_noisy {
            formatter.write_str(" that changes from step to step")?;
        }
        if let Some(validation) = self.validation_loss {
            write!(formatter, " and a validation loss of {validation:.2e}")?;
        }
        if let Some(score) = self.validation_score {
            write!(formatter, " and a validation score of {score:.4}")?;
        }
        let Some(outcome) = self.outcome else { return Ok(()) };
        if let Some(best) = self.best_step.filter(|&best| best < self.steps) {
            write!(formatter, ", with the weights of step {best} of {}", self.steps)?;
        }
        if self.gauss_newton_steps > 0 {
            write!(formatter, ", with Gauss-Newton steps ({} in all)", self.gauss_newton_steps)?;
        }
        if let Some(decay) = self.chosen_weight_decay {
            write!(formatter, ", under a weight decay of {decay:.1e} that validation chose")?;
        }
        if let Some(rate) = self.rate {
            write!(formatter, ", at a peak rate of {rate} (see `with_rate`)")?;
        }
        if self.divergences > 0 {
            write!(formatter, ", lowered after diverging ({} in all)", self.divergences)?;
        }
        if self.skipped_batches > 0 {
            write!(
                formatter,
                ", skipping batches with a NaN or an infinity ({} in all)",
                self.skipped_batches
            )?;
        }
        match (outcome, self.stall.unwrap_or(Stall::Rounding)) {
            // The outcomes' own advice is for a solver, which has a tolerance and checks no gradient.
            (Outcome::Stalled, stall @ Stall::Rounding) => {
                write!(formatter, "; {stall}{}", self.advice_on_precision())?;
            }
            (Outcome::Stalled, stall)
            | (Outcome::LineSearchFailed, stall @ Stall::WrongGradient) => {
                write!(formatter, "; {stall}")?;
            }
            _ => write!(formatter, "; {outcome}")?,
        }
        if self.is_gradient_wrong && self.stall != Some(Stall::WrongGradient) {
            write!(formatter, ". But {}", Stall::WrongGradient)?;
        }
        if self.is_noisy {
            formatter.write_str(". For dropout or random batches, give `Fit` its `batches`")?;
        }
        if let Some(reason) = self.gauss_newton_declined {
            write!(formatter, ". It went on without a Gauss-Newton finish, since {reason}")?;
        }
        if self.has_found_other_loss {
            formatter.write_str(
                ". The run began on another loss or other data, or its checkpoint did: for a new \
                 problem, use a new `Fit` and a new file",
            )?;
        }
        self.validation_fault.map_or(Ok(()), |fault| write!(formatter, ". {fault}"))
    }
}
