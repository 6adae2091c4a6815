use std::convert::Infallible;

use super::traits::{Batch, Kind, Problem};
use crate::vector::Vector;

type Map<'a, S, R> = Box<dyn FnMut(&S, &mut S) -> R + 'a>;
type Product<'a, S, E> = Box<dyn FnMut(&S, &S, &mut S) -> Result<(), E> + 'a>;
type InnerStep<'a, S> = Box<dyn FnMut(f64, &S, &S, &mut S) + 'a>;

/// A problem made of closures. `S` is what they see, such as `[f64]`, and `E` is their error.
///
/// ```
/// use nltgcr_core::{Function, NlTgcrFullConfig, Stop, solve};
///
/// let mut problem = Function::fixed_point(|x: &[f64], g| g[0] = x[0].cos());
/// let mut x = vec![1.0];
/// solve(NlTgcrFullConfig::new(), &mut problem, &mut x, Stop::new())?;
/// assert!((x[0] - 0.739085).abs() < 1e-6);
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
///
/// - A Fréchet probe is sized by the variables that it moves. It is lengthened if its difference is lost in
///   rounding, and shortened if that is far from linear. Past 1,000 variables only the first probes are
///   checked, so give very unlike variables the same units, or supply `with_product`.
/// - Where nlTGCR stagnates on equations, it runs a cycle of GMRES in its own vectors. A larger `window`
///   makes that cycle longer.
/// - On a fixed point, plain iteration x = g(x) takes over whenever the method is slower or fails, and its
///   residual may rise for a while. Turning a method's safeguard off turns this off too.
pub struct Function<'a, S: ?Sized, E = Infallible> {
    kind: Kind,
    evaluate: Map<'a, S, Result<f64, E>>,
    product: Option<Product<'a, S, E>>,
    preconditioner: Option<Map<'a, S, Result<(), E>>>,
    inner_step: Option<InnerStep<'a, S>>,
    samples: usize,
}

impl<'a, S: ?Sized + 'a> Function<'a, S> {
    /// `objective(x, gradient)` writes the gradient and returns the value.
    pub fn objective(mut objective: impl FnMut(&S, &mut S) -> f64 + 'a) -> Self {
        Self::try_objective(move |x, gradient| Ok(objective(x, gradient)))
    }

    /// `equations(x, f)` writes f(x), whose root is sought.
    pub fn equations(equations: impl FnMut(&S, &mut S) + 'a) -> Self {
        Self::try_equations(infallible(equations))
    }

    /// `map(x, g)` writes g(x), whose fixed point is sought.
    pub fn fixed_point(map: impl FnMut(&S, &mut S) + 'a) -> Self {
        Self::try_fixed_point(infallible(map))
    }
}

impl<'a, S: ?Sized + 'a, E: 'a> Function<'a, S, E> {
    fn new(kind: Kind, evaluate: Map<'a, S, Result<f64, E>>) -> Self {
        Self { kind, evaluate, product: None, preconditioner: None, inner_step: None, samples: 1 }
    }

    /// [`objective`](Self::objective) for a closure that can fail.
    pub fn try_objective(objective: impl FnMut(&S, &mut S) -> Result<f64, E> + 'a) -> Self {
        Self::new(Kind::Objective, Box::new(objective))
    }

    /// [`equations`](Self::equations) for a closure that can fail.
    pub fn try_equations(mut equations: impl FnMut(&S, &mut S) -> Result<(), E> + 'a) -> Self {
        Self::new(Kind::Equations, Box::new(move |x, f| equations(x, f).map(|()| 0.0)))
    }

    /// [`fixed_point`](Self::fixed_point) for a closure that can fail.
    pub fn try_fixed_point(map: impl FnMut(&S, &mut S) -> Result<(), E> + 'a) -> Self {
        Self { kind: Kind::FixedPoint, ..Self::try_equations(map) }
    }

    /// `product(x, p, out)` writes the exact Hessian or Jacobian product, in place of a Fréchet
    /// difference. For a fixed point it is the Jacobian of g.
    #[must_use]
    pub fn with_product(self, mut product: impl FnMut(&S, &S, &mut S) + 'a) -> Self {
        self.with_try_product(move |x, direction, out| {
            product(x, direction, out);
            Ok(())
        })
    }

    /// [`with_product`](Self::with_product) for a closure that can fail.
    #[must_use]
    pub fn with_try_product(
        mut self,
        product: impl FnMut(&S, &S, &mut S) -> Result<(), E> + 'a,
    ) -> Self {
        self.product = Some(Box::new(product));
        self
    }

    /// `preconditioner(r, out)` writes an approximation of the inverse Jacobian times r. See
    /// [`Problem::precondition`] for the methods that use it.
    #[must_use]
    pub fn with_preconditioner(mut self, preconditioner: impl FnMut(&S, &mut S) + 'a) -> Self {
        self.preconditioner = Some(Box::new(infallible(preconditioner)));
        self
    }

    /// `step(rate, x, gradient, next)` is the optimizer that
    /// [`NestedConfig`](crate::NestedConfig) wraps. It writes the new weights to `next`.
    #[must_use]
    pub fn with_inner_step(mut self, step: impl FnMut(f64, &S, &S, &mut S) + 'a) -> Self {
        self.inner_step = Some(Box::new(step));
        self
    }

    /// How many samples the objective averages, which weights it in data-parallel training.
    #[must_use]
    pub fn with_samples(mut self, samples: usize) -> Self {
        self.samples = samples;
        self
    }
}

pub(super) fn infallible<S: ?Sized, E>(
    mut map: impl FnMut(&S, &mut S),
) -> impl FnMut(&S, &mut S) -> Result<(), E> {
    move |x, out| {
        map(x, out);
        Ok(())
    }
}

impl<V: Vector, E> Problem<V> for Function<'_, V::View, E> {
    type Error = E;

    fn kind(&self) -> Kind {
        self.kind
    }

    fn evaluate(&mut self, x: &V, out: &mut V) -> Result<f64, E> {
        (self.evaluate)(x.view(), out.view_mut())
    }

    fn product(&mut self, x: &V, direction: &V, out: &mut V) -> Option<Result<(), E>> {
        Some(self.product.as_mut()?(x.view(), direction.view(), out.view_mut()))
    }

    fn precondition(&mut self, residual: &V, out: &mut V) -> Option<Result<(), E>> {
        Some(self.preconditioner.as_mut()?(residual.view(), out.view_mut()))
    }
}

impl<V: Vector, E> Batch<V> for Function<'_, V::View, E> {
    fn inner_step(
        &mut self,
        rate: f64,
        x: &V,
        gradient: &V,
        next: &mut V,
    ) -> Option<Result<(), E>> {
        self.inner_step.as_mut()?(rate, x.view(), gradient.view(), next.view_mut());
        Some(Ok(()))
    }

    fn keeps_gradient(&self) -> bool {
        true
    }

    fn has_product(&self) -> bool {
        self.product.is_some()
    }

    fn samples(&self) -> usize {
        self.samples
    }
}
