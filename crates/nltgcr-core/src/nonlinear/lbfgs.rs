use crate::context::{Context, F, F_TRIAL, Flow, OWN};
use crate::method::{Algorithm, Scope};
use crate::ring::{Places, Ring};
use crate::search::{Wolfe, cautious_step};
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Vector, Workspace};
use crate::window::dot;

const D: Slot = OWN;

settings! {
    /// Limited-memory BFGS, with a strong Wolfe search.
    ///
    /// ```text
    /// d = -H g,   H = (s.y / y.y) I, updated by BFGS with the last m steps s and gradient changes y
    /// ```
    ///
    /// - **Storage:** 2m + 4 vectors besides x. **Cost:** little over one evaluation an iteration.
    /// - **Departure:** the two-loop recursion runs on a table of inner products, so an iteration
    ///   reads the window twice instead of making 4m dependent passes.
    /// - **Safeguards:** a pair without positive curvature is skipped, and a failed search
    ///   clears the window.
    ///
    /// ```
    /// use nltgcr_core::{LbfgsConfig, Stop, minimize};
    /// # let mut problem = nltgcr_core::Function::objective(|x: &[f64], g| { g[0] = x[0].sinh(); x[0].cosh() });
    /// # let mut x = vec![1.0];
    ///
    /// assert!(minimize(LbfgsConfig::new(), &mut problem, &mut x, Stop::new())?.converged());
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Liu and Nocedal (1989).
    LbfgsConfig {
        /// m, the number of pairs kept.
        window, with_window: usize = 10;
    }
}

data! {
    pub(crate) struct Lbfgs {
        config: LbfgsConfig,
        ring: Ring,
        /// By place, s_i.y_j for i no newer than j, and y_i.y_j.
        sy: Vec<f64>,
        yy: Vec<f64>,
        #[cfg_attr(feature = "serde", serde(skip))]
        scratch: [Vec<f64>; 4],
    }
}

fn places(config: &LbfgsConfig) -> Places {
    Places { first_slot: D + 1, capacity: config.window }
}

impl Lbfgs {
    /// Writes the quasi-Newton direction to [`D`], and returns its slope.
    fn direction<V: Vector>(
        &mut self,
        space: &mut Workspace<V>,
        squared_gradient: f64,
    ) -> Option<f64> {
        let (places, m) = (places(&self.config), self.config.window);
        let pairs = self.ring.iter(places);
        let newest = pairs.clone().next_back()?;
        let questions = [
            (Places::p as fn(_, _) -> _, F),
            (Places::v, F),
            (Places::p, places.v(newest)),
            (Places::v, places.v(newest)),
        ]
        .map(|(slot, other)| space.ask(pairs.clone().map(|place| (slot(places, place), other))));
        for (question, list) in questions.into_iter().zip(&mut self.scratch) {
            space.answers_into(question, list);
        }
        if !self.scratch.iter().flatten().all(|dot| dot.is_finite()) {
            return None;
        }
        let [sg, yg, of_s, of_y] = &mut self.scratch;
        for (age, place) in pairs.clone().enumerate() {
            self.sy[place * m + newest] = of_s[age];
            (self.yy[place * m + newest], self.yy[newest * m + place]) = (of_y[age], of_y[age]);
        }

        // The two loops, on the coefficients of d = -gamma g + sum of_y y + sum of_s s.
        let (sy, yy) =
            (|i: usize, j: usize| self.sy[i * m + j], |i: usize, j: usize| self.yy[i * m + j]);
        let gamma = sy(newest, newest) / yy(newest, newest);
        for (age, i) in pairs.clone().enumerate().rev() {
            let newer: f64 =
                pairs.clone().zip(&*of_s).skip(age + 1).map(|(j, alpha)| alpha * sy(i, j)).sum();
            of_s[age] = -(sg[age] + newer) / sy(i, i);
            of_y[age] = -gamma * of_s[age];
        }
        for (age, i) in pairs.clone().enumerate() {
            let from_y: f64 = pairs.clone().zip(&*of_y).map(|(j, weight)| weight * yy(i, j)).sum();
            let from_s: f64 =
                pairs.clone().zip(&*of_s).take(age).map(|(j, weight)| weight * sy(j, i)).sum();
            of_s[age] -= (from_y + from_s - gamma * yg[age]) / sy(i, i);
        }

        let steps =
            of_s.iter().zip(pairs.clone()).map(|(&weight, place)| (weight, places.p(place)));
        let changes = of_y.iter().zip(pairs).map(|(&weight, place)| (weight, places.v(place)));
        space.set(D, [(-gamma, F)].into_iter().chain(changes).chain(steps));
        Some(dot(of_s, sg) + dot(of_y, yg) - gamma * squared_gradient).filter(|&slope| slope < 0.0)
    }
}

impl Algorithm for Lbfgs {
    type Config = LbfgsConfig;

    fn new(config: LbfgsConfig) -> Self {
        let (table, scratch) =
            (vec![0.0; config.window.pow(2)], [(); 4].map(|()| Vec::with_capacity(config.window)));
        Self { config, ring: Ring::default(), sy: table.clone(), yy: table, scratch }
    }

    fn check(config: &LbfgsConfig) -> Checked {
        settings::window(config.window)
    }

    fn scope(_: &LbfgsConfig) -> Scope {
        Scope::Objectives
    }

    fn slots(config: &LbfgsConfig) -> usize {
        places(config).end()
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let squared = context.point().residual.powi(2);
        let (trial, slope) = if self.ring.is_empty() {
            let scale = cautious_step(context);
            context.space.set(D, [(-scale, F)]);
            (Wolfe::TIGHT.search(context, (1.0, D), -scale * squared, 1.0, &[])??, -scale * squared)
        } else {
            let slope = self.direction(context.space, squared).unwrap_or(f64::NAN);
            let Ok(trial) = Wolfe::LOOSE.search(context, (1.0, D), slope, 1.0, &[])? else {
                self.ring = Ring::default();
                context.progress.restarts += 1;
                return Ok(());
            };
            (trial, slope)
        };
        context.advance_to(&trial);

        if trial.dots[0] - slope > context.epsilon().sqrt() * -slope {
            // BFGS is blind to a pair's scale, so d itself serves as the step.
            let places = places(&self.config);
            let place = self.ring.push(places);
            let scale = trial.step.recip();
            context.space.swap(D, places.p(place));
            context.space.swap(F_TRIAL, places.v(place));
            context.space.set(places.v(place), [(-scale, places.v(place)), (scale, F)]);
        }
        Ok(())
    }
}
