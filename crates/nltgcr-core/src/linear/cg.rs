use super::{R, Recurrence, S};
use crate::context::{Context, F_TRIAL, Flow, X_TRIAL};
use crate::settings::{Checked, data, settings};
use crate::vector::{Slot, Vector};

const P: Slot = S + 1;
const AP: Slot = F_TRIAL;

settings! {
    /// Conjugate gradients for a symmetric positive definite system.
    ///
    /// ```text
    /// z = M r,   p = z + (r.z / previous r.z) p,   a = r.z / p.Ap,   x += a p,   r -= a Ap
    /// ```
    ///
    /// M is the preconditioner, if there is one. Under [`Subspace::minimize`](crate::Subspace::minimize)
    /// this is Shariff's constrained method, his equations (6) to (11).
    ///
    /// - **Storage:** 7 vectors besides x. **Cost:** one product an iteration.
    /// - **Safeguards:** it ends with a breakdown where p.Ap vanishes, and then returns the
    ///   iterate with the least residual. For indefinite systems use
    ///   [`PlanarCgConfig`](crate::PlanarCgConfig).
    ///
    /// ```
    /// use nltgcr_core::{CgConfig, LinearSystem, Stop, solve};
    ///
    /// let double = |x: &[f64], out: &mut [f64]| out[0] = 2.0 * x[0];
    /// let mut x = vec![0.0];
    /// solve(CgConfig::new(), &mut LinearSystem::new(&vec![1.0], double), &mut x, Stop::new())?;
    /// assert_eq!(x, [0.5]);
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Hestenes and Stiefel (1952); Shariff (1995).
    CgConfig {}
}

data! {
    #[derive(Default)]
    pub(crate) struct Cg {
        /// r.z of the direction in `P`, or 0 if there is none.
        weight: f64,
        /// The norm of that direction, if it is still to be used.
        unused_norm: Option<f64>,
        /// Negative curvature counts as a breakdown, as a minimiser needs.
        convex: bool,
    }
}

impl Cg {
    /// The vectors of the recurrence alone.
    pub const SLOTS: usize = P + 1;

    pub fn convex() -> Self {
        Self { convex: true, ..Self::default() }
    }

    fn next_direction<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        residual: f64,
    ) -> Flow<f64, E> {
        let (z, weight) = match context.precondition(R, X_TRIAL)? {
            true => (X_TRIAL, context.space.dot(R, X_TRIAL)),
            false => (R, residual * residual),
        };
        let memory = (self.weight != 0.0).then_some((weight / self.weight, P));
        context.space.set(P, memory.into_iter().chain([(1.0, z)]));
        let norm = context.space.norm(P);
        if norm.is_finite() && weight.is_finite() {
            (self.weight, self.unused_norm) = (weight, Some(norm));
        }
        Ok(norm)
    }
}

impl Recurrence for Cg {
    type Config = CgConfig;
    const BEST: Option<Slot> = Some(Self::SLOTS);

    fn new(_: CgConfig) -> Self {
        Self::default()
    }

    fn check(_: &CgConfig) -> Checked {
        Ok(())
    }

    fn slots(_: &CgConfig) -> usize {
        Self::SLOTS + 1
    }

    fn reset(&mut self) {
        (self.weight, self.unused_norm) = (0.0, None);
    }

    fn iterate<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        residual: f64,
    ) -> Flow<Option<f64>, E> {
        let norm = match self.unused_norm {
            Some(norm) => norm,
            None => self.next_direction(context, residual)?,
        };
        if !norm.is_finite() {
            return Ok(None);
        }
        context.product(&[(1.0, P)], norm, AP)?;
        self.unused_norm = None;
        let [curvature, squared_image] = context.space.dots([(P, AP), (AP, AP)]);
        let pivot = if self.convex || context.convex { curvature } else { curvature.abs() };
        let step = self.weight / curvature;
        let is_sound = pivot > context.epsilon() * norm * squared_image.sqrt();
        if !(is_sound && context.space.precision.holds(step * norm)) {
            return Ok(None);
        }
        context.space.set(S, [(1.0, S), (step, P)]);
        context.space.set(R, [(1.0, R), (-step, AP)]);
        Ok(Some(context.space.norm(R)))
    }
}
