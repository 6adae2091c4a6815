//! The one way in which the core calls a problem or a model.
//!
//! Both of its methods are required, so a wrapper cannot leave anything out. A user's [`Problem`] or
//! [`Batch`] is converted once, where it enters.

use super::terms::TermTable;
use super::traits::{Batch, Kind, Problem};
use crate::base::error::Error;
use crate::vector::Vector;

/// What an evaluation at x is for, and where its result goes.
#[non_exhaustive]
pub enum Purpose<'a, V> {
    /// The objective alone.
    Value,
    /// The objective and its gradient, or a residual: see [`Problem::evaluate`].
    Gradient(&'a mut V),
    /// See [`Problem::product`].
    Product {
        /// What the Hessian or Jacobian multiplies.
        direction: &'a V,
        /// The product.
        out: &'a mut V,
    },
    /// See [`Problem::precondition`]. x is the residual.
    Preconditioner(&'a mut V),
    /// See [`Batch::inner_step`].
    InnerStep {
        /// The inner optimizer's rate.
        rate: f64,
        /// The gradient at x.
        gradient: &'a V,
        /// The new weights.
        next: &'a mut V,
    },
}

impl<V> Purpose<'_, V> {
    /// The same, for a wrapper that looks at the result afterwards.
    pub(crate) fn reborrow(&mut self) -> Purpose<'_, V> {
        match self {
            Self::Value => Purpose::Value,
            Self::Gradient(out) => Purpose::Gradient(out),
            Self::Product { direction, out } => Purpose::Product { direction, out },
            Self::Preconditioner(out) => Purpose::Preconditioner(out),
            Self::InnerStep { rate, gradient, next } => {
                Purpose::InnerStep { rate: *rate, gradient, next }
            }
        }
    }

    /// The result, if it is a gradient or is linear in one.
    pub(crate) fn derivative(&mut self) -> Option<&mut V> {
        match self {
            Self::Gradient(out) | Self::Product { out, .. } | Self::Preconditioner(out) => {
                Some(out)
            }
            Self::Value | Self::InnerStep { .. } => None,
        }
    }
}

/// The objective, or any number where the purpose has none. `None` declines the purpose, which is
/// allowed for all but the value and the gradient.
pub type Answer<E> = Result<Option<f64>, Error<E>>;

/// What an [`Evaluator`] says of itself.
#[non_exhaustive]
pub struct Facts<'a> {
    /// See [`Problem::kind`].
    pub kind: Kind,
    /// See [`Batch::samples`].
    pub samples: usize,
    /// See [`Batch::used`].
    pub used: &'a mut [bool],
    /// See [`Batch::keeps_gradient`].
    pub keeps_gradient: bool,
    /// See [`Batch::has_product`].
    pub has_product: bool,
    /// In a framework that steps and clips each parameter by itself, as burn does: a rate for each,
    /// or an empty list if all have the step's.
    pub rates: Option<&'a [f64]>,
    /// Where it keeps its loss's terms, if a loss can have any.
    pub terms: Option<&'a mut TermTable>,
}

impl Facts<'_> {
    /// Those of a plain function of this kind.
    pub fn new(kind: Kind) -> Self {
        let (keeps_gradient, has_product) = (false, false);
        Self {
            kind,
            samples: 1,
            used: &mut [],
            keeps_gradient,
            has_product,
            rates: None,
            terms: None,
        }
    }
}

/// A function of vectors `V`. `E` is the error of the user's closure.
pub trait Evaluator<V, E> {
    /// Evaluates at `x`.
    fn evaluate(&mut self, x: &V, purpose: Purpose<V>) -> Answer<E>;

    /// What it is, and what its last evaluation has shown.
    fn facts(&mut self) -> Facts<'_>;
}

pub struct OfProblem<'a, P: ?Sized>(pub &'a mut P);

impl<V: Vector, P: Problem<V> + ?Sized> Evaluator<V, P::Error> for OfProblem<'_, P> {
    fn evaluate(&mut self, x: &V, purpose: Purpose<V>) -> Answer<P::Error> {
        match purpose {
            Purpose::Value => self.evaluate(x, Purpose::Gradient(&mut x.zeros())),
            Purpose::Gradient(out) => self.0.evaluate(x, out).map(Some).map_err(Error::Closure),
            Purpose::Product { direction, out } => answer(self.0.product(x, direction, out)),
            Purpose::Preconditioner(out) => answer(self.0.precondition(x, out)),
            Purpose::InnerStep { .. } => Ok(None),
        }
    }

    fn facts(&mut self) -> Facts<'_> {
        Facts::new(self.0.kind())
    }
}

pub struct OfBatch<'a, B: ?Sized>(pub &'a mut B);

impl<V: Vector, B: Batch<V> + ?Sized> Evaluator<V, B::Error> for OfBatch<'_, B> {
    fn evaluate(&mut self, x: &V, purpose: Purpose<V>) -> Answer<B::Error> {
        match purpose {
            Purpose::InnerStep { rate, gradient, next } => {
                answer(self.0.inner_step(rate, x, gradient, next))
            }
            other => OfProblem(self.0).evaluate(x, other),
        }
    }

    fn facts(&mut self) -> Facts<'_> {
        Facts {
            terms: None,
            kind: self.0.kind(),
            samples: self.0.samples(),
            keeps_gradient: self.0.keeps_gradient(),
            has_product: self.0.has_product(),
            used: self.0.used(),
            rates: None,
        }
    }
}

fn answer<E>(result: Option<Result<(), E>>) -> Answer<E> {
    result.map(|result| result.map(|()| 0.0)).transpose().map_err(Error::Closure)
}
