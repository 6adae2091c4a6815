use super::descent::{D, G, Pairs, SearchDirection};
use crate::base::settings::{self, Checked, settings};
use crate::base::stored::stored;
use crate::metric::config::MetricConfig;
use crate::metric::kronecker::{Metric, SCALE};
use crate::search::wolfe::Wolfe;
use crate::vector::{Vector, Workspace};

/// The range of the factor c in gamma, if it adapts. It starts from [`SCALE`].
const SCALE_RANGE: [f64; 2] = [1.0, 1000.0];
/// The adaptive c aims at directions whose minimum is at this step. Overshooting a little teaches
/// the window more than an exact step does.
const AIMED_STEP: f64 = 0.7;
/// A window is not shortened below this, to meet a budget of memory or while it grows.
const SHORTEST_WINDOW: usize = 10;
/// A growing window holds one pair for this many iterations so far.
const ITERATIONS_A_PAIR: usize = 4;

settings! {
    /// L-BFGS from a [learned Kronecker metric](MetricConfig) H. Choose it to train a network on a
    /// fixed loss: a Neural ODE, a physics-informed network, or a surrogate. It has no rate.
    ///
    /// ```text
    /// d = -B g,   B = gamma H, updated by BFGS with the last m steps s and gradient changes y
    /// gamma = c s.y / y.Hy of the last step,   with c = 2
    /// ```
    ///
    /// [`adaptive`](Self::adaptive), which is what `fit` uses, turns on three more things:
    ///
    /// 1. A long window, which is shortened on a large model to fit a budget of memory. It grows
    ///    from 10 pairs, as a quarter of the iterations, since early curvature is soon out of date.
    /// 2. A c that adapts, since a long window wants a larger one. After a step s = alpha d from a
    ///    gradient g, the best step along d was b = -alpha s.g / s.y, and
    ///    `c = clamp(c clamp(b / 0.7, 1/4, 4)^0.05, 1, 1000)`.
    /// 3. A dense finish on a small model. After 300 iterations B is written out, and
    ///    [SSBroyden](crate::SsBroydenConfig) goes on from it. A failed search goes back to the
    ///    window for another 300. With more than 1,000 variables it waits until the value falls more slowly
    ///    than 1 / iterations², and goes back unless it then does clearly better.
    ///
    /// - **Storage:** 2m + 4 vectors besides x, and the metric's. A dense finish adds n² numbers
    ///   in f64 on the host, and as many again while it is written out.
    /// - **Cost:** little over one evaluation an iteration, with a strong Wolfe search.
    /// - **Safeguards:** a failed search clears the window, and a second one resets the metric.
    ///
    /// ```
    /// use nltgcr_core::vector::{Layout, Parameter};
    /// use nltgcr_core::{Function, Goal, KronLbfgsConfig, Solver, Stop};
    ///
    /// // A 2 x 3 matrix, whose rows and columns are scaled very differently.
    /// let weights = [1.0, 1e2, 1e4, 1e3, 1e5, 1e7];
    /// let mut problem = Function::objective(|x: &[f64], gradient| {
    ///     (0..6).for_each(|i| gradient[i] = weights[i] * (x[i] - 1.0));
    ///     (0..6).map(|i| 0.5 * gradient[i] * (x[i] - 1.0)).sum()
    /// });
    /// let layout = Layout::from_iter([Parameter::new("weight", [2, 3], 0)]);
    /// let (method, x) = (KronLbfgsConfig::new(), vec![0.0; 6]);
    /// let mut solver = Solver::with_layout(method, Goal::Minimize, x, &layout, Stop::at(1e-14))?;
    /// while solver.step(&mut problem)?.outcome.is_none() {}
    /// assert!(solver.x().iter().all(|x| (x - 1.0).abs() < 1e-6));
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Liu and Nocedal (1989), with a metric after Li (2018).
    KronLbfgsConfig {
        /// m, the number of pairs kept.
        window, with_window: usize = 10;
        /// How the metric learns.
        metric, with_metric: MetricConfig = MetricConfig::new();
        /// The most numbers in the window's 2m vectors. On a large model m is lowered to fit, though
        /// not below 10.
        window_budget, with_window_budget(into): Option<usize> = None;
        /// Whether the window starts short, and grows to m.
        growing_window, with_growing_window: bool = false;
        /// Whether c adapts.
        adaptive_scale, with_adaptive_scale: bool = false;
        /// The most variables that get a dense finish.
        dense_limit, with_dense_limit(into): Option<usize> = None;
    }
}

impl KronLbfgsConfig {
    /// The method of `fit`: a window of up to 100 within 4 million numbers, a c that adapts, and a
    /// dense finish for up to 2,500 variables.
    pub fn adaptive() -> Self {
        let long = Self::new().with_window(100).with_window_budget(4_000_000);
        long.with_growing_window(true).with_adaptive_scale(true).with_dense_limit(2_500)
    }

    /// With the window that `variables` get, and a `dense_limit` only if they are within it.
    pub(super) fn sized_for(self, variables: usize) -> Self {
        let affordable =
            self.window_budget.map_or(self.window, |numbers| numbers / 2 / variables.max(1));
        self.with_window(self.window.min(affordable.max(SHORTEST_WINDOW)))
            .with_dense_limit(self.dense_limit.filter(|&limit| variables <= limit))
    }
}

