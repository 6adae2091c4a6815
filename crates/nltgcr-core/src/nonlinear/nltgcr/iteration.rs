//! Algorithm 2 of He et al. (2024).
//!
//! The paper's loop steps first (lines 6 to 8), and then makes the next pair (lines 9 to 16).
//! An iteration here begins at line 9, so that lines 2 to 4 are simply the first one, and no
//! probe is spent at the last point. `F` holds f(x), so the residual r is `-F`.
//!
//! The scalars beta and y come from `algebra::window`, whose oldest pair is the paper's j_m.
//! The step length, equations 49 and 55, is in `safeguards`.

use super::config::Update;
use super::secant::last_step;
use super::state::{NlTgcrFull, P_NEW, Phase, Sweep, V_NEW, places};
use crate::algebra::window::{Candidate, Plan, Restart};
use crate::base::outcome::Outcome;
use crate::problem::context::{Context, Trial};
use crate::problem::flow::Flow;
use crate::problem::slots::{F, F_TRIAL};
use crate::vector::{Slot, Vector, weighted};

/// r = -f(x), as a sign and a slot.
const R: (f64, Slot) = (-1.0, F);

/// A probe that is not finite is tried again, shorter by each of these factors.
const SHORTENINGS: [f64; 3] = [1.0, 1e3, 1e6];

