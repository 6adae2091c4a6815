use crate::Outcome;
use crate::context::{Context, F, F_TRIAL, Flow, OWN, Trial, X, X_TRIAL};
use crate::dense::solve_gram;
use crate::method::{Algorithm, Scope};
use crate::problem::Kind;
use crate::ring::{Places, Ring};
use crate::search::{Backtrack, cautious_step, steepest_descent};
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Vector, Workspace};

const D: Slot = OWN;

settings! {
    /// Anderson acceleration of the iteration x = x - beta f(x).
    ///
    /// With S the last m steps and Y the changes of f along them:
    ///
    /// ```text
    /// t = argmin |f - Y t|,     x = x - S t - beta (f - Y t)
    /// ```
    ///
    /// - **Storage:** 2m + 4 vectors besides x. **Cost:** one evaluation an iteration, unless the
    ///   safeguard steps in.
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

data! {
    pub(crate) struct Anderson {
        config: AndersonConfig,
        ring: Ring,
        /// By place, y_i.y_j.
        gram: Vec<f64>,
        #[cfg_attr(feature = "serde", serde(skip))]
        scratch: [Vec<f64>; 2],
    }
}

fn places(config: &AndersonConfig) -> Places {
    Places { first_slot: D + 1, capacity: config.window }
}

impl Anderson {
    /// Writes the accelerated step to [`D`].
    fn direction<V: Vector>(
        &mut self,
        space: &mut Workspace<V>,
        mixing: Option<f64>,
        minimizing: bool,
    ) -> Option<()> {
        let (places, m) = (places(&self.config), self.config.window);
        let pairs = self.ring.iter(places).rev();
        let newest = pairs.clone().next()?;
        let [t, matrix] = &mut self.scratch;
        let along = space.ask([(places.p(newest), places.v(newest))]);
        let row = space.ask(pairs.clone().map(|place| (places.v(place), places.v(newest))));
        let right_side = space.ask(pairs.clone().map(|place| (places.v(place), F)));
        space.answers_into(right_side, t);
        for (place, &entry) in pairs.clone().zip(space.answers(row)) {
            let entry = Some(entry).filter(|entry| entry.is_finite())?;
            (self.gram[place * m + newest], self.gram[newest * m + place]) = (entry, entry);
        }
        let secant = space.answers(along)[0] / self.gram[newest * m + newest];
        let beta = mixing.unwrap_or(if minimizing { secant.abs() } else { secant });

        matrix.clear();
        matrix.extend(
            pairs
                .clone()
                .flat_map(|i| pairs.clone().map(move |j| i * m + j))
                .map(|index| self.gram[index]),
        );
        solve_gram(matrix, t, space.precision.sum_error());
        let memory = t
            .iter()
            .zip(pairs)
            .flat_map(|(t, place)| [(-t, places.p(place)), (beta * t, places.v(place))]);
        space.set(D, memory.chain([(-beta, F)]));
        Some(())
    }

    /// Finds a step along [`D`] that the safeguard allows.
    fn search<V: Vector, E>(&self, context: &mut Context<V, E>) -> Flow<Result<Trial, Outcome>, E> {
        let line = [(1.0, D)];
        if !self.config.safeguard {
            return Ok(context.trial(context.damping, &line, &[])?.ok_or(Outcome::NonFinite));
        }
        if context.minimizing {
            let slope = context.space.dot(F, D);
            return Backtrack { shrink: None, trials: 5 }.search(context, &line, slope, 1.0);
        }
        // The residual of a good run is not monotone, so only a clear rise is refused.
        for step in [1.0, 0.3, 0.1, 1e-2, 1e-3, 1e-4, 1e-6] {
            let limit = 2.0 * context.point().residual;
            if let Some(trial) =
                context.trial(step, &line, &[])?.filter(|trial| trial.point.residual <= limit)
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
        Self {
            config,
            ring,
            gram: vec![0.0; m * m],
            scratch: [Vec::with_capacity(m), Vec::with_capacity(m * m)],
        }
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
        let mixing =
            self.config.mixing.or((context.problem.kind() == Kind::FixedPoint).then_some(1.0));
        let trial = if !self.ring.is_empty() {
            let direction = self.direction(context.space, mixing, context.minimizing);
            let Some(Ok(trial)) = direction.map(|()| self.search(context)).transpose()? else {
                self.ring = Ring::default();
                context.progress.restarts += 1;
                return Ok(());
            };
            trial
        } else if context.minimizing && self.config.safeguard {
            steepest_descent(context)?
        } else {
            let beta = mixing.unwrap_or(cautious_step(context));
            context.space.set(D, [(-beta, F)]);
            self.search(context)??
        };
        context.advance_to(&trial);
        let places = places(&self.config);
        let place = self.ring.push(places);
        context.space.set(places.p(place), [(1.0, X), (-1.0, X_TRIAL)]);
        context.space.set(places.v(place), [(1.0, F), (-1.0, F_TRIAL)]);
        Ok(())
    }
}
