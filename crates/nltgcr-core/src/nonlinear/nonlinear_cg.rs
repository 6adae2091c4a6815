use crate::context::{Context, F, F_TRIAL, Flow, OWN, Trial};
use crate::method::{Algorithm, Scope};
use crate::search::{LineSearch, Wolfe, cautious_step};
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Vector};

/// The search direction.
pub(super) const D: Slot = OWN;

data! {
    /// The coefficient of the previous direction in [`NonlinearCgConfig`].
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Formula {
        /// g.g over the previous g.g. It can jam on short steps (Powell, section 2).
        FletcherReeves,
        /// g.(g - previous g) over the previous g.g.
        PolakRibiere,
    }
}

settings! {
    /// Fletcher-Reeves and Polak-Ribière conjugate gradients, with periodic restarts.
    ///
    /// ```text
    /// d = -g + beta d,     x += (line search) d
    /// ```
    ///
    /// [`BealePowellConfig`](crate::BealePowellConfig) usually needs fewer iterations.
    ///
    /// - **Storage:** 4 vectors besides x. **Cost:** two or three evaluations an iteration.
    /// - **Departure:** it also restarts when d is not downhill, or its line search fails.
    ///
    /// ```
    /// use nltgcr_core::{Formula, NonlinearCgConfig, Stop, minimize};
    /// # let mut problem = nltgcr_core::Function::objective(|x: &[f64], g| { g[0] = x[0].sinh(); x[0].cosh() });
    /// # let mut x = vec![1.0];
    ///
    /// let method = NonlinearCgConfig::new().with_formula(Formula::FletcherReeves);
    /// assert!(minimize(method, &mut problem, &mut x, Stop::new())?.converged());
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Powell (1977), sections 1 and 2.
    NonlinearCgConfig {
        /// The formula for beta.
        formula, with_formula: Formula = Formula::PolakRibiere;
        /// Iterations between steepest descent steps. `None` is the number of variables.
        restart_period, with_restart_period(into): Option<usize> = None;
        /// How closely to minimise along each direction.
        line_search, with_line_search: LineSearch = LineSearch::Wolfe;
    }
}

data! {
    /// What every conjugate gradient method carries from one line search to the next.
    #[derive(Copy, Default)]
    pub(super) struct Heading {
        /// g.d, or `None` if the direction is -g and is not stored.
        pub slope: Option<f64>,
        /// The last step times its slope, which predicts the next step.
        decrease: Option<f64>,
    }

    pub(crate) struct NonlinearCg {
        config: NonlinearCgConfig,
        heading: Heading,
        since_restart: usize,
    }
}

/// A finished line search, along the direction now in [`D`]. The old gradient is in [`F_TRIAL`].
pub(super) struct Searched {
    /// Its `dots` are with d, the old gradient, and the watched vectors.
    pub trial: Trial,
    pub old_slope: f64,
    pub old_squared: f64,
    pub was_steepest: bool,
}

impl Heading {
    /// Searches and moves. `None` means that the direction was no good, and the next is -g.
    pub fn search<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        search: LineSearch,
        watch: &[Slot],
    ) -> Flow<Option<Searched>, E> {
        let old_squared = context.point().residual.powi(2);
        let stored =
            self.slope.map(|slope| if context.refreshed { context.space.dot(F, D) } else { slope });
        let stored = stored.filter(|&slope| slope < 0.0);
        let (direction, old_slope) =
            stored.map_or(((-1.0, F), -old_squared), |slope| ((1.0, D), slope));
        let first =
            self.decrease.map_or_else(|| cautious_step(context), |decrease| decrease / old_slope);

        let mut trial =
            match Wolfe::from(search).search(context, direction, old_slope, first, watch)? {
                Ok(trial) => trial,
                Err(outcome) if stored.is_none() && self.decrease.is_none() => {
                    return Err(outcome.into());
                }
                Err(_) => {
                    *self = Self::default();
                    context.progress.restarts += 1;
                    return Ok(None);
                }
            };
        context.advance_to(&trial);
        if stored.is_none() {
            context.space.set(D, [(-1.0, F_TRIAL)]);
            trial.dots[0] = -trial.dots[0];
        }
        self.decrease = Some(trial.step * old_slope).filter(|decrease| decrease.is_normal());
        Ok(Some(Searched { trial, old_slope, old_squared, was_steepest: stored.is_none() }))
    }

    /// Sets the next direction, `-g + memory`, or `-g` alone if that is not clearly downhill.
    pub fn turn<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        memory: &[(f64, Slot)],
        slope: f64,
    ) {
        let is_finite = slope.is_finite()
            && memory.iter().all(|&(weight, _)| context.space.precision.holds(weight));
        self.slope =
            (is_finite && slope < -1e-3 * context.point().residual.powi(2)).then_some(slope);
        match self.slope {
            Some(_) => context.space.set(D, memory.iter().copied().chain([(-1.0, F)])),
            None => context.progress.restarts += 1,
        }
    }
}

impl Algorithm for NonlinearCg {
    type Config = NonlinearCgConfig;

    fn new(config: NonlinearCgConfig) -> Self {
        Self { config, heading: Heading::default(), since_restart: 0 }
    }

    fn check(config: &NonlinearCgConfig) -> Checked {
        settings::at_least_one("restart_period", config.restart_period.unwrap_or(1))
    }

    fn scope(_: &NonlinearCgConfig) -> Scope {
        Scope::Objectives
    }

    fn slots(_: &NonlinearCgConfig) -> usize {
        D + 1
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let Some(searched) = self.heading.search(context, self.config.line_search, &[F])? else {
            return Ok(());
        };
        self.since_restart = if searched.was_steepest { 1 } else { self.since_restart + 1 };
        if self.since_restart >= self.config.restart_period.unwrap_or(context.space.dimension) {
            self.heading.slope = None;
            context.progress.restarts += 1;
            return Ok(());
        }
        let [along_d, along_old, ..] = searched.trial.dots;
        let squared = context.point().residual.powi(2);
        let beta = match self.config.formula {
            Formula::FletcherReeves => squared / searched.old_squared,
            Formula::PolakRibiere => (squared - along_old) / searched.old_squared,
        };
        self.heading.turn(context, &[(beta, D)], beta * along_d - squared);
        Ok(())
    }
}
