//! What only the author of an adapter for another framework needs, besides [`vector`](crate::vector).
//!
//! `docs/architecture.md` in the repository has the steps.

#[cfg(feature = "checkpoint")]
pub use crate::checkpoint::{SoapContext, migrations::with_first_settings};
pub use crate::first_order::adamw::AdamWRule;
pub use crate::first_order::groups::{Groups, Member};
pub use crate::first_order::momentum::MomentumRule;
pub use crate::first_order::muon::MuonRule;
pub use crate::first_order::optimizer::FirstOrderOptimizer;
pub use crate::first_order::soap::on_vectors::{Arrays, Lent, lend_slice};
pub use crate::first_order::state::ParameterState;
pub use crate::first_order::stepper::Stepper;
pub use crate::first_order::traits::{FirstOrder, Variable};
#[cfg(feature = "checkpoint")]
pub use crate::fit::{batches::source::Batches, driver::Fit};
pub use crate::problem::evaluator::{Answer, Evaluator, Facts, Purpose};
pub use crate::problem::reading::{LayerTensor, LayerUse};
pub use crate::problem::terms::TermTable;
pub use crate::train::loss_sum::{LossSum, Part, Share};
pub use crate::train::model::{Conditions, Model, ModelLoss, OpenModel, Opened};
pub use crate::train::on_model::reseed;
pub use crate::train::terms::list::{Entering, Named, Residual, TermList};
#[cfg(feature = "checkpoint")]
pub use crate::train::terms::resample::rows_by_residual;
pub use crate::vector::blocks::array::{Array, ArrayMut, ArrayRef, Place};
pub use crate::vector::blocks::matrix::{Arithmetic, Matrix};
pub use crate::vector::blocks::sets::{blocks_on_device, blocks_on_host};
pub use crate::vector::columns::normalize_columns_on_host;
pub use crate::vector::host::run_on_host;

// Released names that something else has replaced.
#[doc(hidden)]
pub use crate::first_order::state::ParameterState as State;
#[doc(hidden)]
pub use crate::superseded::callbacks::{Loss, Objective, Work, check_model_gradient, step_model};
#[cfg(feature = "checkpoint")]
#[doc(hidden)]
pub use crate::superseded::fit_callbacks::LossOnPoints;
