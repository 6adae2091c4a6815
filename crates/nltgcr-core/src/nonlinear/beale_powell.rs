use super::nonlinear_cg::{D, Heading};
use crate::context::{Context, F, F_TRIAL, Flow};
use crate::method::{Algorithm, Scope};
use crate::search::LineSearch;
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Vector};

/// The restart direction, the paper's d_t.
const D_RESTART: Slot = D + 1;
/// The change of the gradient along it.
const Y_RESTART: Slot = D + 2;

settings! {
    /// Beale-Powell conjugate gradients: restarts that keep what the last search learned.
    ///
    /// With y the change of the gradient over an iteration, and t the iteration of the last restart:
    ///
    /// ```text
    /// d = -g + (g.y / d.y) d + (g.y_t / d_t.y_t) d_t                        (3.4), (3.5)
    /// restart if |g.(previous g)| >= 0.2 g.g, or after n iterations          (4.1)
    /// restart unless -1.2 g.g <= d.g <= -0.8 g.g                             (4.2)
    /// ```
    ///
    /// A restart makes the last direction d_t, and leaves out the third term once.
    ///
    /// - **Storage:** 6 vectors besides x. **Cost:** two or three evaluations an iteration.
    /// - **Departure:** the paper assumes exact searches. Here a direction that is not downhill,
    ///   or whose search fails, gives way to -g.
    ///
    /// ```
    /// use nltgcr_core::{BealePowellConfig, Stop, minimize};
    /// # let mut problem = nltgcr_core::Function::objective(|x: &[f64], g| { g[0] = x[0].sinh(); x[0].cosh() });
    /// # let mut x = vec![1.0];
    ///
    /// assert!(minimize(BealePowellConfig::new(), &mut problem, &mut x, Stop::new())?.converged());
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Powell (1977), section 4.
    BealePowellConfig {
        /// The constant of both restart tests. Powell found 0.1 to 0.9 satisfactory.
        threshold, with_threshold: f64 = 0.2;
        /// How closely to minimise along each direction.
        line_search, with_line_search: LineSearch = LineSearch::Wolfe;
    }
}

data! {
    pub(crate) struct BealePowell {
        config: BealePowellConfig,
        heading: Heading,
        /// d_t.y_t, once there is a restart direction.
        restart_curvature: Option<f64>,
        /// The paper's k - t.
        since_restart: usize,
    }
}

impl Algorithm for BealePowell {
    type Config = BealePowellConfig;

    fn new(config: BealePowellConfig) -> Self {
        Self { config, heading: Heading::default(), restart_curvature: None, since_restart: 0 }
    }

    fn check(config: &BealePowellConfig) -> Checked {
        settings::fraction("threshold", config.threshold)
    }

    fn scope(_: &BealePowellConfig) -> Scope {
        Scope::Objectives
    }

    fn slots(_: &BealePowellConfig) -> usize {
        Y_RESTART + 1
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let Some(searched) = self.heading.search(context, self.config.line_search, &[F])? else {
            return Ok(());
        };
        let [along_d, along_old, ..] = searched.trial.dots;
        let squared = context.point().residual.powi(2);
        let curvature = along_d - searched.old_slope;
        let beta = (squared - along_old) / curvature;
        let slope = beta * along_d - squared;
        let margin = self.config.threshold * squared;

        self.since_restart += 1;
        let goes_on = !searched.was_steepest
            && along_old.abs() < margin
            && self.since_restart < context.space.dimension;
        if let Some(restart_curvature) = self.restart_curvature.filter(|_| goes_on) {
            let [along_y, along_restart] = context.space.dots([(F, Y_RESTART), (F, D_RESTART)]);
            let gamma = along_y / restart_curvature;
            let slope = slope + gamma * along_restart;
            if (slope + squared).abs() <= margin {
                self.heading.turn(context, &[(beta, D), (gamma, D_RESTART)], slope);
                return Ok(());
            }
        }

        context.progress.restarts += usize::from(!searched.was_steepest);
        self.restart_curvature =
            Some(curvature).filter(|curvature| curvature.is_normal() && *curvature > 0.0);
        self.since_restart = 1;
        context.space.swap(D, D_RESTART);
        context.space.swap(F_TRIAL, Y_RESTART);
        context.space.set(Y_RESTART, [(-1.0, Y_RESTART), (1.0, F)]);
        self.heading.turn(context, &[(beta, D_RESTART)], slope);
        Ok(())
    }
}
