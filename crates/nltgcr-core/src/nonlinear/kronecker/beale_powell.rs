use super::descent::{D, G, Pairs, SearchDirection};
use crate::base::settings::{self, Checked, settings};
use crate::base::stored::stored;
use crate::metric::config::MetricConfig;
use crate::metric::kronecker::Metric;
use crate::search::wolfe::Wolfe;
use crate::vector::{Slot, Vector, Workspace};

/// z = gamma H g, which becomes the direction.
const Z: Slot = D;

settings! {
    /// Beale-Powell conjugate gradients, preconditioned by a [learned Kronecker metric](MetricConfig)
    /// H. Choose it over [`KronLbfgsConfig`](crate::KronLbfgsConfig) when memory is short.
    ///
    /// With s the last step, y its change of gradient, and t the iteration of the last restart:
    ///
    /// ```text
    /// z = gamma H g,     d = -z + (z.y / s.y) s + (z.y_t / s_t.y_t) s_t     (3.4), (3.5)
    /// restart if |z.(previous g)| >= 0.2 z.g                                (4.1)
    /// restart unless -1.2 z.g <= d.g <= -0.8 z.g                            (4.2)
    /// ```
    ///
    /// - **Storage:** 8 vectors besides x, and the metric's.
    /// - **Cost:** little over one evaluation an iteration.
    /// - **Departures:** z has the length of a Newton step, so the search is loose, and starts from
    ///   1. A d that is not downhill gives way to -z. There is no restart after n iterations.
    ///
    /// ```
    /// use nltgcr_core::{KronBealePowellConfig, Stop, minimize};
    /// # let mut problem = nltgcr_core::Function::objective(|x: &[f64], g| { g[0] = x[0].sinh(); x[0].cosh() });
    /// # let mut x = vec![1.0];
    ///
    /// assert!(minimize(KronBealePowellConfig::new(), &mut problem, &mut x, Stop::new())?.converged());
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Powell (1977), section 4, with a metric after Li (2018).
    KronBealePowellConfig {
        /// The constant of both restart tests.
        threshold, with_threshold: f64 = 0.2;
        /// How the metric learns.
        metric, with_metric: MetricConfig = MetricConfig::new();
    }
}

stored! {
    pub struct KronBealePowell {
        config: KronBealePowellConfig,
        /// Whether s_t and y_t are there.
        has_restart_pair: bool,
    } scratch {
        /// Whether the direction under search has set t = k - 1.
        restarts: bool,
    }
}

/// The slots of s_t and y_t.
fn restart_pair(pairs: Pairs) -> (Slot, Slot) {
    (pairs.end(), pairs.end() + 1)
}

impl SearchDirection for KronBealePowell {
    type Config = KronBealePowellConfig;

    const WOLFE: Wolfe = Wolfe::with_c2(0.6);

    fn new(config: KronBealePowellConfig) -> Self {
        Self { config, has_restart_pair: false, restarts: false }
    }

    fn config(&self) -> &KronBealePowellConfig {
        &self.config
    }

    fn check(config: &KronBealePowellConfig) -> Checked {
        settings::fraction("threshold", config.threshold)
    }

    fn metric(config: &KronBealePowellConfig) -> MetricConfig {
        config.metric
    }

    fn window(_: &KronBealePowellConfig) -> usize {
        1
    }

    fn own_slots(_: &KronBealePowellConfig) -> usize {
        2
    }

    fn direction<V: Vector>(&mut self, space: &mut Workspace<V>, metric: &Metric, pairs: Pairs) {
        metric.apply(space, G, Z);
        space.set(Z, [(metric.gamma(), Z)]);
        let Some(last) = pairs.newest() else { return space.set(D, [(-1.0, Z)]) };
        let (s_t, y_t) = restart_pair(pairs);
        // Every s.y is 1, so (3.5) has no divisions.
        let [z_g, beta, s_g, beta_t, st_g] =
            space.dots([(Z, G), (Z, last.y), (last.s, G), (Z, y_t), (s_t, G)]);

        let margin = self.config.threshold * z_g;
        let is_orthogonal = (z_g - pairs.newest_scale * beta).abs() < margin; // (4.1)
        let is_sufficiently_downhill = (beta * s_g + beta_t * st_g).abs() <= margin; // (4.2)
        self.restarts = !(self.has_restart_pair && is_orthogonal && is_sufficiently_downhill);
        if !self.restarts {
            space.set(D, [(-1.0, Z), (beta, last.s), (beta_t, s_t)]);
        } else if beta * s_g < z_g {
            space.set(D, [(-1.0, Z), (beta, last.s)]);
        } else {
            space.set(D, [(-1.0, Z)]);
        }
    }

    fn moved<V: Vector>(&mut self, space: &mut Workspace<V>, pairs: Pairs, _: f64) {
        self.has_restart_pair = pairs.newest().is_some();
        if let Some(last) = pairs.newest().filter(|_| self.restarts) {
            // The new pair is about to take the last one's place in the window.
            let (s_t, y_t) = restart_pair(pairs);
            space.swap(last.s, s_t);
            space.swap(last.y, y_t);
        }
    }
}
