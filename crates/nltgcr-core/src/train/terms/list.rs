//! The tensors that a user's closure has named: the arithmetic behind each adapter's `Terms`.

use std::ops::{Add, Mul};

use crate::base::error::InputError;
use crate::base::noise;
use crate::problem::reading::ResidualTensor;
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

    /// The entries.
    fn read(tensor: &T) -> Vec<f64>;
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

/// One tensor of a loss in terms.
#[derive(Debug)]
pub struct Named<T> {
    /// Its term.
    pub name: String,
    /// How it enters the loss.
    pub entering: Entering,
    /// Its entries, on one axis.
    pub tensor: T,
    /// The shape that the user gave it.
    pub shape: Vec<usize>,
}

/// Named tensors, which may share one forward pass.
#[derive(Debug)]
pub struct TermList<T>(pub Vec<Named<T>>);

impl<T: Add<Output = T> + Mul<f64, Output = T>> TermList<T> {
    /// The loss with a weight of 1 wherever none is given. It is `None` if there is no term.
    pub fn plain_sum<R: Residual<T>>(&self) -> Option<T> {
        let weighted = |Named { entering, tensor, .. }: &Named<T>| {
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
        for Named { name, entering, tensor, shape } in &self.0 {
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
            let weight = share * table.terms[place].weight();
            match (&mut table.probe, &mut table.reading) {
                (None, Some(reading)) if *entering != Entering::Scalar => {
                    let (entries, length) = (R::read(tensor), R::length(tensor) as f64);
                    let value = entries.iter().map(|entry| entry * entry).sum::<f64>() / length;
                    let read = ResidualTensor { term: place, shape: shape.clone(), entries };
                    let factors = reading.add(read, (weight / length).sqrt());
                    summands.extend(factors.map(|factors| R::weighted_sum(tensor, &factors)));
                    table.add(place, share * value);
                }
                (None, _) => {
                    let value = R::mean(tensor, *entering != Entering::Scalar);
                    summands.push(R::mean(&value, false) * weight);
                    values.push((place, value));
                }
                (Some((probed, seed)), _) if *probed == place => {
                    // On average, the gradient's squared norm is then the term's stiffness.
                    let size = (share / R::length(tensor) as f64).sqrt();
                    let signs = noise::uniform(*seed)
                        .take(R::length(tensor))
                        .map(|draw| size.copysign(draw));
                    summands.push(R::weighted_sum(tensor, &signs.collect::<Vec<_>>()));
                    *seed = noise::mix(*seed, 1);
                }
                (Some(_), _) => {}
            }
        }
        let Some(sum) = summands.into_iter().reduce(T::add) else { return Ok(None) };
        let part = differentiate(sum).map_err(|error| self.blame(error, table))?;
        values.into_iter().for_each(|(place, value)| table.add(place, share * R::read(&value)[0]));
        Ok(Some(Part { loss: part.loss * 0.0, ..part }))
    }

    /// A graph may lead to the points alone. That shows only where one term is differentiated by itself.
    fn blame(&self, error: InputError, table: &TermTable) -> InputError {
        let name = match (table.probe, &self.0[..]) {
            (Some((place, _)), _) => &table.terms[place].name,
            (None, [Named { name, .. }]) => name,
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