stored! {
    pub struct KronLbfgs {
        config: KronLbfgsConfig,
        /// By place, s_i.y_j for i older than j.
        s_y: Vec<f64>,
        /// c, once it has adapted.
        #[cfg_attr(feature = "serde", serde(default))]
        scale: Option<f64>,
    } scratch {
        /// These have an entry for each pair, oldest first.
        places: Vec<usize>,
        alpha: Vec<f64>,
        y_r: Vec<f64>,
    }
}

impl KronLbfgs {
    pub fn gamma(&self, metric: &Metric) -> f64 {
        metric.gamma() * self.scale.map_or(1.0, |scale| scale / SCALE)
    }

    /// Newest first: alpha = s.q, and q -= alpha y, from q = -g. It leaves q in [`D`].
    fn first_loop<V: Vector>(&mut self, space: &mut Workspace<V>, pairs: Pairs) {
        let m = self.config.window;
        self.places.clear();
        self.places.extend(pairs.iter().map(|pair| pair.place));
        let s_g = space.ask(pairs.iter().map(|pair| (pair.s, G)));
        if let Some(newest) = pairs.newest() {
            let column = space.ask(pairs.iter().map(|pair| (pair.s, newest.y)));
            for (place, &s_y) in self.places.iter().zip(space.answers(column)) {
                // The state must stay finite. Such a pair spoils d, and is then cleared.
                self.s_y[place * m + newest.place] = if s_y.is_finite() { s_y } else { 0.0 };
            }
        }
        space.answers_into(s_g, &mut self.alpha);
        for (age, i) in self.places.iter().enumerate().rev() {
            let newer = self.places[age + 1..].iter().zip(&self.alpha[age + 1..]);
            let from_newer: f64 = newer.map(|(j, alpha)| alpha * self.s_y[i * m + j]).sum();
            self.alpha[age] = -self.alpha[age] - from_newer;
        }
        let changes = pairs.iter().zip(&self.alpha).map(|(pair, alpha)| (-alpha, pair.y));
        space.set(D, changes.chain([(-1.0, G)]));
    }

    /// Oldest first: beta = y.r, and r += (alpha - beta) s, from r = gamma [`D`].
    fn second_loop<V: Vector>(&mut self, space: &mut Workspace<V>, pairs: Pairs, gamma: f64) {
        let (m, y_r) = (self.config.window, space.ask(pairs.iter().map(|pair| (pair.y, D))));
        space.answers_into(y_r, &mut self.y_r);
        for (age, i) in self.places.iter().enumerate() {
            let older = self.places[..age].iter().zip(&self.alpha);
            let from_older: f64 = older.map(|(j, weight)| weight * self.s_y[j * m + i]).sum();
            self.alpha[age] -= gamma * self.y_r[age] + from_older;
        }
        let steps = pairs.iter().zip(&self.alpha).map(|(pair, &weight)| (weight, pair.s));
        space.set(D, steps.chain([(gamma, D)]));
    }
}

impl SearchDirection for KronLbfgs {
    type Config = KronLbfgsConfig;

    const WOLFE: Wolfe = Wolfe::LOOSE;

    fn new(config: KronLbfgsConfig) -> Self {
        let m = config.window;
        Self {
            config,
            s_y: vec![0.0; m * m],
            scale: None,
            places: Vec::with_capacity(m),
            alpha: Vec::with_capacity(m),
            y_r: Vec::with_capacity(m),
        }
    }

    fn config(&self) -> &KronLbfgsConfig {
        &self.config
    }

    fn check(config: &KronLbfgsConfig) -> Checked {
        let limit = config.dense_limit.unwrap_or(0);
        settings::require(limit <= 46_000, "dense_limit", limit as f64, "at most 46,000")?;
        settings::window(config.window)
    }

    fn metric(config: &KronLbfgsConfig) -> MetricConfig {
        config.metric
    }

    fn window(config: &KronLbfgsConfig) -> usize {
        config.window
    }

    fn window_after(&self, iterations: usize) -> usize {
        match self.config.growing_window {
            true => SHORTEST_WINDOW.max(iterations / ITERATIONS_A_PAIR),
            false => self.config.window,
        }
    }

    /// The two-loop recursion. Every pair's s.y is 1, and with the table of the other inner
    /// products each loop takes one pass.
    fn direction<V: Vector>(&mut self, space: &mut Workspace<V>, metric: &Metric, pairs: Pairs) {
        self.first_loop(space, pairs);
        metric.apply(space, D, D);
        self.second_loop(space, pairs, self.gamma(metric));
    }

    fn moved<V: Vector>(&mut self, _: &mut Workspace<V>, _: Pairs, best_step: f64) {
        if self.config.adaptive_scale && best_step > 0.0 {
            let factor = (best_step / AIMED_STEP).clamp(0.25, 4.0).powf(0.05);
            self.scale =
                Some((self.scale.unwrap_or(SCALE) * factor).clamp(SCALE_RANGE[0], SCALE_RANGE[1]));
        }
    }
}
