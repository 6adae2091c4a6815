//! What a solver or a trainer calls.

/// What [`Problem::evaluate`] computes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// It returns a value, and writes its gradient.
    Objective,
    /// It writes f(x), whose root is sought.
    Equations,
    /// It writes g(x), whose fixed point is sought.
    FixedPoint,
    /// It writes Ax - b.
    Linear {
        /// What the tolerance is relative to: the norm of b. If it is 0, the answer is x = 0.
        scale: f64,
    },
}

/// A function that a solver can evaluate. Most users build a [`Function`](crate::Function) and never implement it.
pub trait Problem<V> {
    /// Comes back from the solver as [`Error::Closure`](crate::Error::Closure).
    type Error;

    /// What [`evaluate`](Self::evaluate) computes.
    fn kind(&self) -> Kind;

    /// Writes every entry of `out`, and returns the objective. Other kinds may return anything.
    fn evaluate(&mut self, x: &V, out: &mut V) -> Result<f64, Self::Error>;

    /// Writes the derivative of `evaluate`'s vector at `x` along `direction`: a Hessian or
    /// Jacobian product. With `None`, the solver takes a Fréchet difference.
    fn product(&mut self, _x: &V, _direction: &V, _out: &mut V) -> Option<Result<(), Self::Error>> {
        None
    }

    /// Writes an approximation of the inverse Jacobian times `residual`. nlTGCR, TGCR, CG and
    /// Newton-CG use it.
    fn precondition(&mut self, _residual: &V, _out: &mut V) -> Option<Result<(), Self::Error>> {
        None
    }
}

/// A model's loss on one batch, as a function of its weights.
pub trait Batch<V>: Problem<V> {
    /// Writes to `next` what the wrapped optimizer makes of `x` and its gradient. It is called at
    /// most once a step, after the last evaluation. `None` means that there is no such optimizer.
    fn inner_step(
        &mut self,
        _rate: f64,
        _x: &V,
        _gradient: &V,
        _next: &mut V,
    ) -> Option<Result<(), Self::Error>> {
        None
    }

    /// Whether [`inner_step`](Self::inner_step) is sure to leave the gradient's memory as it was,
    /// which saves a copy. A framework's optimizer may clip or clear it in place.
    fn keeps_gradient(&self) -> bool {
        false
    }

    /// Whether [`Problem::product`] gives exact products.
    fn has_product(&self) -> bool {
        false
    }

    /// How many samples the last evaluation averaged.
    fn samples(&self) -> usize {
        1
    }

    /// For each parameter, whether it has had a gradient in this step. In a distributed run the
    /// trainer makes the flags agree on all ranks.
    fn used(&mut self) -> &mut [bool] {
        &mut []
    }
}
