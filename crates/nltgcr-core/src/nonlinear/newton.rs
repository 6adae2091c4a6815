use crate::base::outcome::Outcome;
use crate::base::settings::{self, Checked, data, settings};
use crate::base::stored::stored;
use crate::linear::cg::Cg;
use crate::linear::gmres::{BASIS, Gmres};
use crate::linear::planar::PlanarCg;
use crate::linear::recurrence::{R, Recurrence, S};
use crate::problem::algorithm::{Algorithm, Scope};
use crate::problem::context::{Context, Trial};
use crate::problem::flow::{Flow, Halt};
use crate::problem::slots::{F, X, X_OLD};
use crate::search::backtrack::{Backtrack, Found};
use crate::search::line::Line;
use crate::search::steepest::{cautious_step, steepest_descent};
use crate::search::wolfe::Wolfe;
use crate::vector::{Slot, Vector};

data! {
    /// The Krylov method that [`NewtonConfig`] solves each step with.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum InnerSolver {
        /// Conjugate gradients, cut off at negative curvature. For objectives; 6 vectors besides x.
        Cg,
        /// Planar conjugate gradients, which go on through negative curvature and follow it. For
        /// objectives; 11 vectors besides x.
        PlanarCg,
        /// GMRES with a basis of this many vectors, and 6 more besides x. For any problem.
        Gmres(usize),
    }
}

/// An indefinite model has no minimum, so solving it accurately is wasted.
const STEPS_PAST_NEGATIVE: usize = 2;
/// The first eta. A larger one would waste the first solve of a nearly linear problem.
pub(crate) const FIRST_FORCING: f64 = 0.1;

settings! {
    /// Truncated Newton methods: Newton-CG, Newton-GMRES, and Newton on planar CG.
    ///
    /// Choose it for equations with an indefinite Jacobian, for an objective with saddles, or when
    /// you have exact products.
    ///
    /// ```text
    /// solve J s = -f until the residual is eta |f|,     x += (line search) s
    /// eta = 0.9 (|f| / previous |f|)^2, at most 0.5, kept from falling too fast or too far
    /// ```
    ///
    /// With [`InnerSolver::PlanarCg`], each inner step enters s by the absolute value of its
    /// curvature, which makes s point downhill. The search follows the most negative direction
    /// instead when the quadratic model falls further along it. Before it reports convergence, it
    /// looks for negative curvature from a pseudo-random vector, so it leaves a saddle that the
    /// gradient led straight into. These rules are ours, not those of Fasano's Part 2.
    ///
    /// - **Storage:** see [`InnerSolver`]. **Cost:** a product for each inner step, and about one
    ///   evaluation for the search.
    /// - **Safeguards:** a product that is not finite ends the inner loop. When minimising, a
    ///   useless step gives way to -g.
    ///
    /// ```
    /// use nltgcr_core::{InnerSolver, NewtonConfig, Stop, minimize};
    /// # let mut problem = nltgcr_core::Function::objective(|x: &[f64], g| { g[0] = x[0].sinh(); x[0].cosh() });
    /// # let mut x = vec![1.0];
    ///
    /// let method = NewtonConfig::new().with_inner(InnerSolver::PlanarCg);
    /// assert!(minimize(method, &mut problem, &mut x, Stop::new())?.converged());
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Eisenstat and Walker (1996), choice 2; Fasano (2005).
    NewtonConfig {
        /// The inner solver.
        inner, with_inner: InnerSolver = InnerSolver::Cg;
        /// The most inner steps of CG or planar CG in one Newton step.
        inner_steps, with_inner_steps: usize = 500;
        /// The largest eta. The first is at most 0.1.
        forcing, with_forcing: f64 = 0.5;
        /// Inner steps of the planar method's last look for negative curvature; 0 skips it.
        saddle_steps, with_saddle_steps: usize = 10;
        /// Take that look even if the start meets the tolerance.
        doubt_start, with_doubt_start: bool = false;
    }
}

