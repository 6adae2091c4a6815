//! The list of training rules.

use std::ops::Range;

use super::adahessian::{AdaHessian, AdaHessianConfig};
use super::full_batch::{FullBatch, FullBatchConfig};
use super::nested::config::NestedConfig;
use super::nested::cycle::Nested;
use super::nltgcr::config::NlTgcrConfig;
use super::nltgcr::iteration::NlTgcr;
use super::soap::SoapRule;
use super::step::Step;
use super::step_context::StepContext;
use crate::base::error::InputError;
use crate::base::settings::data;
use crate::first_order::soap::config::SoapConfig;
use crate::problem::flow::Flow;
use crate::solve::memory;
use crate::solve::method::Method;
use crate::vector::{Layout, Slot, Vector, Weights};

macro_rules! rules {
    ($($variant:ident($config:ident) => $state:ident;)*) => {
        data! {
            /// Any training rule, with its settings. Every config but SOAP's converts into it, and a
            /// deterministic [`Method`] does so as a [`FullBatchConfig`].
            #[derive(Copy)]
            #[non_exhaustive]
            pub enum Rule {
                $(#[doc = concat!("See [`", stringify!($config), "`].")] $variant($config),)*
            }
        }

        /// Its variants are stored under the names of `Rule`'s, which are public and so fixed.
        #[derive(Clone, Debug)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[allow(clippy::large_enum_variant, reason = "there is one for a whole run")]
        pub(crate) enum RuleState {
            $($variant($state),)*
        }

        impl Rule {
            /// Checks the settings now. Otherwise the first step does.
            pub fn check(&self) -> Result<(), InputError> {
                match self { $(Self::$variant(config) => config.check(),)* }
            }

            /// The slots that outlast a step, and how many slots there are in all.
            pub(crate) fn slots(&self) -> (Range<Slot>, usize) {
                match self { $(Self::$variant(config) => config.slots(),)* }
            }

            pub(crate) fn state(self) -> RuleState {
                match self { $(Self::$variant(config) => RuleState::$variant($state::new(config)),)* }
            }
        }

        impl RuleState {
            pub fn step<V: Weights, E>(&mut self, step: &mut StepContext<V, E>) -> Flow<Step, E> {
                match self { $(Self::$variant(state) => state.step(step),)* }
            }
        }
    };
}

rules! {
    NlTgcr(NlTgcrConfig) => NlTgcr;
    Nested(NestedConfig) => Nested;
    FullBatch(FullBatchConfig) => FullBatch;
    AdaHessian(AdaHessianConfig) => AdaHessian;
    Soap(SoapConfig) => SoapRule;
}

// A `SoapConfig` does not convert: on burn it has an `init` of its own, which would clash with a rule's.
macro_rules! conversions {
    ($($variant:ident($config:ident)),*) => {$(
        impl From<$config> for Rule {
            fn from(config: $config) -> Self {
                Self::$variant(config)
            }
        }
    )*};
}

conversions!(
    NlTgcr(NlTgcrConfig),
    Nested(NestedConfig),
    FullBatch(FullBatchConfig),
    AdaHessian(AdaHessianConfig)
);

impl Rule {
    /// The deterministic method that it runs, if it runs one.
    pub(crate) fn method(&self) -> Option<Method> {
        if let Self::FullBatch(config) = self { Some(config.method) } else { None }
    }

    /// With the settings that depend on the size of `x` made definite.
    pub(crate) fn sized_for<V: Vector>(self, x: &V) -> Self {
        match self {
            Self::FullBatch(config) => config.with_method(config.method.sized_for(x)).into(),
            other => other,
        }
    }

    /// Fails if its vectors and matrices for weights like `x` cannot be had.
    pub(crate) fn check_memory<V: Vector>(self, x: &V, layout: &Layout) -> Result<(), InputError> {
        match self {
            Self::FullBatch(config) => config.method.check_memory(x, layout),
            Self::NlTgcr(NlTgcrConfig { window, .. })
            | Self::Nested(NestedConfig { window, .. }) => {
                memory::check(x, self.slots().1, 0, Some(window))
            }
            Self::AdaHessian(_) | Self::Soap(_) => memory::check(x, self.slots().1, 0, None),
        }
    }
}

impl<M: Into<Method>> From<M> for Rule {
    fn from(method: M) -> Self {
        FullBatchConfig::new().with_method(method).into()
    }
}
