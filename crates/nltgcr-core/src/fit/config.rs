use std::time::Duration;

use crate::base::error::InputError;
use crate::base::settings::{self, settings};
use crate::nonlinear::kronecker::lbfgs::KronLbfgsConfig;
use crate::solve::method::Method;
use crate::train::full_batch::FullBatchConfig;

settings! {
    /// How an adapter's `Fit` or `fit` trains a model on one loss. There is no rate. Choose it for a
    /// Neural ODE, a physics-informed network or a surrogate.
    ///
    /// It ends at the first of these limits, or sooner if it converges or stalls. The report says
    /// which. A loss that changes from step to step, as with dropout, is evaluated afresh at each
    /// step, and trains until a limit. A loss that takes a new batch at each call is an error.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let config = nltgcr_core::FitConfig::new().with_budget(1_500).with_time_limit(Duration::from_secs(60));
    /// assert!(matches!(config.method, nltgcr_core::Method::KronLbfgs(_)));
    /// ```
    FitConfig {
        /// The minimiser. The default ends lowest on our tasks, for the time that it takes.
        method, with_method(into): Method = Method::KronLbfgs(KronLbfgsConfig::adaptive());
        /// The most evaluations of the loss to spend. Validation is not counted.
        budget, with_budget: usize = 5_000;
        /// The most wall time to spend, validation and earlier runs from a checkpoint included.
        /// The step under way is finished.
        time_limit, with_time_limit(into): Option<Duration> = None;
        /// A training loss that is low enough.
        target_loss, with_target_loss(into): Option<f64> = None;
        /// Adds `weight_decay / 2` times the squared weights of every tensor with two or more axes
        /// to what is minimised. Reports give the loss without that penalty.
        ///
        /// There is none by default, unless a run with validation, fixed points and the default patience overfits.
        /// It then goes back to its best weights and tries decays, each 4 times the last, for as long
        /// as they lower the validation loss. The report gives the one that won. Set 0 to prevent it.
        weight_decay, with_weight_decay(into): Option<f64> = None;
        /// The evaluations to go on for without a better validation loss. By default that is as many
        /// as the best one took, and at least 300 if the run overfits or 2,000 on a plateau.
        patience, with_patience(into): Option<usize> = None;
        /// Steps from one validation to the next. By default that is a twentieth of the steps so
        /// far, from 1 to 10.
        validation_period, with_validation_period(into): Option<usize> = None;
        /// The time from one checkpoint to the next. The end of a run is always saved.
        checkpoint_period, with_checkpoint_period: Duration = Duration::from_secs(30);
    }
}

impl FitConfig {
    /// Checks the settings now. Otherwise the first step does.
    pub fn check(&self) -> Result<(), InputError> {
        settings::at_least_one("budget", self.budget)?;
        settings::at_least_one("patience", self.patience.unwrap_or(1))?;
        settings::at_least_one("validation_period", self.validation_period.unwrap_or(1))?;
        let target = self.target_loss.unwrap_or(0.0);
        settings::require(target.is_finite(), "target_loss", target, "finite")?;
        self.rule().check()
    }

    pub(crate) fn rule(&self) -> FullBatchConfig {
        let rule = FullBatchConfig::new().with_method(self.method);
        rule.with_fixed_loss(true).with_weight_decay(self.weight_decay.unwrap_or(0.0))
    }
}
