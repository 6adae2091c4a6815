//! The list of deterministic methods, and what the solver asks of each.

use crate::context::{Context, Flow};
use crate::linear::{self, CgConfig, PlanarCgConfig, TgcrConfig};
use crate::nonlinear::{self, *};
use crate::settings::{Checked, data};
use crate::vector::Vector;

/// What a method can be applied to.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Objectives,
    LinearSystems,
    Everything,
}

/// One method: its config and its state. Vectors live in the context's workspace.
pub trait Algorithm: Sized {
    type Config;

    fn new(config: Self::Config) -> Self;

    /// Checks the config, before anything is allocated for it.
    fn check(config: &Self::Config) -> Checked;

    fn scope(config: &Self::Config) -> Scope;

    /// How many vectors it needs, the context's four included.
    fn slots(config: &Self::Config) -> usize;

    /// Does the next piece of work, usually one iteration. Evaluations come first, and changes
    /// to the state after them.
    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E>;

    /// The predicted residual norm, while a linear recurrence runs ahead of x.
    fn estimate(&self) -> Option<f64> {
        None
    }

    /// Spends at most one evaluation to bring x up to the recurrence.
    fn settle<V: Vector, E>(&mut self, _context: &mut Context<V, E>) -> Flow<(), E> {
        Ok(())
    }

    /// The last word on a point that meets the tolerance. A method that declines it moves on.
    fn confirm<V: Vector, E>(&mut self, _context: &mut Context<V, E>) -> Flow<bool, E> {
        Ok(true)
    }
}

macro_rules! methods {
    ($($variant:ident($config:ident) => $algorithm:ty, $name:literal;)*) => {
        data! {
            /// Any deterministic method, with its settings. Every config converts into it.
            #[derive(Copy)]
            #[non_exhaustive]
            pub enum Method {
                $(#[doc = concat!("See [`", stringify!($config), "`].")] $variant($config),)*
            }

            pub(crate) enum State {
                $($variant($algorithm),)*
            }
        }

        $(impl From<$config> for Method {
            fn from(config: $config) -> Self {
                Self::$variant(config)
            }
        })*

        impl Method {
            pub(crate) fn name(&self) -> &'static str {
                match self { $(Self::$variant(_) => $name,)* }
            }

            /// Checks the settings now. Otherwise the solver does when it is made.
            pub fn check(&self) -> Result<(), crate::InputError> {
                match self { $(Self::$variant(config) => <$algorithm>::check(config),)* }
            }

            pub(crate) fn scope(&self) -> Scope {
                match self { $(Self::$variant(config) => <$algorithm>::scope(config),)* }
            }

            pub(crate) fn slots(&self) -> usize {
                match self { $(Self::$variant(config) => <$algorithm>::slots(config),)* }
            }

            pub(crate) fn state(self) -> State {
                match self { $(Self::$variant(config) => State::$variant(<$algorithm>::new(config)),)* }
            }
        }

        impl State {
            pub fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
                match self { $(Self::$variant(state) => state.advance(context),)* }
            }

            pub fn estimate(&self) -> Option<f64> {
                match self { $(Self::$variant(state) => state.estimate(),)* }
            }

            pub fn settle<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
                match self { $(Self::$variant(state) => state.settle(context),)* }
            }

            pub fn confirm<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<bool, E> {
                match self { $(Self::$variant(state) => state.confirm(context),)* }
            }
        }
    };
}

methods! {
    NlTgcrFull(NlTgcrFullConfig) => nonlinear::NlTgcrFull, "nlTGCR";
    BealePowell(BealePowellConfig) => nonlinear::BealePowell, "Beale-Powell";
    NonlinearCg(NonlinearCgConfig) => nonlinear::NonlinearCg, "nonlinear CG";
    Lbfgs(LbfgsConfig) => nonlinear::Lbfgs, "L-BFGS";
    Anderson(AndersonConfig) => nonlinear::Anderson, "Anderson acceleration";
    Newton(NewtonConfig) => nonlinear::Newton, "this Newton method";
    Nesterov(NesterovConfig) => nonlinear::Nesterov, "Nesterov's method";
    Tgcr(TgcrConfig) => linear::Verified<linear::Tgcr>, "TGCR";
    Cg(CgConfig) => linear::Verified<linear::Cg>, "CG";
    PlanarCg(PlanarCgConfig) => linear::Verified<linear::PlanarCg>, "planar CG";
}
