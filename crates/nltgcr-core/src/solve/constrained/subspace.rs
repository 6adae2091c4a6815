//! Minimising over a flat set, by projecting every point and gradient (Shariff, section 2).

use crate::base::error::{Error, InputError};
use crate::problem::evaluator::{Answer, Evaluator, Facts, OfProblem, Purpose};
use crate::problem::traits::{Kind, Problem};
use crate::solve::method::Method;
use crate::solve::report::Report;
use crate::solve::solver::run_in_place;
use crate::solve::solver_state::Goal;
use crate::solve::stop::Stop;
use crate::vector::{Slot, Vector, Workspace};

/// A flat set of feasible points, known by the orthogonal projector H onto its directions.
///
/// [`Equalities`](crate::Equalities) builds one from the constraints. [`Projector`] takes your own H.
pub trait Subspace<V: Vector>: Sized {
    /// Replaces `direction` by H times it.
    fn project(&mut self, direction: &mut V);

    /// Moves `x` to the nearest feasible point.
    fn make_feasible(&mut self, x: &mut V) -> Result<(), InputError>;

    /// Minimises over the feasible points, starting from the one nearest to `x`.
    ///
    /// With [`CgConfig`](crate::CgConfig) and a [`LinearSystem`](crate::LinearSystem) Gx = w, this
    /// is Shariff's method for the quadratic x'Gx / 2 - w'x. It ends in at most n - m iterations
    /// in exact arithmetic. With [`BealePowellConfig`](crate::BealePowellConfig), or any other
    /// minimiser, the problem may be any objective.
    ///
    /// The report's residual is the projected gradient. Every point is projected afresh before
    /// it is evaluated or returned, so rounding cannot make the iterates drift off the
    /// constraints. That takes three vectors besides the method's.
    fn minimize<P: Problem<V>>(
        &mut self,
        method: impl Into<Method>,
        problem: &mut P,
        x: &mut V,
        stop: Stop,
    ) -> Result<Report, Error<P::Error>> {
        let method = method.into();
        method.check()?;
        stop.check()?;
        let mut space = Workspace::new(x, 3, GUEST);
        space.get_mut(ANCHOR).copy_from(x);
        self.make_feasible(space.get_mut(ANCHOR))?;
        let mut restricted = Restricted { subspace: self, problem, space, scale: 0.0 };

        // The solver moves a copy, so that `x` stays as it was if nothing can be evaluated.
        let mut moving = x.zeros();
        moving.copy_from(restricted.space.get(ANCHOR));
        let result = run_in_place(method, Goal::Minimize, &mut restricted, &mut moving, stop);
        if !matches!(result, Err(Error::Input(_)))
            && !result.as_ref().is_ok_and(|report| report.residual.is_nan())
        {
            restricted.place(&moving);
            x.copy_from(restricted.space.get(POINT));
        }
        result
    }
}

/// Your own orthogonal projector: a closure that replaces a direction d by Hd.
///
/// The feasible points are those that differ from the start by a projected direction, so the
/// start must satisfy the constraints.
///
/// ```
/// use nltgcr_core::{CgConfig, LinearSystem, Projector, Stop, Subspace};
///
/// // Keep the sum of the entries, and minimise x.x / 2.
/// let mut same_sum = Projector(|d: &mut [f64]| {
///     let mean = d.iter().sum::<f64>() / d.len() as f64;
///     d.iter_mut().for_each(|entry| *entry -= mean);
/// });
/// let mut quadratic = LinearSystem::new(&vec![0.0; 2], |x: &[f64], out: &mut [f64]| out.copy_from_slice(x));
/// let mut x = vec![1.0, 0.0];
/// same_sum.minimize(CgConfig::new(), &mut quadratic, &mut x, Stop::new())?;
/// assert!(x.iter().all(|entry| (entry - 0.5).abs() < 1e-15));
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Projector<F>(pub F);

impl<V: Vector, F: FnMut(&mut V::View)> Subspace<V> for Projector<F> {
    fn project(&mut self, direction: &mut V) {
        (self.0)(direction.view_mut());
    }

    fn make_feasible(&mut self, _: &mut V) -> Result<(), InputError> {
        Ok(())
    }
}

/// A feasible point.
const ANCHOR: Slot = 0;
const POINT: Slot = 1;
const GUEST: Slot = 2;

/// The problem composed with the projection onto the feasible points.
struct Restricted<'a, V, S, P> {
    subspace: &'a mut S,
    problem: &'a mut P,
    space: Workspace<V>,
    /// The norm of the first gradient before its projection.
    scale: f64,
}

impl<V: Vector, S: Subspace<V>, P> Restricted<'_, V, S, P> {
    /// Writes anchor + H (x - anchor) to [`POINT`].
    fn place(&mut self, x: &V) {
        self.space.get_mut(POINT).copy_from(x);
        self.space.set(POINT, [(1.0, POINT), (-1.0, ANCHOR)]);
        self.subspace.project(self.space.get_mut(POINT));
        self.space.set(POINT, [(1.0, POINT), (1.0, ANCHOR)]);
        self.space.flush();
    }
}

impl<V: Vector, S: Subspace<V>, P: Problem<V>> Evaluator<V, P::Error> for Restricted<'_, V, S, P> {
    fn evaluate(&mut self, x: &V, mut purpose: Purpose<V>) -> Answer<P::Error> {
        let is_point = matches!(purpose, Purpose::Value | Purpose::Gradient(_));
        if is_point {
            self.place(x);
        }
        let at = if is_point { self.space.get(POINT) } else { x };
        let value = OfProblem(self.problem).evaluate(at, purpose.reborrow())?;
        // A vector of the wrong size is left for the solver to report.
        let fits = |out: &&mut V| self.space.check_fits("the residual", out).is_ok();
        if let Some(out) = value.and(purpose.derivative()).filter(fits) {
            if is_point && self.scale == 0.0 {
                self.space.exchange(GUEST, out);
                self.scale = self.space.norm(GUEST);
                self.space.exchange(GUEST, out);
            }
            self.subspace.project(out);
        }
        Ok(value)
    }

    fn facts(&mut self) -> Facts<'_> {
        Facts::new(match self.problem.kind() {
            // The projected gradient is only as accurate as the whole one.
            Kind::Linear { scale } => Kind::Linear { scale: scale.max(self.scale) },
            kind => kind,
        })
    }
}
