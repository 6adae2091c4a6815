use crate::algebra::dense::NormalEquations;
use crate::algebra::ring::{PairSlots, Ring};
use crate::base::outcome::Outcome;
use crate::base::settings::{self, Checked, settings};
use crate::base::stored::stored;
use crate::problem::algorithm::{Algorithm, Scope};
use crate::problem::context::{Context, Trial};
use crate::problem::flow::Flow;
use crate::problem::slots::{F, F_OLD, OWN, X, X_OLD, X_TRIAL};
use crate::problem::traits::Kind;
use crate::search::backtrack::{Backtrack, Found};
use crate::search::steepest::{cautious_step, steepest_descent};
use crate::vector::{Slot, Vector, Workspace};

/// The best point so far, while x is at a worse one.
const BEST: Slot = OWN;
/// The step from x, summed once for a search that only goes down, and so needs no [`BEST`].
const D: Slot = OWN;

settings! {
    /// Anderson acceleration of the iteration x = x - beta f(x).
    ///
    /// Choose it to speed up a fixed-point iteration that you already have.
    ///
    /// With S the last m steps and Y the changes of f along them:
    ///
    /// ```text
    /// t = argmin |f - Y t|,     x = x - S t - beta (f - Y t)
    /// ```
    ///
    /// - **Storage:** 2m + 4 vectors besides x. **Cost:** one evaluation an iteration, unless the
    ///   safeguard steps in.
    /// - **Safeguards:** the residual may rise for a while. A run that fails returns to its best point.
    /// - **Departures:** older pairs that depend on newer ones are left out of the least squares.
    ///   The safeguard and the automatic beta are ours; set both fields for the plain method.
    ///
    /// ```
    /// use nltgcr_core::{AndersonConfig, Function, Stop, solve};
    ///
    /// let mut problem = Function::fixed_point(|x: &[f64], g| g[0] = x[0].cos());
    /// assert!(solve(AndersonConfig::new(), &mut problem, &mut vec![1.0], Stop::new())?.converged());
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Anderson (1965), as stated in He et al. (2024), section 2.3.
    AndersonConfig {
        /// m, the number of pairs kept.
        window, with_window: usize = 10;
        /// beta. `None` is 1 for a fixed point, and otherwise s.y / y.y of the last step.
        mixing, with_mixing(into): Option<f64> = None;
        /// Backtrack when a step raises the objective, or more than doubles the residual of equations.
        safeguard, with_safeguard: bool = true;
    }
}

stored! {
    pub struct Anderson {
        config: AndersonConfig,
        ring: Ring,
        /// By place, y_i.y_j.
        y_y as "gram": Vec<f64>,
        /// The merit at [`BEST`], while x is at a worse point.
        #[cfg_attr(feature = "serde", serde(default))]
        best: Option<f64>,
    } scratch {
        /// The step from x, as a sum of stored vectors.
        d: Vec<(f64, Slot)>,
        /// Y'f, and then t, newest pair first.
        t: Vec<f64>,
        least_squares: NormalEquations,
    }
}

/// A place holds s as its p, and y as its v.
fn places(config: &AndersonConfig) -> PairSlots {
    PairSlots { first_slot: D + 1, capacity: config.window }
}

impl Anderson {
    fn iterate<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let is_fixed_point = context.kind() == Kind::FixedPoint;
        let mixing = self.config.mixing.or(is_fixed_point.then_some(1.0));
        let trial = if self.ring.is_empty() {
            self.plain_step(context, mixing)??
        } else {
            let direction = self.direction(context.space, mixing, context.minimizing);
            let Some(Ok(trial)) = direction.map(|()| self.search(context)).transpose()? else {
                self.ring = Ring::default();
                context.progress.restarts += 1;
                return Ok(());
            };
            trial
        };
        self.keep_best(context, &trial)?;
        context.advance_to(&trial);

