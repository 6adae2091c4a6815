//! Which derivatives a jet must carry to give those that were asked for, and how each depends on the
//! lower ones. It is worked out once, and holds no tensor.
//!
//! For directions a, b and c, with subscripts for derivatives:
//!
//! ```text
//! f(z)_ab  = f' z_ab  + f'' z_a z_b
//! f(z)_abc = f' z_abc + f'' (z_a z_bc + z_b z_ac + z_c z_ab) + f''' z_a z_b z_c
//! (u v)_ab = u v_ab + v u_ab + u_a v_b + u_b v_a
//! ```
//!
//! The terms in f', u and v have one form for every derivative, and so for any sum of them. A plan
//! lists the others.

use crate::derivative::{Derivative, Direction};
use crate::error::JetError;

pub const HIGHEST_ORDER: usize = 3;

/// A number times a product of carried derivatives, which are given by their places in the plan.
#[derive(Debug, PartialEq)]
pub struct Product<const N: usize> {
    pub factor: f64,
    pub places: [usize; N],
}

#[derive(Debug, PartialEq)]
pub struct Carried {
    pub derivative: Derivative,
    /// In a function, f'' multiplies these. In a product, each counts in both of its orders.
    pub pairs: Vec<Product<2>>,
    /// In a function, f''' multiplies these.
    pub triples: Vec<Product<3>>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Plan {
    pub carried: Vec<Carried>,
    /// The places of those that the user asked for.
    pub asked: Vec<usize>,
    pub order: usize,
}

impl Plan {
    pub fn new(derivatives: impl IntoIterator<Item = Derivative>) -> Result<Self, JetError> {
        let mut plan = Self::default();
        for derivative in derivatives {
            let order = derivative.order();
            if order > HIGHEST_ORDER {
                return Err(JetError::Order { order, origin: "a jet", most: HIGHEST_ORDER });
            }
            let place = plan.carry(derivative);
            plan.asked.push(place);
            plan.order = plan.order.max(order);
        }
        Ok(plan)
    }

    /// Adds a derivative, and the lower ones that it needs, unless they are there. It returns its place.
    fn carry(&mut self, derivative: Derivative) -> usize {
        if let Some(place) = self.carried.iter().position(|own| own.derivative == derivative) {
            return place;
        }
        let (mut pairs, mut triples) = (Vec::new(), Vec::new());
        for (factor, directions) in &derivative.products {
            let mut place = |chosen: &[&Direction]| {
                self.carry(Derivative::along_each(chosen.iter().copied().cloned().collect()))
            };
            match &directions[..] {
                [a, b] => add(&mut pairs, *factor, [place(&[a]), place(&[b])]),
                [a, b, c] => {
                    for [one, rest @ ..] in [[a, b, c], [b, a, c], [c, a, b]] {
                        add(&mut pairs, *factor, [place(&[one]), place(&rest)]);
                    }
                    add(&mut triples, *factor, [place(&[a]), place(&[b]), place(&[c])]);
                }
                _ => unreachable!("`new` has checked the order"),
            }
        }
        self.carried.push(Carried { derivative, pairs, triples });
        self.carried.len() - 1
    }
}

/// Equal products share one multiplication.
fn add<const N: usize>(products: &mut Vec<Product<N>>, factor: f64, mut places: [usize; N]) {
    places.sort_unstable();
    match products.iter_mut().find(|product| product.places == places) {
        Some(product) => product.factor += factor,
        None => products.push(Product { factor, places }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::derivative::{d, laplacian};

    #[test]
    fn only_what_is_needed_is_carried() {
        let tensors = |asked: &[Derivative]| Plan::new(asked.to_vec()).unwrap().carried.len();
        assert_eq!(tensors(&[d(1) + 40.0 * d(0)]), 1);
        assert_eq!(tensors(&[d(0), d(1) - 0.1 * d(0) * d(0)]), 2);
        assert_eq!(tensors(&[laplacian(0..10)]), 11);
        assert_eq!(tensors(&[d(0) * d(1), d(1) * d(0)]), 3);
        assert_eq!(tensors(&[d(0) * d(0) * d(0)]), 3);
    }
}
