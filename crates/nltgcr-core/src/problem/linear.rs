use std::convert::Infallible;

use super::function::{Function, infallible};
use super::traits::{Kind, Problem};
use crate::vector::{Slot, Vector, Workspace};

const RIGHT_SIDE: Slot = 0;
const GUEST: Slot = 1;

/// The system Ax = b, given by a closure that multiplies by A.
///
/// For a symmetric A it is also the quadratic x'Ax / 2 - b'x, whose gradient is Ax - b.
///
/// ```
/// use nltgcr_core::{LinearSystem, Stop, TgcrConfig, solve};
///
/// let b = vec![3.0, 2.0];
/// let mut system = LinearSystem::new(&b, |x: &[f64], out: &mut [f64]| {
///     out[0] = 2.0 * x[0] + x[1];
///     out[1] = 2.0 * x[1];
/// });
/// let mut x = vec![0.0; 2];
/// assert!(solve(TgcrConfig::new(), &mut system, &mut x, Stop::new())?.converged());
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
pub struct LinearSystem<'a, V: Vector, E = Infallible> {
    operator: Function<'a, V::View, E>,
    workspace: Workspace<V>,
    scale: f64,
}

impl<'a, V: Vector<View: 'a>> LinearSystem<'a, V> {
    /// `multiply(x, out)` writes Ax. The system keeps a copy of `b`.
    pub fn new(b: &V, multiply: impl FnMut(&V::View, &mut V::View) + 'a) -> Self {
        Self::try_new(b, infallible(multiply))
    }
}

impl<'a, V: Vector<View: 'a>, E: 'a> LinearSystem<'a, V, E> {
    /// [`new`](Self::new) for a closure that can fail.
    pub fn try_new(
        b: &V,
        multiply: impl FnMut(&V::View, &mut V::View) -> Result<(), E> + 'a,
    ) -> Self {
        let mut workspace = Workspace::new(b, 2, GUEST);
        workspace.get_mut(RIGHT_SIDE).copy_from(b);
        let squared = workspace.dot(RIGHT_SIDE, RIGHT_SIDE);
        let scale = workspace.root(RIGHT_SIDE, squared);
        Self { operator: Function::try_equations(multiply), workspace, scale }
    }

    /// `preconditioner(r, out)` writes an approximation of the inverse of A times r.
    #[must_use]
    pub fn with_preconditioner(
        mut self,
        preconditioner: impl FnMut(&V::View, &mut V::View) + 'a,
    ) -> Self {
        self.operator = self.operator.with_preconditioner(preconditioner);
        self
    }
}

impl<V: Vector, E> Problem<V> for LinearSystem<'_, V, E> {
    type Error = E;

    fn kind(&self) -> Kind {
        Kind::Linear { scale: self.scale }
    }

    fn evaluate(&mut self, x: &V, out: &mut V) -> Result<f64, E> {
        if self.workspace.check_fits("x", x).is_err() {
            // The solver then reports the two sizes, and the closure never sees the wrong one.
            *out = self.workspace.get(RIGHT_SIDE).zeros();
            return Ok(0.0);
        }
        self.operator.evaluate(x, out)?;
        self.workspace.exchange(GUEST, out);
        self.workspace.set(GUEST, [(1.0, GUEST), (-1.0, RIGHT_SIDE)]);
        self.workspace.exchange(GUEST, out);
        Ok(0.0)
    }

    fn product(&mut self, _: &V, direction: &V, out: &mut V) -> Option<Result<(), E>> {
        Some(self.operator.evaluate(direction, out).map(drop))
    }

    fn precondition(&mut self, residual: &V, out: &mut V) -> Option<Result<(), E>> {
        self.operator.precondition(residual, out)
    }
}
