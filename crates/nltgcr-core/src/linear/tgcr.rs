use super::{R, Recurrence, S};
use crate::context::{Context, F_TRIAL, Flow, X_TRIAL};
use crate::ring::Places;
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Vector, Workspace};
use crate::window::{Candidate, Plan, Restart, Window};

settings! {
    /// Truncated generalised conjugate residuals, TGCR(m), for Ax = b.
    ///
    /// ```text
    /// p = M r,  v = A p;  orthonormalise v against the last m, and treat p alike
    /// a = r.v,  x += a p,  r -= a v
    /// ```
    ///
    /// A window at least as long as the run is GCR, which equals GMRES. A window of 1 is enough
    /// for a symmetric matrix, and is the conjugate residual method. M is the preconditioner, and
    /// may change from one iteration to the next.
    ///
    /// - **Storage:** 2m + 5 vectors besides x. **Cost:** one product an iteration.
    /// - **Limit:** it converges if A + A' is definite. Otherwise r.Ar can vanish, and it ends
    ///   with a breakdown.
    /// - **Departure:** classical Gram-Schmidt with a second round when needed replaces the
    ///   modified form, so that all inner products share one pass.
    ///
    /// See [`LinearSystem`](crate::LinearSystem) for an example. He et al. (2024), Algorithm 1.
    TgcrConfig {
        /// m, the number of pairs kept.
        window, with_window: usize = 10;
    }
}

data! {
    pub(crate) struct Tgcr {
        config: TgcrConfig,
        window: Window,
    }
}

fn places(config: &TgcrConfig) -> Places {
    Places { first_slot: S + 1, capacity: config.window }
}

impl Tgcr {
    /// Appends the planned pair and steps by it: s += P y and r -= V y. Returns r's squared norm,
    /// and its inner product with `watch`.
    pub fn update<V: Vector>(
        space: &mut Workspace<V>,
        window: &mut Window,
        places: Places,
        (plan, candidate): (Plan, Candidate),
        watch: Option<Slot>,
    ) -> [f64; 2] {
        window.append(space, places, plan, candidate);
        space.set(
            S,
            window.y(places, plan).map(|(y, place)| (y, places.p(place))).chain([(1.0, S)]),
        );
        space.set(
            R,
            window.y(places, plan).map(|(y, place)| (-y, places.v(place))).chain([(1.0, R)]),
        );
        let question = space.ask([R].into_iter().chain(watch).map(|slot| (R, slot)));
        window.polish(space, places);
        let answers = space.answers(question);
        [answers[0], answers.get(1).copied().unwrap_or_default()]
    }
}

impl Recurrence for Tgcr {
    type Config = TgcrConfig;
    const BEST: Option<Slot> = None;

    fn new(config: TgcrConfig) -> Self {
        Self { config, window: Window::new(config.window) }
    }

    fn check(config: &TgcrConfig) -> Checked {
        settings::window(config.window)
    }

    fn slots(config: &TgcrConfig) -> usize {
        places(config).end()
    }

    fn reset(&mut self) {
        self.window.clear();
    }

    fn iterate<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        residual: f64,
    ) -> Flow<Option<f64>, E> {
        let places = places(&self.config);
        let (source, direction_norm) = match context.precondition(R, X_TRIAL)? {
            true => (X_TRIAL, context.space.norm(X_TRIAL)),
            false => (R, residual),
        };
        let candidate = Candidate { direction: &[(1.0, source)], direction_norm, image: F_TRIAL };
        context.product(candidate.direction, direction_norm, F_TRIAL)?;
        if source == X_TRIAL && context.takes_differences() {
            // The probe has taken the direction's place.
            context.precondition(R, X_TRIAL)?;
        }
        if context.convex && context.space.dot(source, F_TRIAL) <= 0.0 {
            return Ok(None);
        }
        let growth = Restart::Beyond(context.space.precision.sum_error().recip());
        let Some(plan) = self.window.plan(context.space, places, candidate, (1.0, R), growth)
        else {
            return Ok(None);
        };
        if self.window.decrease(plan) <= context.epsilon() * residual * residual {
            return Ok(None);
        }
        context.progress.restarts += usize::from(plan.restarts);
        let [squared, _] =
            Self::update(context.space, &mut self.window, places, (plan, candidate), None);
        Ok(Some(squared.sqrt()))
    }
}
