//! How well the data determine a fitted model's parameters.
//!
//! With J the Jacobian, A the pseudo-inverse of J'J, and J_k and r_k the m_k rows of term k:
//!
//! ```text
//! covariance = A (sum of s_k² J_k'J_k) A,      s_k² = |r_k|² / (m_k - trace(A J_k'J_k))
//! ```
//!
//! For one term that is the usual s² A, with s² = |r|² / (m - n).

use std::fmt::{Display, Formatter};

use faer::Mat;

use super::differences::Differences;
use super::jacobian::Jacobian;
use super::step::{Evaluate, Point};
use crate::algebra::dense::{Eigen, dot};
use crate::base::error::InputError;
use crate::problem::flow::Flow;

/// The covariance of a fitted model's parameters, for independent noise with one variance in each
/// term. It is exact for a linear model, and otherwise holds while the errors are small.
///
/// Print it for a table. A parameter that the data cannot tell apart from others has no figures.
#[derive(Clone, Debug, PartialEq)]
pub struct Covariance {
    names: Vec<String>,
    values: Vec<f64>,
    is_determined: Vec<bool>,
    /// One row after another.
    matrix: Vec<f64>,
}

/// The eigenvalues and eigenvectors of J'J, with J's columns scaled to a length of 1.
pub(super) struct Spectrum {
    /// In ascending order.
    pub values: Vec<f64>,
    vectors: Mat<f64>,
    lengths: Vec<f64>,
}

impl Spectrum {
    pub fn of(jacobian: &Jacobian) -> Option<Self> {
        let lengths: Vec<f64> = jacobian
            .squared_lengths()
            .map(|own| if own > 0.0 { own.sqrt() } else { 1.0 })
            .collect();
        let (gram, mut eigen) = (jacobian.gram(), Eigen::default());
        let scaled = Mat::from_fn(lengths.len(), lengths.len(), |i, j| {
            gram[(i.max(j), i.min(j))] / lengths[i] / lengths[j]
        });
        let (values, vectors) = eigen.decompose(scaled.as_ref())?;
        Some(Self { values: values.to_vec(), vectors: vectors.to_owned(), lengths })
    }

    /// An eigenvector, in the parameters' own units.
    pub fn direction(&self, index: usize) -> Vec<f64> {
        self.vectors
            .col(index)
            .iter()
            .zip(&self.lengths)
            .map(|(entry, length)| entry / length)
            .collect()
    }
}

impl Covariance {
    /// By central differences. `terms` has the term of each residual.
    pub(super) fn by_differences<E>(
        names: Vec<String>,
        (point, epsilon): (&Point, f64),
        terms: &[usize],
        evaluate: Evaluate<E>,
    ) -> Flow<Self, E> {
        let (mut jacobian, mut differences) = (Jacobian::default(), Differences::default());
        jacobian.reshape([point.residuals.len(), point.x.len()], false)?;
        // The first pass only finds each parameter's scale.
        for is_central in [false, true] {
            differences.is_central = is_central;
            differences.fill(&mut jacobian, 0..point.x.len(), (point, epsilon), evaluate)?;
        }
        Ok(Self::of(names, &mut jacobian, (point, epsilon), terms)?)
    }

    pub(super) fn of(
        names: Vec<String>,
        jacobian: &mut Jacobian,
        (point, epsilon): (&Point, f64),
        terms: &[usize],
    ) -> Result<Self, InputError> {
        let is_finite = point.loss.is_finite() && jacobian.form_gram();
        let spectrum = is_finite.then(|| Spectrum::of(jacobian)).flatten();
        let spectrum =
            spectrum.ok_or(InputError::NonFinite { what: "a residual or its Jacobian" })?;

        // An eigenvalue below this may be only the error of the differences, or the rounding of J'J.
        let n = point.x.len();
        let floor = (30.0 * epsilon.powf(2.0 / 3.0)).powi(2).max(1e-13 * n as f64);
        let null = spectrum.values.partition_point(|&value| value <= floor);
        // Those errors also tilt the null vectors, by about the root of the floor over the next eigenvalue.
        let tilt = spectrum.values.get(null).map_or(0.0, |next| (floor / next).min(1e-4));
        let is_determined = (0..n)
            .map(|j| (0..null).map(|k| spectrum.vectors[(j, k)].powi(2)).sum::<f64>() <= tilt);

        // A = W W', so a row j of J has the leverage |W'j|², and adds s² (W W'j) (W W'j)'.
        let whitened = |k: usize| -> Vec<f64> {
            spectrum.direction(k).iter().map(|entry| entry / spectrum.values[k].sqrt()).collect()
        };
        let w: Vec<Vec<f64>> = (null..n).map(whitened).collect();
        let mut sums =
            vec![(0.0, 0.0, vec![0.0; n * n]); terms.iter().max().map_or(0, |last| last + 1)];
        for ((row, r), &term) in jacobian.rows().zip(&point.residuals).zip(terms) {
            let (squares, freedom, sum) = &mut sums[term];
            let mut influence = vec![0.0; n];
            (*squares, *freedom) = (*squares + r * r, *freedom + 1.0);
            for column in &w {
                let along = dot(column, row);
                *freedom -= along * along;
                influence.iter_mut().zip(column).for_each(|(own, w)| *own += along * w);
            }
            sum.iter_mut()
                .enumerate()
                .for_each(|(index, own)| *own += influence[index / n] * influence[index % n]);
        }
        let mut matrix = vec![0.0; n * n];
        for (term, (squares, freedom, sum)) in sums.into_iter().enumerate() {
            if freedom > 0.5 {
                matrix.iter_mut().zip(sum).for_each(|(own, sum)| *own += squares / freedom * sum);
            } else if terms.contains(&term) {
                let needs = "more residuals, in each term, than it takes to fit the parameters; the rest show the noise";
                return Err(InputError::unsuited("a covariance", needs));
            }
        }
        Ok(Self { names, values: point.x.clone(), is_determined: is_determined.collect(), matrix })
    }

    /// Each parameter's, in the order of all these lists: `x[0]` on slices, and its path in a model.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The parameters at which it was taken.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The covariance of two parameters, by their places, if the data determine both.
    pub fn between(&self, first: usize, second: usize) -> Option<f64> {
        let are_determined = *self.is_determined.get(first)? && *self.is_determined.get(second)?;
        are_determined.then(|| self.matrix[first * self.values.len() + second])
    }

    /// Each parameter's standard error, if the data determine it.
    pub fn standard_errors(&self) -> Vec<Option<f64>> {
        (0..self.values.len()).map(|place| self.between(place, place).map(f64::sqrt)).collect()
    }

    /// The names of those that can change, alone or together, with no change in the residuals.
    pub fn undetermined(&self) -> Vec<&str> {
        let pairs = self.names.iter().zip(&self.is_determined);
        pairs.filter(|(_, is_determined)| !**is_determined).map(|(name, _)| name.as_str()).collect()
    }
}

impl Display for Covariance {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        for (place, error) in self.standard_errors().into_iter().enumerate() {
            let separator = if place == 0 { "" } else { "\n" };
            write!(
                formatter,
                "{separator}{} = {:.6e}",
                self.names[place].escape_debug(),
                self.values[place]
            )?;
            match error {
                Some(error) => write!(formatter, " ± {error:.2e}")?,
                None => formatter.write_str(
                    ", but the data do not determine it: fix it, or one that it trades off against",
                )?,
            }
        }
        Ok(())
    }
}
