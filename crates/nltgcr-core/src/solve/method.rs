//! The list of deterministic methods.

use super::memory;
use crate::base::error::InputError;
use crate::base::settings::data;
use crate::linear::cg::{Cg, CgConfig};
use crate::linear::planar::{PlanarCg, PlanarCgConfig};
use crate::linear::tgcr::{Tgcr, TgcrConfig};
use crate::linear::verified::Verified;
use crate::nonlinear::anderson::{Anderson, AndersonConfig};
use crate::nonlinear::beale_powell::{BealePowell, BealePowellConfig};
use crate::nonlinear::kronecker::beale_powell::{KronBealePowell, KronBealePowellConfig};
use crate::nonlinear::kronecker::dense_finish::DenseFinish;
use crate::nonlinear::kronecker::descent::Descent;
use crate::nonlinear::kronecker::lbfgs::KronLbfgsConfig;
use crate::nonlinear::kronecker::nltgcr::{KronNlTgcr, KronNlTgcrConfig};
use crate::nonlinear::lbfgs::{Lbfgs, LbfgsConfig};
use crate::nonlinear::nesterov::{Nesterov, NesterovConfig};
use crate::nonlinear::newton::{InnerSolver, Newton, NewtonConfig};
use crate::nonlinear::nltgcr::config::NlTgcrFullConfig;
use crate::nonlinear::nltgcr::state::NlTgcrFull;
use crate::nonlinear::nonlinear_cg::{NonlinearCg, NonlinearCgConfig};
use crate::nonlinear::ssbroyden::{SsBroyden, SsBroydenConfig};
use crate::problem::algorithm::{Algorithm, Scope};
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::vector::{Layout, Matrices, Vector};

macro_rules! methods {
    ($($variant:ident($config:ident) => $algorithm:ty, $name:literal;)*) => {
        data! {
            /// Any deterministic method, with its settings. Every config converts into it.
            #[derive(Copy)]
            #[non_exhaustive]
            pub enum Method {
                $(#[doc = concat!("See [`", stringify!($config), "`].")] $variant($config),)*
            }
        }

        /// Its variants are stored under the names of `Method`'s, which are public and so fixed.
        #[derive(Clone, Debug)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[allow(clippy::large_enum_variant, reason = "there is one for a whole run")]
        pub(crate) enum MethodState {
            $($variant($algorithm),)*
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
            pub fn check(&self) -> Result<(), InputError> {
                match self { $(Self::$variant(config) => <$algorithm>::check(config),)* }
            }

            pub(crate) fn check_suits<V: Vector>(&self, x: &V) -> Result<(), InputError> {
                match self { $(Self::$variant(config) => <$algorithm>::check_suits(config, x),)* }
            }

            pub(crate) fn matrices<V: Vector>(&self, x: &V, layout: &Layout) -> Matrices<V> {
                match self { $(Self::$variant(config) => <$algorithm>::matrices(config, x, layout),)* }
            }

            /// With the settings that depend on the size of `x` made definite.
            pub(crate) fn sized_for<V: Vector>(self, x: &V) -> Self {
                match self { $(Self::$variant(config) => <$algorithm>::sized_for(config, x).into(),)* }
            }

            fn matrix_bytes<V: Vector>(&self, x: &V, layout: &Layout) -> usize {
                match self { $(Self::$variant(config) => <$algorithm>::matrix_bytes(config, x, layout),)* }
            }

            pub(crate) fn scope(&self) -> Scope {
                match self { $(Self::$variant(config) => <$algorithm>::scope(config),)* }
            }

            pub(crate) fn slots(&self) -> usize {
                match self { $(Self::$variant(config) => <$algorithm>::slots(config),)* }
            }

            pub(crate) fn state(self) -> MethodState {
                match self { $(Self::$variant(config) => MethodState::$variant(<$algorithm>::new(config)),)* }
            }
        }

        impl MethodState {
            pub fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
                match self { $(Self::$variant(state) => state.advance(context),)* }
            }

            pub fn estimate(&self) -> Option<f64> {
                match self { $(Self::$variant(state) => state.estimate(),)* }
            }

            pub fn is_settled(&self) -> bool {
                match self { $(Self::$variant(state) => state.is_settled(),)* }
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
    NlTgcrFull(NlTgcrFullConfig) => NlTgcrFull, "nlTGCR";
    BealePowell(BealePowellConfig) => BealePowell, "Beale-Powell";
    NonlinearCg(NonlinearCgConfig) => NonlinearCg, "nonlinear CG";
    Lbfgs(LbfgsConfig) => Lbfgs, "L-BFGS";
    Anderson(AndersonConfig) => Anderson, "Anderson acceleration";
    Newton(NewtonConfig) => Newton, "this Newton method";
    Nesterov(NesterovConfig) => Nesterov, "Nesterov's method";
    Tgcr(TgcrConfig) => Verified<Tgcr>, "TGCR";
    Cg(CgConfig) => Verified<Cg>, "CG";
    PlanarCg(PlanarCgConfig) => Verified<PlanarCg>, "planar CG";
    KronLbfgs(KronLbfgsConfig) => DenseFinish, "Kronecker L-BFGS";
    KronBealePowell(KronBealePowellConfig) => Descent<KronBealePowell>, "Kronecker Beale-Powell";
    KronNlTgcr(KronNlTgcrConfig) => Descent<KronNlTgcr>, "Kronecker nlTGCR";
    SsBroyden(SsBroydenConfig) => SsBroyden, "SSBroyden";
}

impl Method {
    /// Whether it may be helped. A user who turns the safeguards off wants the bare recurrence.
    pub(crate) fn is_safeguarded(&self) -> bool {
        match self {
            Self::NlTgcrFull(config) => config.backtrack,
            Self::Anderson(config) => config.safeguard,
            _ => true,
        }
    }

    /// Fails if its vectors and matrices for an `x` of this layout cannot be had.
    pub(crate) fn check_memory<V: Vector>(self, x: &V, layout: &Layout) -> Result<(), InputError> {
        let window = match self {
            Self::NlTgcrFull(NlTgcrFullConfig { window, .. })
            | Self::Lbfgs(LbfgsConfig { window, .. })
            | Self::Anderson(AndersonConfig { window, .. })
            | Self::Newton(NewtonConfig { inner: InnerSolver::Gmres(window), .. })
            | Self::Tgcr(TgcrConfig { window, .. })
            | Self::KronLbfgs(KronLbfgsConfig { window, .. })
            | Self::KronNlTgcr(KronNlTgcrConfig { window, .. }) => Some(window),
            _ => None,
        };
        memory::check(x, self.slots(), self.matrix_bytes(x, layout), window)
    }
}
