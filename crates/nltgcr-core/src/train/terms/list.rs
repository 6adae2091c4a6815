//! The tensors that a user's closure has named: the arithmetic behind each adapter's `Terms`.

use std::ops::{Add, Mul};

use crate::base::error::InputError;
use crate::base::noise;
use crate::problem::terms::{TermTable, fault};
use crate::train::loss_sum::Part;

const NO_GRADIENT: &str = "has no gradient. Compute it from the model, inside the closure. A derivative \
    by the inputs that was taken with `backward` has none: carry it with `nltgcr-jet`, as in docs/equations.md";

/// What an adapter must do to its framework's tensors `T`, which have one axis.
pub trait Residual<T> {
    /// The number of entries.
    fn length(tensor: &T) -> usize;

    /// Whether it has a graph to differentiate.
    fn has_gradient(tensor: &T) -> bool;

    /// The mean of the entries, or of their squares.
    fn mean(tensor: &T, of_squares: bool) -> T;

    /// The sum of the entries times these.
    fn weighted_sum(tensor: &T, factors: &[f64]) -> T;

    /// The value of a mean.
    fn read(tensor: &T) -> f64;
}

/// How a tensor enters the loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entering {
    /// By its mean square, times this weight or one that the trainer chooses.
    Squared(Option<f64>),
    /// As it is.
    Scalar,
}

impl Entering {
    fn given_weight(self) -> Option<f64> {
        if let Self::Squared(weight) = self { weight } else { Some(1.0) }
    }
}

/// Named tensors, which may share one forward pass.
#[derive(Debug)]
pub struct TermList<T>(pub Vec<(String, Entering, T)>);

impl<T: Add<Output = T> + Mul<f64, Output = T>> TermList<T> {
    /// The loss with a weight of 1 wherever none is given. It is `None` if there is no term.
    pub fn plain_sum<R: Residual<T>>(&self) -> Option<T> {
        let weighted = |(_, entering, tensor): &(String, Entering, T)| {
            R::mean(tensor, *entering != Entering::Scalar) * entering.given_weight().unwrap_or(1.0)
        };
        self.0.iter().map(weighted).reduce(T::add)
    }

    /// Enters this `share` of each term in the table, and gives the gradient of what it adds. The
    /// table keeps the values, so the part's own loss is 0. A probe of another term gives nothing.
    pub fn part<R: Residual<T>>(
        self,
        share: f64,
        table: &mut TermTable,
        differentiate: impl FnOnce(T) -> Result<Part<T>, InputError>,
    ) -> Result<Option<Part<T>>, InputError> {
        if !(share.is_finite() && share > 0.0) {
            return Err(InputError::loss(format!(
                "has terms with a share of {share}; it must be above 0"
            )));
        }
        let (mut summands, mut values) = (Vec::new(), Vec::new());
        for (name, entering, tensor) in &self.0 {
            match (R::length(tensor), entering) {
                (0, _) => return Err(fault(name, "has no entries")),
                (2.., Entering::Scalar) => {
                    return Err(fault(name, "is a scalar with several entries"));
                }
                _ if !R::has_gradient(tensor) => return Err(fault(name, NO_GRADIENT)),
                _ => {}
            }
            let place =
                table.enter(name, entering.given_weight(), *entering == Entering::Scalar)?;
            match &mut table.probe {
                None => {
                    let value = R::mean(tensor, *entering != Entering::Scalar);
                    summands.push(R::mean(&value, false) * (share * table.terms[place].weight()));
                    values.push((place, value));
                }
                Some((probed, seed)) if *probed == place => {
                    // On average, the gradient's squared norm is then the term's stiffness.
                    let size = (share / R::length(tensor) as f64).sqrt();
                    let signs = noise::uniform(*seed)
                        .take(R::length(tensor))
                        .map(|draw| size.copysign(draw));
                    summands.push(R::weighted_sum(tensor, &signs.collect::<Vec<_>>()));
                    *seed = noise::mix(*seed, 1);
                }
                Some(_) => {}
            }
        }
        let Some(sum) = summands.into_iter().reduce(T::add) else { return Ok(None) };
        let part = differentiate(sum).map_err(|error| self.blame(error, table))?;
        values.into_iter().for_each(|(place, value)| table.add(place, share * R::read(&value)));
        Ok(Some(Part { loss: part.loss * 0.0, ..part }))
    }

    /// A graph may lead to the points alone. That shows only where one term is differentiated by itself.
    fn blame(&self, error: InputError, table: &TermTable) -> InputError {
        let name = match (table.probe, &self.0[..]) {
            (Some((place, _)), _) => &table.terms[place].name,
            (None, [(name, ..)]) => name,
            _ => return error,
        };
        match &error {
            InputError::Loss { problem } if problem.starts_with("depends on no") => {
                fault(name, NO_GRADIENT)
            }
            InputError::Loss { problem } => fault(name, problem),
            _ => error,
        }
    }
}
