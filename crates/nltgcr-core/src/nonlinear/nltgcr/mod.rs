//! nlTGCR(m). This file has the iterations that evaluate each new point, and `sweep` has those
//! that predict it.

mod config;
mod sweep;

pub use config::{NlTgcrFullConfig, Update};

use crate::Outcome;
use crate::context::{Context, F, F_TRIAL, Flow, Trial, X, X_TRIAL, weighted};
use crate::linear::{R, S};
use crate::method::{Algorithm, Scope};
use crate::ring::Places;
use crate::search::{Backtrack, Found, steepest_descent};
use crate::settings::{Checked, data};
use crate::vector::{Slot, Vector};
use crate::window::{Candidate, Restart, Window};
use sweep::Sweep;

/// A step whose change of value departs from the trapezoid rule by less than this share has
/// crossed nearly quadratic ground.
const NEARLY_QUADRATIC: f64 = 1e-3;

data! {
    #[derive(Copy)]
    enum Phase {
        Probe,
        /// The scale of the gradient's part outside the window: s.y / y.y of the last step.
        Secant(f64),
        Sweep(Sweep),
    }

    pub(crate) struct NlTgcrFull {
        config: NlTgcrFullConfig,
        window: Window,
        phase: Phase,
        /// The first trial step of equation 55.
        first_step: f64,
        #[cfg_attr(feature = "serde", serde(skip))]
        terms: Vec<(f64, Slot)>,
    }
}

fn places(config: &NlTgcrFullConfig) -> Places {
    Places { first_slot: S + 1, capacity: config.window }
}

