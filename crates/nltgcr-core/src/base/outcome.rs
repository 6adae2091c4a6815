//! How a run can end.

use super::settings::data;

data! {
    /// How a run ended. Whatever it is, x is the last good point and the report describes that x.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Outcome {
        /// An evaluated residual met the tolerance.
        Converged,
        /// No step makes progress at this precision.
        Stalled,
        /// The value rises where the gradient says that it falls.
        LineSearchFailed,
        /// The evaluations are used up.
        BudgetSpent,
        /// The start, or everything near the last point, gives a NaN or an infinity.
        NonFinite,
        /// The recurrence cannot continue, as on a singular system.
        Breakdown,
        /// The observer asked to stop.
        Stopped,
        /// The time limit of a `Fit` has passed.
        TimeSpent,
        /// The loss of a `Fit` has reached its target.
        TargetReached,
        /// The validation loss of a `Fit` has stopped improving.
        EarlyStopped,
        /// A restarted program's `Fit` has found a checkpoint from after a later `extend` or
        /// `loss_changed`, with another loss. It goes on when the program gets there.
        LaterStage,
    }

    /// Why a `Fit` on a loss in terms has no Gauss-Newton finish. It goes on without one.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Declined {
        /// The loss has a part that is no residual, such as a scalar term or a weight decay.
        OtherParts,
        /// More than 100 weights are outside the linear layers that a jet has passed.
        OutsideLayers,
        /// A residual depends on other points than its own, as under BatchNorm.
        MixedPoints,
        /// The rows of the Jacobian disagree with a Fréchet product.
        WrongRows,
        /// `gauss_newton_memory` does not hold 100 rows.
        Memory,
        /// The run is over several ranks.
        Ranks,
    }
}

impl std::fmt::Display for Declined {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::OtherParts => {
                "the loss has a scalar term, a weight decay or another part that is no residual"
            }
            Self::OutsideLayers => "more than 100 weights are used outside `Jet::linear`",
            Self::MixedPoints => {
                "the residuals mix the points, as BatchNorm does, or there are too few points"
            }
            Self::WrongRows => {
                "the rows of the Jacobian disagree with differences of the residuals"
            }
            Self::Memory => "`gauss_newton_memory` does not hold 100 rows of the Jacobian",
            Self::Ranks => "it does not run over MPI",
        })
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Converged => "converged",
            Self::Stalled => "stalled: no step makes progress; loosen the tolerance or use f64",
            Self::LineSearchFailed => {
                "the line search failed: the value rises where the gradient says that it falls; \
                 run `check_gradient`"
            }
            Self::BudgetSpent => "the budget of evaluations is spent",
            Self::NonFinite => "the problem returned a NaN or an infinity",
            Self::Breakdown => "breakdown: the system may be singular, or unsuited to this method",
            Self::Stopped => "stopped by the observer",
            Self::TimeSpent => "the time limit has passed",
            Self::TargetReached => "the target loss is reached",
            Self::EarlyStopped => "the validation loss has stopped improving",
            Self::LaterStage => {
                "the checkpoint is from after a later `extend` or `loss_changed`, and has another loss"
            }
        })
    }
}
