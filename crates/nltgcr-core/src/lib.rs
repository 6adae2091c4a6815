#![doc = include_str!("../README.md")]

// Each folder uses only those above it.
mod base;

pub mod vector;

mod algebra;

mod first_order;
mod problem;

mod metric;
mod search;

mod linear;

mod nonlinear;

mod solve;

mod gauss_newton;

mod train;

#[cfg(feature = "checkpoint")]
pub mod checkpoint;

mod fit;

mod superseded;

pub mod adapter;

pub use base::error::{Error, InputError, Quantity};
pub use base::outcome::{Declined, Outcome};
pub use base::peers::Peers;
pub use base::threads::ThreadLimit;
pub use first_order::groups::Group;
pub use first_order::soap::config::{SoapConfig, SoapVariant};
pub use first_order::soap::slices::Soap;
pub use fit::config::FitConfig;
pub use fit::report::{FitReport, ValidationFault};
pub use fit::schedule::Schedule;
#[cfg(feature = "checkpoint")]
pub use fit::{error::FitError, history::History, history::HistoryEntry, points::Generator};
pub use gauss_newton::covariance::Covariance;
// For the benchmark of its speed.
#[doc(hidden)]
pub use gauss_newton::jacobian::Jacobian;
pub use gauss_newton::slices::{Residuals, least_squares};
pub use linear::cg::CgConfig;
pub use linear::planar::PlanarCgConfig;
pub use linear::tgcr::TgcrConfig;
pub use metric::config::MetricConfig;
pub use nonlinear::anderson::AndersonConfig;
pub use nonlinear::beale_powell::BealePowellConfig;
pub use nonlinear::kronecker::beale_powell::KronBealePowellConfig;
pub use nonlinear::kronecker::lbfgs::KronLbfgsConfig;
pub use nonlinear::kronecker::nltgcr::KronNlTgcrConfig;
pub use nonlinear::lbfgs::LbfgsConfig;
pub use nonlinear::nesterov::NesterovConfig;
pub use nonlinear::newton::{InnerSolver, NewtonConfig};
pub use nonlinear::nltgcr::config::{NlTgcrFullConfig, Update};
pub use nonlinear::nonlinear_cg::{Formula, NonlinearCgConfig};
pub use nonlinear::ssbroyden::SsBroydenConfig;
pub use problem::function::Function;
pub use problem::gradient_check::{GradientCheck, check_gradient};
pub use problem::linear::LinearSystem;
pub use problem::traits::{Batch, Kind, Problem};
#[cfg(feature = "checkpoint")]
pub use rand;
pub use search::wolfe::LineSearch;
pub use solve::constrained::equalities::Equalities;
pub use solve::constrained::general::ProjectionSolver;
pub use solve::constrained::inverse::{Inverse, invert};
pub use solve::constrained::subspace::{Projector, Subspace};
pub use solve::method::Method;
pub use solve::report::Report;
pub use solve::solver::{Solver, minimize, solve};
pub use solve::solver_state::Goal;
pub use solve::stop::{Criterion, Stop};
#[doc(hidden)]
pub use superseded::fit_loop::Budget;
#[doc(hidden)]
pub use superseded::soap;
pub use train::adahessian::AdaHessianConfig;
pub use train::full_batch::FullBatchConfig;
pub use train::nested::config::NestedConfig;
pub use train::nltgcr::config::{NlTgcrConfig, Normalization, StepRule};
pub use train::rule::Rule;
pub use train::step::{Curvature, Stall, Step};
pub use train::terms::report::{TermReport, TermReports};
pub use train::trainer::Trainer;

/// The configs and reports of training, which the adapters export as their own.
pub mod training {
    pub use crate::vector::Precision;
    pub use crate::{
        AdaHessianConfig, AndersonConfig, BealePowellConfig, Covariance, Curvature, Declined,
        Error, FitConfig, FitReport, Formula, FullBatchConfig, Group, InnerSolver, InputError,
        KronBealePowellConfig, KronLbfgsConfig, KronNlTgcrConfig, LbfgsConfig, LineSearch, Method,
        MetricConfig, NestedConfig, NesterovConfig, NewtonConfig, NlTgcrConfig, NlTgcrFullConfig,
        NonlinearCgConfig, Normalization, Outcome, Peers, Quantity, Rule, Schedule, SoapConfig,
        SoapVariant, SsBroydenConfig, Step, StepRule, TermReport, TermReports, Update,
    };
    #[cfg(feature = "checkpoint")]
    pub use crate::{
        FitError, Generator, GradientCheck, History, HistoryEntry, Stall, ValidationFault,
    };
}