stored! {
    pub struct Newton {
        config: NewtonConfig,
        /// The forcing term of the next step.
        eta as "forcing": f64,
        /// The length of the last step, which bounds the first trial where curvature is negative.
        last_length: Option<f64>,
    } scratch {
        gmres: Gmres,
    }
}

/// What an inner solve has found besides s.
#[derive(Clone, Copy, Default)]
struct Solved {
    /// |f + J s|, which GMRES knows.
    residual: Option<f64>,
    /// A unit direction, and the curvature along it.
    negative_curvature: Option<(Slot, f64)>,
}

impl Newton {
    fn iterate<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let f_norm = context.point().residual;
        // A Fréchet product has half the digits, so asking for more is wasted.
        let goal = (self.eta.max(context.epsilon().sqrt()) * f_norm).max(0.5 * context.target);
        let solved = self.solve(context, goal)?;
        let trial = match self.search(context, solved)? {
            Ok(trial) => trial,
            Err(_) if context.minimizing => steepest_descent(context)?,
            Err(outcome) => return Err(outcome.into()),
        };
        context.advance_to(&trial);
        self.note_length(context);
        self.eta = self.next_forcing(trial.point.residual / f_norm);
        Ok(())
    }

    /// Solves J s = -f until the residual's norm is `goal`.
    fn solve<V: Vector, E>(&mut self, context: &mut Context<V, E>, goal: f64) -> Flow<Solved, E> {
        let (start, steps) = (context.point().residual, self.config.inner_steps);
        let mut solved = Solved::default();
        match self.config.inner {
            InnerSolver::Cg => {
                let mut cg = Cg::convex();
                cg.begin(context);
                inner_loop(&mut cg, context, steps, (start, goal))?;
            }
            InnerSolver::PlanarCg => {
                let mut planar = PlanarCg::downhill();
                planar.begin(context);
                inner_loop(&mut planar, context, steps, (start, goal))?;
                solved.negative_curvature = planar.negative_curvature();
            }
            InnerSolver::Gmres(window) => {
                solved.residual = Some(self.gmres.cycle(context, (BASIS, window), goal)?);
            }
        }
        Ok(solved)
    }

    /// Searches along s, or along a direction of negative curvature if that promises more.
    fn search<V: Vector, E>(&self, context: &mut Context<V, E>, solved: Solved) -> Flow<Found, E> {
        let f_norm = context.point().residual;
        if let (Some(residual), false) = (solved.residual, context.minimizing) {
            let slope = residual * residual - f_norm * f_norm;
            return Backtrack::PATIENT.search(context, &[(1.0, S)], slope, 1.0);
        }
        let [slope, s_s] = context.space.dots([(F, S), (S, S)]);
        if slope == 0.0 || !slope.is_finite() {
            return Ok(Err(Outcome::Breakdown));
        }
        let Some((direction, curvature)) = solved.negative_curvature else {
            return descend(context, S, 1.0);
        };
        // Compare the model's fall along both, over a distance that the last step vouches for.
        let trusted =
            self.last_length.map_or(cautious_step(context) * f_norm, |length| 2.0 * length);
        let share = (trusted / s_s.sqrt()).min(1.0);
        let length = share * s_s.sqrt();
        let fall =
            context.space.dot(F, direction).abs() * length - 0.5 * curvature * length * length;
        if fall > share * slope.abs() {
            descend(context, direction, length)
        } else {
            descend(context, S, share)
        }
    }

    fn note_length<V: Vector, E>(&mut self, context: &mut Context<V, E>) {
        if self.config.inner == InnerSolver::PlanarCg {
            context.space.set(S, [(1.0, X), (-1.0, X_OLD)]);
            self.last_length = Some(context.space.norm(S)).filter(|length| length.is_normal());
        }
    }

    /// Eisenstat and Walker's choice 2 with its safeguard, from |f| over the previous |f|.
    fn next_forcing(&self, reduction: f64) -> f64 {
        let carried = Some(0.9 * self.eta.powi(2)).filter(|&carried| carried > 0.1).unwrap_or(0.0);
        (0.9 * reduction.powi(2)).max(carried).min(self.config.forcing)
    }

    /// A lower point near a stationary x, if x is a saddle.
    fn escape<V: Vector, E>(&self, context: &mut Context<V, E>) -> Flow<Option<Trial>, E> {
        let mut planar = PlanarCg::downhill();
        planar.begin(context);
        context.space.randomize(R, context.progress.iterations as u64);
        let start = context.space.norm(R);
        inner_loop(
            &mut planar,
            context,
            self.config.saddle_steps,
            (start, context.epsilon().sqrt() * start),
        )?;
        let Some((direction, curvature)) = planar.negative_curvature() else { return Ok(None) };

        // The slope is about zero here, so the test is on the curvature's share of the fall.
        let point = context.point();
        let sign = -context.space.dot(F, direction).signum();
        for share in [1e-1, 1e-2, 1e-3] {
            let length = share * (1.0 + point.x_norm);
            let ceiling = point.merit + 0.05 * curvature * length * length - context.merit_noise();
            let trial = context.trial(length, &[(sign, direction)])?;
            if trial.is_some_and(|trial| trial.point.merit < ceiling) {
                return Ok(trial);
            }
        }
        Ok(None)
    }
}

