//! Products with the Jacobian, exact or by a Fréchet difference, and with the preconditioner.

use super::context::Context;
use super::evaluator::Purpose;
use super::flow::Flow;
use super::slots::{SPARE_X, X};
use super::traits::Kind;
use crate::vector::{Slot, Terms, Vector};

/// A direction of several terms, summed for an exact product.
const SUM: Slot = SPARE_X;

impl<V: Vector, E> Context<'_, V, E> {
    /// Whether products go through [`SPARE_X`]. It is known once one has been taken.
    pub fn takes_differences(&self) -> bool {
        self.progress.lacks_products
    }

    /// Writes the problem's own product at [`X`] to `out`, and says whether it has one.
    pub fn exact_product(&mut self, direction: Terms, out: Slot) -> Flow<bool, E> {
        if self.progress.lacks_products {
            return Ok(false);
        }
        self.check_budget()?;
        let (scale, source) = match *direction {
            [single] => single,
            _ => {
                self.space.set(SUM, direction.iter().copied());
                (1.0, SUM)
            }
        };
        let [x, along, product] = self.space.get_many([X, source, out]);
        let answer = self.problem.evaluate(x, Purpose::Product { direction: along, out: product });
        if let Ok(None) = answer {
            self.progress.lacks_products = true;
            return Ok(false);
        }
        self.progress.evaluations += 1;
        self.progress.products += 1;
        self.check_output(out, answer)?;
        if self.kind() == Kind::FixedPoint {
            self.space.set(out, [(scale, source), (-scale, out)]);
        } else if scale != 1.0 {
            self.space.set(out, [(scale, out)]);
        }
        Ok(true)
    }

    /// Writes the Jacobian at [`X`] times `direction`, whose length is about `norm`, to `out`.
    /// The result may be non-finite, which the caller's next inner product shows.
    ///
    /// Without an exact product it is the Fréchet difference J p = (f(x + e p) - f(x)) / e.
    pub fn product(&mut self, direction: Terms, norm: f64, out: Slot) -> Flow<(), E> {
        if self.exact_product(direction, out)? {
            return self.check_start_by_product(norm, out);
        }
        self.difference(direction, norm, out)
    }

    /// Writes the preconditioner times `residual` to `out`, and says whether there is one.
    pub fn precondition(&mut self, residual: Slot, out: Slot) -> Flow<bool, E> {
        if self.progress.unpreconditioned {
            return Ok(false);
        }
        let [source, target] = self.space.get_many([residual, out]);
        let answer = self.problem.evaluate(source, Purpose::Preconditioner(target));
        self.progress.unpreconditioned = self.check_output(out, answer)?.is_none();
        Ok(!self.progress.unpreconditioned)
    }
}
