//! Derivatives by the inputs, written as polynomials in `d`.

use std::collections::BTreeMap;
use std::ops::{Add, Mul, Neg, Sub};

/// Each input's share of a direction. Those that are not listed have none.
pub(crate) type Direction = BTreeMap<usize, f64>;

/// A derivative by the inputs, or a sum of them with constant factors. A product takes one
/// derivative after another.
///
/// ```
/// use nltgcr_jet::{d, laplacian};
///
/// const X: usize = 0;
/// const T: usize = 1;
/// let along_a_direction = d(T) + 40.0 * d(X);
/// let mixed = d(X) * d(T);
/// let heat = d(T) - 0.1 * laplacian([X]);
/// let third = d(X) * d(X) * d(X);
/// ```
///
/// A sum is carried as one tensor, so asking for `heat` costs less than asking for its two parts.
/// A product also costs a tensor for each of its lower derivatives.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Derivative {
    /// The part of first order. A sum of slopes is the slope along one direction.
    pub(crate) slope: Direction,
    /// The rest: each a factor, and two or more directions.
    pub(crate) products: Vec<(f64, Vec<Direction>)>,
}

/// The slope along the input in this column of the points.
pub fn d(input: usize) -> Derivative {
    Derivative::along(Direction::from([(input, 1.0)]))
}

/// The sum of the second derivatives along these inputs.
pub fn laplacian(inputs: impl IntoIterator<Item = usize>) -> Derivative {
    inputs.into_iter().fold(Derivative::default(), |sum, input| sum + d(input) * d(input))
}

impl Derivative {
    fn along(slope: Direction) -> Self {
        Self { slope, products: Vec::new() }
    }

    /// Along each of these directions in turn.
    pub(crate) fn along_each(mut directions: Vec<Direction>) -> Self {
        if directions.len() == 1 {
            return Self::along(directions.remove(0));
        }
        // Derivatives commute, so one order stands for all.
        directions.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        Self { slope: Direction::new(), products: vec![(1.0, directions)] }
    }

    fn summands(&self) -> impl Iterator<Item = (f64, Vec<Direction>)> {
        // With the factor taken out, `0.1 * d(X) * d(X)` shares its slope with `d(X)`.
        let slope = match self.slope.first_key_value() {
            None => None,
            Some((&input, &share)) if self.slope.len() == 1 => Some((share, vec![d(input).slope])),
            Some(_) => Some((1.0, vec![self.slope.clone()])),
        };
        slope.into_iter().chain(self.products.iter().cloned())
    }

    pub(crate) fn order(&self) -> usize {
        self.summands().map(|(_, directions)| directions.len()).max().unwrap_or(0)
    }

    /// The last column of the points that it differentiates by.
    pub(crate) fn last_input(&self) -> Option<usize> {
        let directions = self.summands().flat_map(|(_, directions)| directions);
        directions.flat_map(Direction::into_keys).max()
    }
}

impl Add for Derivative {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        for (input, share) in other.slope {
            *self.slope.entry(input).or_default() += share;
        }
        self.products.extend(other.products);
        self
    }
}

impl Mul for Derivative {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let mut sum = Self::default();
        for (own_factor, own) in self.summands() {
            for (factor, directions) in other.summands() {
                sum =
                    sum + Self::along_each([&own[..], &directions].concat()) * own_factor * factor;
            }
        }
        sum
    }
}

impl Mul<f64> for Derivative {
    type Output = Self;

    fn mul(mut self, factor: f64) -> Self {
        self.slope.values_mut().for_each(|share| *share *= factor);
        self.products.iter_mut().for_each(|(own, _)| *own *= factor);
        self
    }
}

impl Mul<Derivative> for f64 {
    type Output = Derivative;

    fn mul(self, derivative: Derivative) -> Derivative {
        derivative * self
    }
}

impl Neg for Derivative {
    type Output = Self;

    fn neg(self) -> Self {
        self * -1.0
    }
}

impl Sub for Derivative {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}