/// Iterates from the residual in [`R`], of norm `start`, until its norm is `goal`.
fn inner_loop<V: Vector, E>(
    recurrence: &mut impl Recurrence,
    context: &mut Context<V, E>,
    steps: usize,
    (start, goal): (f64, f64),
) -> Flow<(), E> {
    let (mut residual, mut indefinite_steps) = (start, 0);
    for _ in 0..steps.min(context.space.dimension.saturating_mul(3)) {
        match recurrence.iterate(context, residual)? {
            Some(norm) if norm > goal && norm * context.epsilon().sqrt() < start => residual = norm,
            _ => break,
        }
        indefinite_steps += usize::from(recurrence.negative_curvature().is_some());
        if indefinite_steps > STEPS_PAST_NEGATIVE {
            break;
        }
    }
    Ok(())
}

/// Searches along a direction or its opposite, whichever is downhill.
fn descend<V: Vector, E>(
    context: &mut Context<V, E>,
    direction: Slot,
    first: f64,
) -> Flow<Found, E> {
    let slope = context.space.dot(F, direction);
    let line =
        if slope > 0.0 { Line::against(direction, -slope) } else { Line::along(direction, slope) };
    Ok(Wolfe::LOOSE.search(context, line, first)?.map(|found| found.trial))
}

impl Algorithm for Newton {
    type Config = NewtonConfig;

    fn new(config: NewtonConfig) -> Self {
        let window = if let InnerSolver::Gmres(window) = config.inner { window } else { 0 };
        Self {
            config,
            eta: config.forcing.min(FIRST_FORCING),
            last_length: None,
            gmres: Gmres::new(window),
        }
    }

    fn check(config: &NewtonConfig) -> Checked {
        if let InnerSolver::Gmres(window) = config.inner {
            settings::window(window)?;
        }
        settings::at_least_one("inner_steps", config.inner_steps)?;
        settings::fraction("forcing", config.forcing)
    }

    fn scope(config: &NewtonConfig) -> Scope {
        if let InnerSolver::Gmres(_) = config.inner { Scope::Everything } else { Scope::Objectives }
    }

    fn slots(config: &NewtonConfig) -> usize {
        match config.inner {
            InnerSolver::Cg => Cg::SLOTS,
            InnerSolver::PlanarCg => PlanarCg::SLOTS,
            InnerSolver::Gmres(window) => Gmres::slots(window),
        }
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        self.iterate(context)
    }

    fn confirm<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<bool, E> {
        let has_doubts = context.progress.iterations > 0 || self.config.doubt_start;
        if self.config.inner != InnerSolver::PlanarCg || !has_doubts {
            return Ok(true);
        }
        match self.escape(context) {
            Ok(Some(trial)) => {
                context.advance_to(&trial);
                Ok(false)
            }
            // The tolerance is met, whether or not the budget covers a last look.
            Ok(None) | Err(Halt::End(_)) => Ok(true),
            Err(failure) => Err(failure),
        }
    }
}
