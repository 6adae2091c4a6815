//! Deterministic methods for objectives and nonlinear equations, one to a file.

mod anderson;
mod beale_powell;
mod lbfgs;
mod nesterov;
mod newton;
mod nltgcr;
mod nonlinear_cg;

pub use anderson::AndersonConfig;
pub use beale_powell::BealePowellConfig;
pub use lbfgs::LbfgsConfig;
pub use nesterov::NesterovConfig;
pub use newton::{InnerSolver, NewtonConfig};
pub use nltgcr::{NlTgcrFullConfig, Update};
pub use nonlinear_cg::{Formula, NonlinearCgConfig};
pub(crate) use {
    anderson::Anderson, beale_powell::BealePowell, lbfgs::Lbfgs, nesterov::Nesterov,
    newton::Newton, nltgcr::NlTgcrFull, nonlinear_cg::NonlinearCg,
};
