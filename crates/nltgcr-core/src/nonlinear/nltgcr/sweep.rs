//! The linearised update: TGCR on J s = -f with x held still, checked now and then against f.

use super::{NlTgcrFull, Phase, Update, places};
use crate::context::{Context, F, F_TRIAL, Flow, Trial, X_TRIAL};
use crate::linear::{R, S, Tgcr};
use crate::ring::Places;
use crate::search::Backtrack;
use crate::settings::data;
use crate::vector::{Slot, Vector};
use crate::window::{Candidate, Restart};

/// Iterations before the first check, and the most between two.
const FIRST_GAP: usize = 10;
const LONGEST_GAP: usize = 80;

data! {
    #[derive(Copy, Default)]
    pub(super) struct Sweep {
        /// The norm of the predicted residual, once the sweep has begun.
        residual: Option<f64>,
        /// The last place of the window holds the previous sweep's step u, to deflate by.
        inherits: bool,
        deflation: Option<Deflation>,
        /// The next check comes after this many iterations, or at this residual.
        until_check: usize,
        gap: usize,
        goal: f64,
        /// The recurrence can go no further, so the next check is the last.
        exhausted: bool,
        has_moved: bool,
        has_passed: bool,
        preconditioned: bool,
        /// The window slides one pair, which for a frozen Hessian is as good as many.
        short: bool,
    }

    /// With w = J u, the direction r - (w.r / w.u) u is conjugate to u.
    #[derive(Copy)]
    struct Deflation {
        wu: f64,
        wr: f64,
    }
}

impl Sweep {
    pub fn has_begun(self) -> bool {
        self.residual.is_some()
    }

    pub fn estimate(self) -> Option<f64> {
        self.residual.filter(|_| self.has_moved)
    }
}

impl NlTgcrFull {
    /// The slots of u and w.
    fn deflation_slots(&self) -> (Slot, Slot) {
        let (places, last) = (places(&self.config), self.config.window - 1);
        (places.p(last), places.v(last))
    }

