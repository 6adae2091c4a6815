use super::descent::{D, G, Pair, Pairs, Steering};
use crate::base::settings::{self, Checked, settings};
use crate::base::stored::stored;
use crate::metric::config::MetricConfig;
use crate::metric::kronecker::Metric;
use crate::search::wolfe::Wolfe;
use crate::vector::{Vector, Workspace};

settings! {
    /// L-BFGS from a [learned Kronecker metric](MetricConfig) H. Choose it to train a network on a
    /// fixed loss: a Neural ODE, a physics-informed network, or a surrogate. It has no rate.
    ///
    /// ```text
    /// d = -B g,   B = gamma H, updated by BFGS with the last m steps s and gradient changes y
    /// gamma = 2 s.y / y.Hy of the last step
    /// ```
    ///
    /// - **Storage:** 2m + 4 vectors besides x, and the metric's.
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
    }
}

stored! {
    pub struct KronLbfgs {
        config as "config": KronLbfgsConfig,
        /// By place, s_i.y_j for i older than j.
        s_y as "s_y": Vec<f64>,
    } scratch {
        /// These have an entry for each pair, oldest first.
        alpha: Vec<f64>,
        y_r: Vec<f64>,
    }
}

impl KronLbfgs {
    /// Newest first: alpha = s.q, and q -= alpha y, from q = -g. It leaves q in [`D`].
    fn first_loop<V: Vector>(&mut self, space: &mut Workspace<V>, pairs: Pairs) {
        let m = self.config.window;
        let s_g = space.ask(pairs.iter().map(|pair| (pair.s, G)));
        if let Some(newest) = pairs.newest() {
            let column = space.ask(pairs.iter().map(|pair| (pair.s, newest.y)));
            for (pair, &s_y) in pairs.iter().zip(space.answers(column)) {
                // The state must stay finite. Such a pair spoils d, and is then cleared.
                self.s_y[pair.place * m + newest.place] = if s_y.is_finite() { s_y } else { 0.0 };
            }
        }
        space.answers_into(s_g, &mut self.alpha);
        for (age, i) in pairs.iter().enumerate().rev() {
            let newer = pairs.iter().zip(&self.alpha).skip(age + 1);
            let from_newer: f64 = newer.map(|(j, alpha)| alpha * self.s_y(i, j)).sum();
            self.alpha[age] = -self.alpha[age] - from_newer;
        }
        let changes = pairs.iter().zip(&self.alpha).map(|(pair, alpha)| (-alpha, pair.y));
        space.set(D, changes.chain([(-1.0, G)]));
    }

    /// Oldest first: beta = y.r, and r += (alpha - beta) s, from r = gamma [`D`].
    fn second_loop<V: Vector>(&mut self, space: &mut Workspace<V>, pairs: Pairs, gamma: f64) {
        let y_r = space.ask(pairs.iter().map(|pair| (pair.y, D)));
        space.answers_into(y_r, &mut self.y_r);
        for (age, i) in pairs.iter().enumerate() {
            let older = pairs.iter().zip(&self.alpha).take(age);
            let from_older: f64 = older.map(|(j, weight)| weight * self.s_y(j, i)).sum();
            self.alpha[age] -= gamma * self.y_r[age] + from_older;
        }
        let steps = pairs.iter().zip(&self.alpha).map(|(pair, &weight)| (weight, pair.s));
        space.set(D, steps.chain([(gamma, D)]));
    }

    fn s_y(&self, older: Pair, newer: Pair) -> f64 {
        self.s_y[older.place * self.config.window + newer.place]
    }
}

impl Steering for KronLbfgs {
    type Config = KronLbfgsConfig;

    const WOLFE: Wolfe = Wolfe::LOOSE;

    fn new(config: KronLbfgsConfig) -> Self {
        let m = config.window;
        Self {
            config,
            s_y: vec![0.0; m * m],
            alpha: Vec::with_capacity(m),
            y_r: Vec::with_capacity(m),
        }
    }

    fn config(&self) -> &KronLbfgsConfig {
        &self.config
    }

    fn check(config: &KronLbfgsConfig) -> Checked {
        settings::window(config.window)
    }

    fn metric(config: &KronLbfgsConfig) -> MetricConfig {
        config.metric
    }

    fn window(config: &KronLbfgsConfig) -> usize {
        config.window
    }

    /// The two-loop recursion. Every pair's s.y is 1, and with the table of the other inner
    /// products each loop takes one pass.
    fn direction<V: Vector>(&mut self, space: &mut Workspace<V>, metric: &Metric, pairs: Pairs) {
        self.first_loop(space, pairs);
        metric.apply(space, D, D);
        self.second_loop(space, pairs, metric.gamma());
    }
}
