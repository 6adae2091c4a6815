use std::time::Duration;

use crate::base::error::InputError;
use crate::base::settings::{self, settings};
use crate::first_order::soap::config::SoapConfig;
use crate::nonlinear::kronecker::lbfgs::KronLbfgsConfig;
use crate::solve::method::Method;
use crate::train::full_batch::FullBatchConfig;

settings! {
    /// How an adapter's `Fit` or `fit` trains a model. None of it needs setting, but for the length of
    /// a run on mini-batches.
    ///
    /// A run ends at the first of its limits. On a fixed loss it ends sooner if it converges or
    /// stalls, and on mini-batches its rate falls to 0 at that limit. The report says which it was.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let config = nltgcr_core::FitConfig::new().with_budget(1_500).with_time_limit(Duration::from_secs(60));
    /// assert!(matches!(config.method, nltgcr_core::Method::KronLbfgs(_)));
    /// ```
    FitConfig {
        /// The minimiser of a fixed loss. The default ends lowest on our tasks, for the time that it takes.
        method, with_method(into): Method = Method::KronLbfgs(KronLbfgsConfig::adaptive());
        /// The most evaluations of the loss to spend. Validation is not counted. On mini-batches,
        /// the default gives way to `epochs` or a `time_limit`.
        budget, with_budget sets is_budget_given: usize = 5_000;
        /// The most wall time to spend, validation and earlier runs from a checkpoint included.
        /// The step under way is finished.
        time_limit, with_time_limit(into): Option<Duration> = None;
        /// A training loss that is low enough.
        target_loss, with_target_loss(into): Option<f64> = None;
        /// Adds `weight_decay / 2` times the squared weights of every tensor with two or more axes
        /// to what is minimised. Reports give the loss without that penalty.
        ///
        /// There is none by default, unless a run with validation, fixed points and the default patience overfits.
        /// It then goes back to its best weights and tries decays a factor of 4 apart, until it has one
        /// too weak and one too strong. The report gives the one that won. Set 0 to prevent it.
        ///
        /// On mini-batches it is AdamW's kind of decay on those tensors, and there is no search.
        weight_decay, with_weight_decay(into): Option<f64> = None;
        /// The evaluations to go on for without a better validation loss. By default that is as many
        /// as the best one took, and at least 300 if the run overfits or 2,000 on a plateau. On
        /// mini-batches the default is to go on to the end.
        patience, with_patience(into): Option<usize> = None;
        /// Steps from one validation to the next. By default that is a twentieth of the steps so
        /// far, from 1 to 10. On mini-batches it grows from 10 steps to a twentieth of the run.
        validation_period, with_validation_period(into): Option<usize> = None;
        /// The time from one checkpoint to the next. The end of a run is always saved.
        checkpoint_period, with_checkpoint_period: Duration = Duration::from_secs(30);
        /// On mini-batches, the most passes over the data, the search for a rate included.
        epochs, with_epochs(into): Option<usize> = None;
        /// On mini-batches, the peak rate, in place of a search. A report gives the one that it chose.
        rate, with_rate(into): Option<f64> = None;
        /// On mini-batches, other settings for SOAP than its defaults.
        soap, with_soap(into): Option<SoapConfig> = None;
        /// Whether the default method may finish a loss in terms by Gauss-Newton steps.
        gauss_newton, with_gauss_newton: bool = true;
        /// The most bytes for their Jacobian, its Gram matrix and the factor of that. They take fewer
        /// rows to stay within it. A step also copies the layers' inputs and gradients to the host.
        gauss_newton_memory, with_gauss_newton_memory: usize = 512 << 20;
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
        settings::at_least_one("epochs", self.epochs.unwrap_or(1))?;
        settings::positive("rate", self.rate.unwrap_or(1.0))?;
        self.rule().check().and(self.soap_settings().check())?;
        self.rate.map_or(Ok(()), |rate| self.soap_settings().check_rate(rate))
    }

    pub(crate) fn soap_settings(&self) -> SoapConfig {
        let soap = self.soap.unwrap_or_default();
        self.weight_decay
            .map_or(soap, |decay| soap.with_weight_decay(decay).with_vector_decay(false))
    }

    pub(crate) fn rule(&self) -> FullBatchConfig {
        let rule = FullBatchConfig::new().with_method(self.method);
        rule.with_fixed_loss(true).with_weight_decay(self.weight_decay.unwrap_or(0.0))
    }
}

#[cfg(feature = "checkpoint")]
impl FitConfig {
    pub(super) fn for_batches(self) -> Self {
        let is_default = !self.is_budget_given.0 && self.budget == Self::new().budget;
        let has_other_length = self.epochs.is_some() || self.time_limit.is_some();
        if is_default && has_other_length { self.with_budget(usize::MAX) } else { self }
    }

    /// Fails on a setting that such a run would ignore.
    pub(super) fn check_unused(
        &self,
        has_batches: bool,
        steps_by_soap: bool,
    ) -> Result<(), InputError> {
        let (method, needs) = if !has_batches && self.epochs.is_some() {
            ("`with_epochs`", "mini-batches; give them to `Fit`")
        } else if !steps_by_soap && (self.rate.is_some() || self.soap.is_some()) {
            ("a rate or a `SoapConfig`", "mini-batches, and no optimizer of your own")
        } else if has_batches && self.method != Self::new().method {
            ("`with_method`", "a fixed loss; on mini-batches, use `with_optimizer`")
        } else if has_batches && !steps_by_soap && self.weight_decay.is_some() {
            ("an optimizer of your own", "its own weight decay, and none in the `FitConfig`")
        } else {
            return Ok(());
        };
        Err(InputError::unsuited(method, needs))
    }
}
