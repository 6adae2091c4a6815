#![doc = include_str!("../README.md")]

#[cfg(feature = "checkpoint")]
pub mod checkpoint;
mod constrained;
mod context;
mod dense;
mod error;
mod gradient_check;
mod linear;
mod method;
mod noise;
mod nonlinear;
mod problem;
mod report;
mod ring;
mod search;
mod settings;
mod solver;
mod train;
pub mod vector;
mod window;

pub use constrained::{Equalities, Inverse, ProjectionSolver, Projector, Subspace, invert};
pub use error::{Error, InputError, Quantity};
pub use gradient_check::{GradientCheck, check_gradient};
pub use linear::{CgConfig, PlanarCgConfig, TgcrConfig};
pub use method::Method;
pub use nonlinear::{
    AndersonConfig, BealePowellConfig, Formula, InnerSolver, LbfgsConfig, NesterovConfig,
    NewtonConfig, NlTgcrFullConfig, NonlinearCgConfig, Update,
};
pub use problem::{Function, Kind, LinearSystem, Problem};
pub use report::{Outcome, Report, Stop};
pub use search::LineSearch;
pub use solver::{Goal, Solver, minimize, solve};
pub use train::{
    AdaHessianConfig, Batch, Curvature, FullBatchConfig, NestedConfig, NlTgcrConfig, Normalization,
    Peers, Rule, Step, StepRule, Trainer,
};

/// The configs and reports of training, which the adapters export as their own.
pub mod training {
    pub use crate::{
        AdaHessianConfig, AndersonConfig, BealePowellConfig, Curvature, Error, Formula,
        FullBatchConfig, InnerSolver, InputError, LbfgsConfig, LineSearch, Method, NestedConfig,
        NesterovConfig, NewtonConfig, NlTgcrConfig, NlTgcrFullConfig, NonlinearCgConfig,
        Normalization, Outcome, Peers, Quantity, Rule, Step, StepRule, Update,
    };
}