impl NlTgcrFull {
    /// One iteration of Algorithm 2. The new pair waits in `S` and `R` until the search succeeds.
    fn probe_step<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        restart: Restart,
    ) -> Flow<(), E> {
        let (places, start) = (places(&self.config), context.point());
        let preconditioned = context.precondition(F, S)?;
        let (source, direction_norm) =
            if preconditioned { (S, context.space.norm(S)) } else { (F, start.residual) };
        let candidate = Candidate { direction: &[(-1.0, source)], direction_norm, image: R };
        let mut shortening = 1.0;
        let (plan, slopes) = loop {
            context.product(candidate.direction, shortening * direction_norm, R)?;
            let directions = [source]
                .into_iter()
                .chain(self.window.ring().iter(places).map(|place| places.p(place)));
            let slopes =
                context.space.ask(directions.filter(|_| context.minimizing).map(|slot| (F, slot)));
            match self.window.plan(context.space, places, candidate, (-1.0, F), restart) {
                Some(plan) => break (plan, slopes),
                None if self.window.saw_finite_image() => {
                    return self.fall_back(context, Outcome::Breakdown);
                }
                // The probe may have left the function's domain.
                None if context.takes_differences() && shortening < 1e6 => shortening *= 1e3,
                None => return self.fall_back(context, Outcome::NonFinite),
            }
        };
        if self.config.one_entry {
            self.window.truncate_y();
        }
        self.window.step(places, plan, candidate.direction, &mut self.terms);
        let decrease = self.window.decrease(plan);
        let slope = if context.minimizing {
            weighted(&self.terms, context.space.answers(slopes))
        } else {
            -decrease
        };
        let sign = if slope > 0.0 && self.config.backtrack { -1.0 } else { 1.0 };
        self.terms.iter_mut().for_each(|term| term.0 *= sign);

        let has_memory = self.terms.len() > 1;
        let trial = match self.search(context, sign * slope, has_memory)? {
            Ok(trial) => trial,
            Err(_) if has_memory => return self.restart(context),
            Err(outcome) => return self.fall_back(context, outcome),
        };

        context.progress.restarts += usize::from(plan.restarts);
        self.window.append(context.space, places, plan, candidate);
        let is_adaptive = self.config.update == Update::Adaptive;
        // The prediction is r - step V y, so these terms give its inner product with the new residual.
        let step = sign * trial.step;
        self.terms.clear();
        let images = self.window.y(places, plan).map(|(y, place)| (step * y, places.v(place)));
        self.terms.extend(images.chain([(1.0, F)]).filter(|_| is_adaptive));
        let question = context.space.ask(self.terms.iter().map(|&(_, slot)| (F_TRIAL, slot)));
        self.window.polish(context.space, places);
        let predicted = (start.residual.powi(2) - (2.0 - step) * step * decrease).sqrt();
        let cosine = weighted(&self.terms, context.space.answers(question))
            / (trial.point.residual * predicted);
        context.advance_to(&trial);

        let is_linear = sign > 0.0 && 1.0 - cosine < self.config.angle;
        self.phase = match self.config.update {
            Update::Adaptive if is_linear => Phase::Sweep(Sweep::default()),
            Update::Linearized => Phase::Sweep(Sweep::default()),
            Update::Adaptive
                if self.config.secant
                    && self.config.backtrack
                    && context.minimizing
                    && !preconditioned =>
            {
                Self::measure_step(context).0.map_or(Phase::Probe, Phase::Secant)
            }
            _ => Phase::Probe,
        };
        Ok(())
    }

    /// An iteration with no probe: d = P y + scale (r - V y).
    fn secant_step<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        scale: f64,
    ) -> Flow<(), E> {
        let (places, start) = (places(&self.config), context.point());
        let pairs = self.window.ring().iter(places);
        let question = context.space.ask(pairs.clone().map(|place| (places.v(place), F)));
        self.terms.clear();
        self.terms.push((-scale, F));
        for (place, dot) in pairs.zip(context.space.answers(question)) {
            self.terms.extend([(-dot, places.p(place)), (scale * dot, places.v(place))]);
        }
        let question = context.space.ask(self.terms.iter().map(|&(_, slot)| (F, slot)));
        let slope = weighted(&self.terms, context.space.answers(question));
        let Ok(trial) = self.search(context, slope, true)? else { return self.restart(context) };
        context.advance_to(&trial);

        let (scale, step_norm, curvature) = Self::measure_step(context);
        let change = trial.point.merit - start.merit;
        let departure = change - (trial.step * slope + 0.5 * curvature);
        let is_quadratic =
            departure.abs() <= NEARLY_QUADRATIC * change.abs() + context.merit_noise();
        let candidate = Candidate { direction: &[(1.0, S)], direction_norm: step_norm, image: R };
        let plan = self.window.plan(
            context.space,
            places,
            candidate,
            (-1.0, F),
            Restart::Beyond(self.config.growth),
        );
        if let (Some(scale), Some(plan), false) = (scale, plan, is_quadratic) {
            self.window.append(context.space, places, plan, candidate);
            self.window.polish(context.space, places);
            self.phase = Phase::Secant(scale);
            return Ok(());
        }
        self.restart(context)
    }

    /// Writes the step just taken to `S` and its change of gradient to `R`. Returns s.y / y.y if
    /// the curvature is positive, |s|, and s.y.
    fn measure_step<V: Vector, E>(context: &mut Context<V, E>) -> (Option<f64>, f64, f64) {
        context.space.set(S, [(1.0, X), (-1.0, X_TRIAL)]);
        context.space.set(R, [(1.0, F), (-1.0, F_TRIAL)]);
        let [ss, sy, yy] = context.space.dots([(S, S), (S, R), (R, R)]);
        (Some(sy / yy).filter(|&scale| scale > 0.0 && scale.is_finite()), ss.sqrt(), sy)
    }

    /// Backtracks along the direction in `terms`. An old window gets few trials, because a
    /// restart is the better remedy.
    fn search<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        slope: f64,
        has_memory: bool,
    ) -> Flow<Found, E> {
        if !self.config.backtrack {
            return Ok(context.trial(context.damping, &self.terms, &[])?.ok_or(Outcome::NonFinite));
        }
        let shrink = self.config.shrink;
        let trials = if has_memory && shrink.is_none() { 6 } else { Backtrack::PATIENT.trials };
        let found =
            Backtrack { shrink, trials }.search(context, &self.terms, slope, self.first_step)?;
        if let (Some(shrink), Ok(Trial { step, .. })) = (shrink, found) {
            let was_first = step == self.first_step * context.damping;
            self.first_step = if was_first {
                (self.first_step / shrink).min(1.0)
            } else {
                self.first_step * shrink
            };
        }
        Ok(found)
    }

    fn restart<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        self.window.clear();
        self.phase = Phase::Probe;
        context.progress.restarts += 1;
        Ok(())
    }

    /// What is left when a fresh pair gives no step.
    fn fall_back<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        outcome: Outcome,
    ) -> Flow<(), E> {
        if !context.minimizing {
            return Err(outcome.into());
        }
        let trial = steepest_descent(context)?;
        context.advance_to(&trial);
        self.first_step = 1.0;
        self.restart(context)
    }
}

impl Algorithm for NlTgcrFull {
    type Config = NlTgcrFullConfig;

    fn new(config: NlTgcrFullConfig) -> Self {
        let phase = if config.update == Update::Linearized {
            Phase::Sweep(Sweep::default())
        } else {
            Phase::Probe
        };
        let terms = Vec::with_capacity(2 * config.window + 1);
        Self { config, window: Window::new(config.window), phase, first_step: 1.0, terms }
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
        let growth = Restart::Beyond(self.config.growth);
        match self.phase {
            Phase::Secant(scale) => self.secant_step(context, scale),
            Phase::Probe => self.probe_step(context, growth),
            // A prediction does not survive a new batch.
            Phase::Sweep(sweep) if context.refreshed => {
                self.probe_step(context, if sweep.has_begun() { Restart::Now } else { growth })
            }
            Phase::Sweep(sweep) => self.sweep(context, sweep),
        }
    }

    fn estimate(&self) -> Option<f64> {
        if let Phase::Sweep(sweep) = self.phase { sweep.estimate() } else { None }
    }

    fn settle<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let trial = context.trial(1.0, &[(1.0, S)], &[])?;
        let ceiling = context.point().merit + context.merit_noise();
        if let Some(trial) = trial.filter(|trial| trial.point.merit <= ceiling) {
            context.accept(&trial);
        }
        self.window.clear();
        self.phase = Phase::Probe;
        Ok(())
    }
}
