//! A loss in parts: the arithmetic behind each adapter's `Accumulator`.

use std::ops::{Add, Mul};

use crate::base::error::InputError;

/// How a part enters the whole loss.
#[derive(Clone, Copy, Debug)]
pub enum Share {
    /// It is a mean over so many samples, and is averaged with the other such parts.
    Samples(usize),
    /// It is multiplied by this, and added.
    Weight(f64),
}

/// A loss and its gradient, in a framework's tensors. A parameter that the loss does not depend on
/// has no gradient.
#[derive(Debug)]
pub struct Part<T> {
    /// The loss, with one entry.
    pub loss: T,
    /// An entry for each parameter.
    pub gradients: Vec<Option<T>>,
}

impl<T: Add<Output = T> + Mul<f64, Output = T>> Part<T> {
    /// `sum + weight * self`.
    fn added_to(self, sum: Option<Self>, weight: f64) -> Self {
        let scaled = |term: T| if weight == 1.0 { term } else { term * weight };
        let (loss, gradients) =
            (scaled(self.loss), self.gradients.into_iter().map(|own| own.map(scaled)));
        let Some(sum) = sum else { return Self { loss, gradients: gradients.collect() } };
        let pairs = sum.gradients.into_iter().zip(gradients);
        let gradients = pairs.map(|(sum, term)| sum.into_iter().chain(term).reduce(T::add));
        Self { loss: sum.loss + loss, gradients: gradients.collect() }
    }
}

/// The parts that one call of a closure has added so far.
#[derive(Debug)]
pub struct LossSum<T> {
    /// Weighted by samples over the first part's, so that a lone part needs no scaling.
    averaged: Option<Part<T>>,
    first_samples: usize,
    samples: usize,
    weighted: Option<Part<T>>,
    error: Option<InputError>,
}

impl<T> Default for LossSum<T> {
    fn default() -> Self {
        Self { averaged: None, first_samples: 0, samples: 0, weighted: None, error: None }
    }
}

impl<T: Add<Output = T> + Mul<f64, Output = T>> LossSum<T> {
    /// Adds the part that `differentiate` gives, unless it has no samples. An error waits for
    /// [`finish`](Self::finish).
    pub fn add(
        &mut self,
        share: Share,
        differentiate: impl FnOnce() -> Result<Part<T>, InputError>,
    ) {
        let part = match share {
            Share::Samples(0) => return,
            Share::Weight(weight) if !weight.is_finite() => {
                Err(InputError::loss(format!("has a part with a weight of {weight}")))
            }
            _ => differentiate(),
        };
        match (part, share) {
            (Err(error), _) => self.error = Some(error),
            (Ok(part), Share::Weight(weight)) => {
                self.weighted = Some(part.added_to(self.weighted.take(), weight));
            }
            (Ok(part), Share::Samples(samples)) => {
                if self.samples == 0 {
                    self.first_samples = samples;
                }
                let weight = samples as f64 / self.first_samples as f64;
                self.averaged = Some(part.added_to(self.averaged.take(), weight));
                self.samples += samples;
            }
        }
    }

    /// Adds what [`TermList::part`](crate::adapter::TermList::part) has given.
    pub fn add_terms(&mut self, part: Result<Option<Part<T>>, InputError>) {
        if let Some(part) = part.transpose() {
            self.add(Share::Weight(1.0), || part);
        }
    }

    /// This process's weight in a data-parallel mean. Weighted parts alone count as one sample.
    pub fn samples(&self) -> usize {
        self.samples.max(self.weighted.is_some().into())
    }

    /// The whole loss, through `read`, and its gradient. It marks the parameters that have one as
    /// `used`. Only one rank among several `may_be_empty`.
    pub fn finish(
        self,
        used: &mut [bool],
        may_be_empty: bool,
        read: impl Fn(&T) -> Result<f64, InputError>,
    ) -> Result<(f64, Vec<Option<T>>), InputError> {
        if let Some(error) = self.error {
            return Err(error);
        }
        let scale = self.first_samples as f64 / self.samples as f64;
        let mut loss = 0.0;
        for (part, scale) in [(&self.averaged, scale), (&self.weighted, 1.0)] {
            loss +=
                part.as_ref().map_or(Ok(0.0), |part| read(&part.loss).map(|own| scale * own))?;
        }
        let whole = match self.averaged {
            Some(averaged) => Some(averaged.added_to(self.weighted, scale)),
            None => self.weighted,
        };
        let gradients = match whole {
            Some(whole) => whole.gradients,
            None if may_be_empty => used.iter().map(|_| None).collect(),
            None => return Err(InputError::loss("is missing; add at least one sample")),
        };
        used.iter_mut().zip(&gradients).for_each(|(used, gradient)| *used |= gradient.is_some());
        Ok((loss, gradients))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn part(
        loss: f64,
        gradients: [Option<f64>; 3],
    ) -> impl FnOnce() -> Result<Part<f64>, InputError> {
        move || Ok(Part { loss, gradients: gradients.into() })
    }

    #[test]
    fn rows_are_averaged_and_weighted_parts_are_added() {
        let (mut sum, mut used) = (LossSum::default(), [false; 3]);
        sum.add(Share::Samples(1), part(8.0, [Some(4.0), None, None]));
        sum.add(Share::Weight(10.0), part(0.5, [Some(1.0), Some(2.0), None]));
        sum.add(Share::Samples(3), part(4.0, [Some(8.0), None, None]));
        sum.add(Share::Samples(0), part(f64::NAN, [None; 3]));
        let whole = sum.finish(&mut used, false, |&loss| Ok(loss)).unwrap();
        assert_eq!(
            (whole, used),
            ((10.0, vec![Some(17.0), Some(20.0), None]), [true, true, false])
        );
    }
}