impl NlTgcrFull {
    /// One iteration of Algorithm 2, with the line search of section 4.4.
    pub(super) fn iterate<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        restart: Restart,
    ) -> Flow<(), E> {
        // Line 9: p = r.
        let p = Direction::new(context)?;
        // Line 10: v = J(x) p. Lines 11 to 16 and 6, on scalars alone: beta = V'v and y = V'r.
        let pair = match self.probe(context, &p, restart)? {
            Ok(pair) => pair,
            Err(outcome) => return self.fall_back(context, outcome),
        };
        // Line 7's direction: d = P y.
        let step = self.direction(context, &p, &pair);
        // Lines 7 and 8: x += alpha d, and r = -f(x).
        let has_old_pairs = self.d.len() > 1;
        let trial = match self.search(context, step.slope, has_old_pairs)? {
            Ok(trial) => trial,
            Err(_) if has_old_pairs => return self.restart(context),
            Err(outcome) => return self.fall_back(context, outcome),
        };

        // Lines 11 to 16, on the vectors. They have waited until nothing can fail.
        context.progress.restarts += usize::from(pair.plan.restarts);
        self.window.append(context.space, places(&self.config), pair.plan, p.with_image());
        let is_linear = self.polish_and_test_linearity(context, pair.plan, step, &trial);
        let has_stagnated = self.has_stagnated(context, &trial);
        context.advance_to(&trial);
        if has_stagnated {
            return self.extend(context);
        }
        self.phase = self.next_phase(context, is_linear, p.is_preconditioned());
        Ok(())
    }

    /// Takes v = J(x) p, and has the window plan the pair's entry. A probe that is not finite may
    /// have left the function's domain, and is shortened.
    fn probe<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        p: &Direction,
        restart: Restart,
    ) -> Flow<Result<Pair, Outcome>, E> {
        let places = places(&self.config);
        for shortening in SHORTENINGS {
            context.product(&p.terms, shortening * p.norm, V_NEW)?;
            let old = self.window.ring().iter(places).map(|place| places.p(place));
            let directions = [p.slot()].into_iter().chain(old).filter(|_| context.minimizing);
            let slopes = context.space.ask(directions.map(|slot| (F, slot)));
            match self.window.plan(context.space, places, p.with_image(), R, restart) {
                Some(plan) => return Ok(Ok(Pair { plan, slopes })),
                None if self.window.saw_finite_image() => return Ok(Err(Outcome::Breakdown)),
                None if context.takes_differences() => {}
                None => break,
            }
        }
        Ok(Err(Outcome::NonFinite))
    }

    /// Writes d = P y. A minimiser reverses it if it points uphill.
    fn direction<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        p: &Direction,
        pair: &Pair,
    ) -> Step {
        if self.config.one_entry {
            self.window.truncate_y();
        }
        self.window.step(places(&self.config), pair.plan, &p.terms, &mut self.d);
        let y_y = self.window.decrease(pair.plan);
        let slope = match context.minimizing {
            true => weighted(&self.d, context.space.answers(pair.slopes.clone())),
            // The slope of |f|² / 2 is f.J(x) P y. The paper measures it with another probe (50),
            // or takes V for J(x) P, as we do, which makes it -r.V y (52).
            false => -y_y,
        };
        let sign = if slope > 0.0 && self.config.backtrack { -1.0 } else { 1.0 };
        self.d.iter_mut().for_each(|(coefficient, _)| *coefficient *= sign);
        Step { sign, slope: sign * slope, y_y }
    }

    /// Whether the trial's residual is within the angle (70) of the predicted r - alpha V y. The
    /// window's second round of Gram-Schmidt shares this pass over the vectors.
    fn polish_and_test_linearity<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        plan: Plan,
        step: Step,
        trial: &Trial,
    ) -> bool {
        let (places, alpha) = (places(&self.config), step.sign * trial.step);
        let is_adaptive = self.config.update == Update::Adaptive;
        let predicted = &mut self.predicted;
        let images = self.window.y(places, plan).map(|(y, place)| (alpha * y, places.v(place)));
        predicted.clear();
        predicted.extend(images.chain([(1.0, F)]).filter(|_| is_adaptive));
        let overlaps = context.space.ask(predicted.iter().map(|&(_, slot)| (F_TRIAL, slot)));
        self.window.polish(context.space, places);

        let r_r = context.point().residual.powi(2);
        let predicted_norm = (r_r - (2.0 - alpha) * alpha * step.y_y).sqrt();
        let cosine = weighted(predicted, context.space.answers(overlaps))
            / (trial.point.residual * predicted_norm);
        step.sign > 0.0 && 1.0 - cosine < self.config.angle
    }

    /// The adaptive update of section 5.1.1, and our secant iterations where that stays nonlinear.
    fn next_phase<V: Vector, E>(
        &self,
        context: &mut Context<V, E>,
        is_linear: bool,
        is_preconditioned: bool,
    ) -> Phase {
        let config = self.config;
        let may_skip_probes =
            config.secant && config.backtrack && context.minimizing && !is_preconditioned;
        match config.update {
            Update::Linearized => Phase::Sweep(Sweep::default()),
            Update::Adaptive if is_linear => Phase::Sweep(Sweep::default()),
            Update::Adaptive if may_skip_probes => {
                last_step(context).scale.map_or(Phase::Probe, Phase::Secant)
            }
            Update::Adaptive | Update::Nonlinear => Phase::Probe,
        }
    }
}

/// The new direction: p = r, or p = M r if the problem has a preconditioner M.
struct Direction {
    terms: [(f64, Slot); 1],
    norm: f64,
}

impl Direction {
    fn new<V: Vector, E>(context: &mut Context<V, E>) -> Flow<Self, E> {
        Ok(match context.precondition(F, P_NEW)? {
            true => Self { terms: [(-1.0, P_NEW)], norm: context.space.norm(P_NEW) },
            false => Self { terms: [R], norm: context.point().residual },
        })
    }

    fn slot(&self) -> Slot {
        let [(_, slot)] = self.terms;
        slot
    }

    fn is_preconditioned(&self) -> bool {
        self.slot() == P_NEW
    }

    fn with_image(&self) -> Candidate<'_> {
        Candidate { direction: &self.terms, direction_norm: self.norm, image: V_NEW }
    }
}

/// A probed pair that has not entered the window yet.
struct Pair {
    plan: Plan,
    /// When minimising, where the workspace has the gradient's inner products with p and with P.
    slopes: std::ops::Range<usize>,
}

/// The scalars of d.
#[derive(Clone, Copy)]
struct Step {
    /// -1 if d is P y reversed.
    sign: f64,
    /// The merit's derivative along d.
    slope: f64,
    y_y: f64,
}