    pub(super) fn sweep<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        sweep: Sweep,
    ) -> Flow<(), E> {
        match sweep.residual {
            None => self.begin(context, sweep),
            Some(residual)
                if sweep.exhausted || sweep.until_check == 0 || residual <= sweep.goal =>
            {
                self.check_prediction(context, sweep, residual)
            }
            Some(residual) => self.linear_step(context, sweep, residual),
        }
    }

    fn begin<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        Sweep { inherits, gap, .. }: Sweep,
    ) -> Flow<(), E> {
        let (u, w) = self.deflation_slots();
        let mut residual = context.point().residual;
        let mut deflation = None;
        let preconditioned = context.precondition(F, X_TRIAL)?;
        let short = self.config.deflate && context.minimizing && !preconditioned;
        context.space.set(R, [(-1.0, F)]);
        context.space.set(S, []);
        if inherits {
            let length = context.space.norm(u);
            context.product(&[(1.0, u)], length, w)?;
            let [wu, ur] = context.space.dots([(w, u), (R, u)]);
            if wu > 0.0 && wu.is_finite() && context.space.precision.holds(ur / wu) {
                context.space.set(S, [(ur / wu, u)]);
                context.space.set(R, [(1.0, R), (-ur / wu, w)]);
                let [squared, wr] = context.space.dots([(R, R), (w, R)]);
                (residual, deflation) = (squared.sqrt(), Some(Deflation { wu, wr }));
            }
        }
        if !residual.is_finite() {
            return self.restart(context);
        }
        // Only a lone pair in the first place carries over into a window of one.
        if short && self.window.ring().iter(places(&self.config)).any(|place| place > 0) {
            self.window.clear();
        }
        let gap = self.config.check_period.unwrap_or(gap.max(FIRST_GAP));
        let goal = self.next_goal(context, residual, 0.0);
        let (residual, has_moved) = (Some(residual), deflation.is_some());
        self.phase = Phase::Sweep(Sweep {
            residual,
            deflation,
            until_check: gap,
            gap,
            goal,
            has_moved,
            preconditioned,
            short,
            ..Sweep::default()
        });
        Ok(())
    }

    fn linear_step<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        mut sweep: Sweep,
        residual: f64,
    ) -> Flow<(), E> {
        let all = places(&self.config);
        let places = if sweep.short { Places { capacity: 1, ..all } } else { all };
        let (u, w) = self.deflation_slots();
        if sweep.preconditioned && context.space.slots() == all.end() {
            // The preconditioned direction needs a vector that outlasts the probe.
            context.space.push(context.space.get(F).zeros());
        }
        let preconditioned = sweep.preconditioned && context.precondition(R, all.end())?;
        let (source, direction_norm) =
            if preconditioned { (all.end(), context.space.norm(all.end())) } else { (R, residual) };
        let terms =
            [(1.0, source), (sweep.deflation.map_or(0.0, |Deflation { wu, wr }| -wr / wu), u)];
        let direction = &terms[..1 + usize::from(sweep.deflation.is_some())];
        let candidate = Candidate { direction, direction_norm, image: F_TRIAL };

        context.product(direction, direction_norm, F_TRIAL)?;
        let curvature =
            context.space.ask([(source, F_TRIAL)].into_iter().filter(|_| context.minimizing));
        let plan = self.window.plan(
            context.space,
            places,
            candidate,
            (1.0, R),
            Restart::Beyond(self.config.growth),
        );
        // Past negative curvature the sweep would head for a saddle.
        let is_convex = !self.config.backtrack
            || context.space.answers(curvature).iter().all(|&curvature| curvature > 0.0);
        let floor = context.epsilon() * residual * residual;
        match plan.filter(|&plan| is_convex && self.window.decrease(plan) > floor) {
            None => sweep.exhausted = true,
            Some(plan) => {
                let watch = sweep.deflation.map(|_| w);
                let [squared, wr] =
                    Tgcr::update(context.space, &mut self.window, places, (plan, candidate), watch);
                if !(squared.is_finite() && wr.is_finite()) {
                    return self.restart(context);
                }
                sweep.deflation = sweep.deflation.map(|deflation| Deflation { wr, ..deflation });
                (sweep.residual, sweep.has_moved) = (Some(squared.sqrt()), true);
                sweep.until_check -= 1;
                context.progress.iterations += 1;
                context.progress.restarts += usize::from(plan.restarts);
            }
        }
        self.phase = Phase::Sweep(sweep);
        Ok(())
    }

    /// The predicted residual at which to check next, given how far off the last check was.
    fn next_goal<V: Vector, E>(
        &self,
        context: &Context<V, E>,
        residual: f64,
        mismatch: f64,
    ) -> f64 {
        let floor = context.target.max(context.epsilon().sqrt() * context.point().residual);
        // The angle is about half the square of mismatch / residual.
        let due = (0.1 * residual)
            .max(0.7 * mismatch / (2.0 * self.config.angle).sqrt())
            .min(0.9 * residual);
        let goal = if self.config.check_period.is_some() { floor } else { floor.max(due) };
        // A sweep that starts below the tolerance must still take a step.
        goal.min(0.9 * residual)
    }

    /// Evaluates x + s, and either lets the sweep go on or ends it there.
    fn check_prediction<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        mut sweep: Sweep,
        residual: f64,
    ) -> Flow<(), E> {
        if !sweep.has_moved {
            return self.restart(context);
        }
        let line = [(1.0, S)];
        let slope = match context.minimizing {
            true => context.space.dot(F, S),
            false => -context.point().residual.powi(2) - context.space.dot(F, R),
        };
        let trial = context.trial(1.0, &line, &[R])?;
        let is_good = |trial: &Trial| {
            !self.config.backtrack || Backtrack::accepts(context, &line, slope, trial)
        };
        let Some(trial) = trial.into_iter().find(is_good) else {
            if let Ok(trial) =
                (Backtrack { shrink: None, trials: 6 }).search(context, &line, slope, 0.5)?
            {
                context.accept(&trial);
            }
            return self.restart(context);
        };

        let (actual, along) = (trial.point.residual, -trial.dots[0]);
        let holds = 1.0 - along / (actual * residual) < self.config.angle;
        let floor = context.target.max(context.epsilon().sqrt() * context.point().residual);
        if holds
            && !sweep.exhausted
            && actual > context.target
            && residual > floor.min(0.9 * actual).max(0.5 * floor)
        {
            let mismatch = (actual * actual - 2.0 * along + residual * residual).max(0.0).sqrt();
            sweep.gap =
                self.config.check_period.unwrap_or(sweep.gap.saturating_mul(3).min(LONGEST_GAP));
            (sweep.until_check, sweep.goal) =
                (sweep.gap, self.next_goal(context, residual, mismatch));
            self.phase = Phase::Sweep(Sweep { has_passed: true, ..sweep });
            return Ok(());
        }

        context.accept(&trial);
        self.restart(context)?;
        // A sweep that passed a check was on nearly linear ground, and the next one will be too.
        let has_lasted = sweep.has_passed && self.config.check_period.is_none();
        let inherits = has_lasted && self.config.window > 1 && sweep.short;
        if inherits {
            context.space.swap(S, self.deflation_slots().0);
        }
        if !sweep.exhausted && (has_lasted || self.config.update == Update::Linearized) {
            // After a very long sweep, early checks would only be wasted.
            let gap = if has_lasted && sweep.gap == LONGEST_GAP { LONGEST_GAP } else { 0 };
            self.phase = Phase::Sweep(Sweep { inherits, gap, ..Sweep::default() });
        }
        Ok(())
    }
}
