//! Linear combinations that are named, and not computed.

use super::pass::Slot;

/// A linear combination of the workspace's vectors.
pub type Terms<'a> = &'a [(f64, Slot)];

/// The same terms, each times `factor`.
pub fn scaled(factor: f64, terms: Terms<'_>) -> impl Iterator<Item = (f64, Slot)> + Clone {
    terms.iter().map(move |&(coefficient, slot)| (factor * coefficient, slot))
}

/// A vector's inner product with the terms' sum, from its inner products with each of them.
pub fn weighted(terms: Terms, dots: &[f64]) -> f64 {
    terms.iter().zip(dots).map(|((weight, _), dot)| weight * dot).sum()
}
