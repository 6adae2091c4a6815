//! The list of training rules.

use std::ops::Range;

use super::adahessian::AdaHessian;
use super::full_batch::FullBatch;
use super::nested::Nested;
use super::nltgcr::NlTgcr;
use super::{AdaHessianConfig, Batch, FullBatchConfig, NestedConfig, NlTgcrConfig, Step};
use crate::context::{Context, F, Flow, Halt, Progress, X};
use crate::settings::data;
use crate::vector::{Layout, Slot, Vector, Weights, Workspace};
use crate::{InputError, Method, Quantity};

/// What a rule has for one step. It leaves the new weights in [`X`], and may not touch that slot,
/// its own state or its stored vectors until nothing can fail any more.
pub struct Stage<'a, V, E> {
    pub space: &'a mut Workspace<V>,
    pub batch: &'a mut dyn Batch<V, Error = E>,
    pub progress: &'a mut Progress,
    pub layout: &'a Layout,
    pub rate: f64,
    /// Steps that have succeeded before this one.
    pub steps: u64,
}

impl<V: Vector, E> Stage<'_, V, E> {
    pub fn context(&mut self) -> Context<'_, V, E> {
        Context::new(self.space, self.batch, self.progress)
    }

    /// Evaluates the weights as they came, and returns the loss. The gradient is not checked yet.
    pub fn loss(&mut self) -> Flow<f64, E> {
        self.progress.forget_problem();
        let loss = self.context().evaluate(X, F)?;
        if loss.is_finite() { Ok(loss) } else { Err(Halt::non_finite(Quantity::Loss)) }
    }
}

pub fn ensure_finite<E>(number: f64, quantity: Quantity) -> Flow<(), E> {
    if number.is_finite() { Ok(()) } else { Err(Halt::non_finite(quantity)) }
}

macro_rules! rules {
    ($($variant:ident($config:ident);)*) => {
        data! {
            /// Any training rule, with its settings. Every config converts into it, and a
            /// deterministic [`Method`] does so as a [`FullBatchConfig`].
            #[derive(Copy)]
            #[non_exhaustive]
            pub enum Rule {
                $(#[doc = concat!("See [`", stringify!($config), "`].")] $variant($config),)*
            }

            pub(crate) enum RuleState {
                $($variant($variant),)*
            }
        }

        $(impl From<$config> for Rule {
            fn from(config: $config) -> Self {
                Self::$variant(config)
            }
        })*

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
                match self { $(Self::$variant(config) => RuleState::$variant($variant::new(config)),)* }
            }
        }

        impl RuleState {
            pub fn step<V: Weights, E>(&mut self, stage: &mut Stage<V, E>) -> Flow<Step, E> {
                match self { $(Self::$variant(state) => state.step(stage),)* }
            }
        }
    };
}

rules! {
    NlTgcr(NlTgcrConfig);
    Nested(NestedConfig);
    FullBatch(FullBatchConfig);
    AdaHessian(AdaHessianConfig);
}

impl<M: Into<Method>> From<M> for Rule {
    fn from(method: M) -> Self {
        FullBatchConfig::new().with_method(method).into()
    }
}
