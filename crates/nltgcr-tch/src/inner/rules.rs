//! The core's first-order rules as inner optimizers.

use nltgcr_core::adapter::{AdamWRule, Member, MomentumRule, MuonRule};
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::{Group, InputError};
use tch::nn::VarStore;
use tch::{TchError, Tensor};

use super::interface::InnerOptimizer;
use super::variable::{Driver, Kernels, shape_of, step};

/// AdamW as in PyTorch, with state that can be saved. With no weight decay it is Adam.
///
/// Loshchilov and Hutter (2019).
#[derive(Debug)]
pub struct AdamW(Driver<AdamWRule>);

/// Muon: Nesterov momentum, orthogonalised by Newton-Schulz iterations.
///
/// It is PyTorch's `Muon` with `adjust_lr_fn="match_rms_adamw"`, so it takes AdamW's rates. It
/// differs in three ways: the iteration runs in the parameter's own type and not in bfloat16; a
/// convolution counts as a matrix of outputs by everything else; and vectors get an AdamW step.
///
/// Jordan et al. (2024).
#[derive(Debug)]
pub struct Muon(Driver<MuonRule>);

/// Gradient descent with momentum, as PyTorch's `SGD`, with state that can be saved.
#[derive(Debug)]
pub struct Momentum(Driver<MomentumRule>);

/// Gives a rule PyTorch's defaults, and a setter for each of these settings.
macro_rules! setters {
    ($optimizer:ident { $($(#[$doc:meta])* $setter:ident($setting:ident);)* }) => {
        impl Default for $optimizer {
            fn default() -> Self {
                Self(Driver::new(Default::default()))
            }
        }

        impl $optimizer {
            /// PyTorch's defaults.
            pub fn new() -> Self {
                Self::default()
            }

            $(
                $(#[$doc])*
                #[must_use]
                pub fn $setter(mut self, $setting: f64) -> Self {
                    self.0.rule.$setting = $setting;
                    self
                }
            )*
        }
    };
}

setters!(AdamW {
    /// The decay of the gradient's mean. The default is 0.9.
    with_beta_1(beta_1);
    /// The decay of the squared gradient's mean. The default is 0.999.
    with_beta_2(beta_2);
    /// What is added to the divisor. The default is 1e-8.
    with_epsilon(epsilon);
    /// The decoupled weight decay. The default is 0.01.
    with_weight_decay(weight_decay);
});

setters!(Muon {
    /// The decay of the gradient's mean. The default is 0.95.
    with_momentum(momentum);
    /// The decoupled weight decay of matrices. The default is 0.1.
    with_weight_decay(weight_decay);
});

impl Muon {
    /// The optimizer for parameters with fewer than two axes. The default has no weight decay.
    #[must_use]
    pub fn with_adamw(mut self, adamw: AdamW) -> Self {
        self.0.rule.adamw = adamw.0.rule;
        self
    }

    /// Leaves these tensors to that optimizer too. Muon's authors do so with embeddings and the
    /// output layer. It fails if the group has none of the store's variables.
    pub fn with_adamw_for(mut self, store: &VarStore, group: Group) -> Result<Self, InputError> {
        let shapes: Vec<_> =
            store.variables().into_iter().map(|(name, own)| (name, shape_of(&own))).collect();
        group.check_matches(shapes.iter().map(|(name, shape)| Member {
            name,
            shape,
            group: None,
        }))?;
        self.0.add_group(group).map(|()| self)
    }
}

impl Momentum {
    /// `momentum` is the decay of the running sum of gradients, typically 0.9.
    pub fn new(momentum: f64) -> Self {
        Self(Driver::new(MomentumRule(momentum)))
    }
}

/// The tag starts the stored state.
macro_rules! inner_optimizer {
    ($optimizer:ident, $tag:literal, $kernels:expr) => {
        impl InnerOptimizer for $optimizer {
            fn step(&mut self, rate: f64, parameters: &[(&str, &Tensor)]) -> Result<(), TchError> {
                step(&mut self.0, rate, parameters, $kernels, |_| None)
                    .map_err(|error| TchError::Torch(error.to_string()))
            }

            fn keeps_gradients(&self) -> bool {
                true
            }

            fn save_state(&self) -> Result<Vec<u8>, CheckpointError> {
                Ok(self.0.save_moments($tag))
            }

            fn load_state(&mut self, bytes: &[u8]) -> Result<(), CheckpointError> {
                self.0.load_moments($tag, bytes)
            }
        }
    };
}

inner_optimizer!(AdamW, "adam", Kernels::Core);
inner_optimizer!(Momentum, "sgdm", Kernels::Core);
// Its products are with one large block, which libtorch shares among its threads and the core does not.
inner_optimizer!(Muon, "muon", Kernels::Libtorch);