        let places = places(&self.config);
        let place = self.ring.push(places);
        context.space.set(places.p(place), [(1.0, X), (-1.0, X_OLD)]);
        context.space.set(places.v(place), [(1.0, F), (-1.0, F_OLD)]);
        Ok(())
    }

    /// Remembers x before a step that leaves the best point, if the budget allows a way back.
    fn keep_best<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        trial: &Trial,
    ) -> Flow<(), E> {
        let best = self.best.unwrap_or(context.point().merit);
        if trial.point.merit <= best || (context.minimizing && self.config.safeguard) {
            self.best = None;
        } else if self.best.is_none() {
            if context.evaluations_left() == 0 {
                return Err(Outcome::BudgetSpent.into());
            }
            context.space.set(BEST, [(1.0, X)]);
            self.best = Some(best);
        }
        Ok(())
    }

    /// With no pairs yet, the step is -beta f.
    fn plain_step<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        mixing: Option<f64>,
    ) -> Flow<Found, E> {
        if context.minimizing && self.config.safeguard {
            return steepest_descent(context).map(Ok);
        }
        let beta = mixing.unwrap_or(cautious_step(context));
        self.d.clear();
        self.d.push((-beta, F));
        self.search(context)
    }

    /// Writes d = -S t - beta (f - Y t).
    fn direction<V: Vector>(
        &mut self,
        space: &mut Workspace<V>,
        mixing: Option<f64>,
        minimizing: bool,
    ) -> Option<()> {
        let (places, m) = (places(&self.config), self.config.window);
        let pairs = self.ring.iter(places).rev();
        let secant = self.measure(space)?;
        let beta = mixing.unwrap_or(if minimizing { secant.abs() } else { secant });

        let entries = pairs.clone().flat_map(|i| pairs.clone().map(move |j| i * m + j));
        let gram = entries.map(|index| self.y_y[index]);
        self.least_squares.solve(gram, &mut self.t, space.precision.sum_error());

        let terms =
            |(t, place): (&f64, usize)| [(-t, places.p(place)), (beta * t, places.v(place))];
        self.d.clear();
        self.d.extend(self.t.iter().zip(pairs).flat_map(terms).chain([(-beta, F)]));
        Some(())
    }

    /// Takes Y'f and the newest row of Y'Y in one pass. Returns s.y / y.y of the newest pair.
    fn measure<V: Vector>(&mut self, space: &mut Workspace<V>) -> Option<f64> {
        let (places, m) = (places(&self.config), self.config.window);
        let pairs = self.ring.iter(places).rev();
        let newest = pairs.clone().next()?;
        let s_y = space.ask([(places.p(newest), places.v(newest))]);
        let row = space.ask(pairs.clone().map(|place| (places.v(place), places.v(newest))));
        let y_f = space.ask(pairs.clone().map(|place| (places.v(place), F)));
        space.answers_into(y_f, &mut self.t);
        for (place, &entry) in pairs.zip(space.answers(row)) {
            let entry = Some(entry).filter(|entry| entry.is_finite())?;
            (self.y_y[place * m + newest], self.y_y[newest * m + place]) = (entry, entry);
        }
        Some(space.answer(s_y) / self.y_y[newest * m + newest])
    }

    /// Finds a step along d that the safeguard allows.
    fn search<V: Vector, E>(&self, context: &mut Context<V, E>) -> Flow<Found, E> {
        if !self.config.safeguard {
            return Ok(context.trial(context.step_scale, &self.d)?.ok_or(Outcome::NonFinite));
        }
        if context.minimizing {
            context.space.set(D, self.d.iter().copied());
            let slope = context.space.dot(F, D);
            return Backtrack { shrink: None, trials: 5 }.search(context, &[(1.0, D)], slope, 1.0);
        }
        // The residual of a good run is not monotone, so only a clear rise is refused.
        for step in [1.0, 0.3, 0.1, 1e-2, 1e-3, 1e-4, 1e-6] {
            let limit = 2.0 * context.point().residual;
            if let Some(trial) =
                context.trial(step, &self.d)?.filter(|trial| trial.point.residual <= limit)
            {
                return Ok(Ok(trial));
            }
        }
        Ok(Err(Outcome::Stalled))
    }
}

impl Algorithm for Anderson {
    type Config = AndersonConfig;

    fn new(config: AndersonConfig) -> Self {
        let (m, ring) = (config.window, Ring::default());
        let least_squares = NormalEquations::with_capacity(m);
        let (d, t) = (Vec::with_capacity(2 * m + 1), Vec::with_capacity(m));
        Self { config, ring, y_y: vec![0.0; m * m], best: None, d, t, least_squares }
    }

    fn check(config: &AndersonConfig) -> Checked {
        settings::window(config.window)?;
        settings::positive("mixing", config.mixing.unwrap_or(1.0))
    }

    fn scope(_: &AndersonConfig) -> Scope {
        Scope::Everything
    }

    fn slots(config: &AndersonConfig) -> usize {
        places(config).end()
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        self.iterate(context)
    }

    fn is_settled(&self) -> bool {
        self.best.is_none()
    }

    fn settle<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        context.space.set(X_TRIAL, [(1.0, BEST)]);
        if let Some(best) = context.trial_in_place()? {
            context.accept(&best);
        }
        self.best = None;
        Ok(())
    }
}
