//! Iterations with no probe, for an objective that is far from quadratic. They are ours.
//!
//! Each step s and its change of gradient enter the window as (p, v), which makes the method a
//! form of Anderson acceleration:
//!
//! ```text
//! y = V'r,     d = P y + scale (r - V y),     scale = p.v / v.v of the last step
//! ```

use super::config::PAPER_GROWTH;
use super::state::{NlTgcrFull, P_NEW, Phase, V_NEW, places};
use crate::algebra::window::{Candidate, Restart};
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::problem::slots::{F, F_OLD, X, X_OLD};
use crate::vector::{Vector, Workspace, weighted};

/// A step whose change of value departs from the trapezoid rule by less than this share has
/// crossed nearly quadratic ground.
const NEARLY_QUADRATIC: f64 = 1e-3;

impl NlTgcrFull {
    pub(super) fn secant_step<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        scale: f64,
    ) -> Flow<(), E> {
        let (places, start) = (places(&self.config), context.point());
        let slope = self.secant_direction(context.space, scale);
        let Ok(trial) = self.search(context, slope, true)? else { return self.restart(context) };
        context.advance_to(&trial);

        let last = last_step(context);
        let pair =
            Candidate { direction: &[(1.0, P_NEW)], direction_norm: last.norm, image: V_NEW };
        // Secant pairs disagree by far more than rounding, and the recurrence amplifies that too.
        let growth = Restart::Beyond(self.config.growth.min(PAPER_GROWTH));
        let plan = self.window.plan(context.space, places, pair, (-1.0, F), growth);
        // On quadratic ground, probes and the linearised update do better.
        let change = trial.point.merit - start.merit;
        let departure = change - (trial.step * slope + 0.5 * last.curvature);
        let is_quadratic =
            departure.abs() <= NEARLY_QUADRATIC * change.abs() + context.merit_noise();
        let (Some(scale), Some(plan), false) = (last.scale, plan, is_quadratic) else {
            return self.restart(context);
        };
        self.window.append(context.space, places, plan, pair);
        self.window.polish(context.space, places);
        self.phase = Phase::Secant(scale);
        Ok(())
    }

    /// Writes d, and returns its slope.
    fn secant_direction<V: Vector>(&mut self, space: &mut Workspace<V>, scale: f64) -> f64 {
        let places = places(&self.config);
        let pairs = self.window.ring().iter(places);
        let v_f = space.ask(pairs.clone().map(|place| (places.v(place), F)));
        self.d.clear();
        self.d.push((-scale, F));
        for (place, v_f) in pairs.zip(space.answers(v_f)) {
            let y = -v_f;
            self.d.extend([(y, places.p(place)), (-scale * y, places.v(place))]);
        }
        let slopes = space.ask(self.d.iter().map(|&(_, slot)| (F, slot)));
        weighted(&self.d, space.answers(slopes))
    }
}

/// The step just taken, as a pair (p, v).
pub struct LastStep {
    /// |p|.
    norm: f64,
    /// p.v.
    curvature: f64,
    /// p.v / v.v, if it is positive.
    pub scale: Option<f64>,
}

/// Writes the step just taken to [`P_NEW`], and its change of gradient to [`V_NEW`].
pub fn last_step<V: Vector, E>(context: &mut Context<V, E>) -> LastStep {
    context.space.set(P_NEW, [(1.0, X), (-1.0, X_OLD)]);
    context.space.set(V_NEW, [(1.0, F), (-1.0, F_OLD)]);
    let [p_p, p_v, v_v] = context.space.dots([(P_NEW, P_NEW), (P_NEW, V_NEW), (V_NEW, V_NEW)]);
    let scale = Some(p_v / v_v).filter(|&scale| scale > 0.0 && scale.is_finite());
    LastStep { norm: p_p.sqrt(), curvature: p_v, scale }
}
