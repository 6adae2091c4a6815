//! nlTGCR as a method: it runs whichever kind of iteration is due.

use super::config::{NlTgcrFullConfig, Update};
use super::krylov::basis_size;
use super::state::{NlTgcrFull, Phase, Sweep, places};
use crate::algebra::window::{Restart, Window};
use crate::base::settings::Checked;
use crate::linear::gmres::Gmres;
use crate::problem::algorithm::{Algorithm, Scope};
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::vector::Vector;

impl Algorithm for NlTgcrFull {
    type Config = NlTgcrFullConfig;

    fn new(config: NlTgcrFullConfig) -> Self {
        let phase = match config.update {
            Update::Linearized => Phase::Sweep(Sweep::default()),
            Update::Nonlinear | Update::Adaptive => Phase::Probe,
        };
        let [d, predicted] = [(); 2].map(|()| Vec::with_capacity(2 * config.window + 1));
        let gmres = Gmres::new(basis_size(config.window));
        let window = Window::new(config.window);
        Self { config, window, phase, first_step: 1.0, d, predicted, gmres }
    }

    fn check(config: &NlTgcrFullConfig) -> Checked {
        config.check()
    }

    fn scope(_: &NlTgcrFullConfig) -> Scope {
        Scope::Everything
    }

    fn slots(config: &NlTgcrFullConfig) -> usize {
        places(config).end()
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let growth = self.growth_limit(context);
        match self.phase {
            Phase::Probe => self.iterate(context, growth),
            Phase::Secant(scale) => self.secant_step(context, scale),
            Phase::Krylov => self.krylov_step(context),
            // A prediction does not survive a new batch.
            Phase::Sweep(sweep) if context.refreshed => {
                self.iterate(context, if sweep.has_begun() { Restart::Now } else { growth })
            }
            Phase::Sweep(sweep) => self.sweep(context, sweep),
        }
    }

    fn estimate(&self) -> Option<f64> {
        if let Phase::Sweep(sweep) = self.phase { sweep.estimate() } else { None }
    }

    fn settle<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        self.cut_sweep_short(context)
    }
}
