//! The type that a network takes and returns.

use std::ops::Range;

use crate::array::Array;
use crate::derivative::Derivative;
use crate::error::JetError;
use crate::recording::record;
use crate::rules::Parts;

/// A tensor with a row for each point, and its derivatives by the inputs. `T` is burn's `Tensor<2>`
/// or tch's `Tensor`.
///
/// Jets have `+`, `-`, `*` and `/`, with each other and with numbers, and these broadcast. For a
/// tensor that does not depend on the inputs, such as a trained coefficient, take `Jet::from(tensor)`.
/// Of the points themselves, that gives a plain prediction at no extra cost.
///
/// An operation that does not fit gives a jet that holds the error, so that a network reads as it
/// would on tensors. [`try_value`](Self::try_value) and [`try_derivatives`](Self::try_derivatives) return it.
#[derive(Debug)]
#[must_use]
pub struct Jet<T>(Result<Parts<T>, JetError>);

impl<T: Array> Clone for Jet<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Array> From<T> for Jet<T> {
    fn from(constant: T) -> Self {
        Self(Parts::constant(constant))
    }
}

impl<T: Array> From<&T> for Jet<T> {
    fn from(constant: &T) -> Self {
        Self(Parts::constant(constant.share()))
    }
}

impl<T: Array> Jet<T> {
    /// The inputs, with a row for each point, and the derivatives that are to be carried.
    pub fn new(points: T, derivatives: impl IntoIterator<Item = Derivative>) -> Self {
        Self(Parts::inputs(points, derivatives))
    }

    pub(crate) fn parts(&self) -> Result<&Parts<T>, JetError> {
        self.0.as_ref().map_err(JetError::clone)
    }

    pub(crate) fn and_then(
        &self,
        rule: impl FnOnce(&Parts<T>) -> Result<Parts<T>, JetError>,
    ) -> Self {
        Self(self.parts().and_then(rule))
    }

    /// The value.
    ///
    /// # Panics
    /// If an operation did not fit, as the frameworks' own do.
    #[track_caller]
    pub fn value(&self) -> T {
        or_panic(self.try_value())
    }

    /// The derivatives that [`new`](Self::new) was given, in that order. Each has the value's shape.
    ///
    /// # Panics
    /// As [`value`](Self::value) does, or if there are not `N` of them.
    #[track_caller]
    pub fn derivatives<const N: usize>(&self) -> [T; N] {
        or_panic(self.try_derivatives())
    }

    /// [`value`](Self::value), with an error in place of the panic.
    pub fn try_value(&self) -> Result<T, JetError> {
        Ok(self.parts()?.value.share())
    }

    /// [`derivatives`](Self::derivatives), with an error in place of the panic.
    pub fn try_derivatives<const N: usize>(&self) -> Result<[T; N], JetError> {
        let all = self.derivative_list()?;
        let carried = all.len();
        all.try_into().map_err(|_| JetError::Count { taken: N, carried })
    }

    /// [`try_derivatives`](Self::try_derivatives), for a number that is known only at run time.
    pub fn derivative_list(&self) -> Result<Vec<T>, JetError> {
        let parts = self.parts()?;
        let asked = parts.plan.iter().flat_map(|plan| &plan.asked);
        Ok(asked.map(|&place| parts.whole_derivative(place)).collect())
    }

    /// Through the framework's own linear layer. `Fit`'s Gauss-Newton steps get their rows from these calls.
    pub fn linear(&self, layer: &T::Linear) -> Self {
        self.and_then(|own| {
            let outputs = own.times_matrix(&T::weight(layer), |value| value.through(layer))?;
            Ok(record(layer, own, outputs))
        })
    }

    /// Times a matrix that does not depend on the inputs, such as the frequencies of Fourier features.
    pub fn matmul(&self, matrix: &T) -> Self {
        self.and_then(|own| own.times_matrix(matrix, |value| value.times_matrix(matrix)))
    }

    /// One input or output.
    pub fn column(&self, index: usize) -> Self {
        self.columns(index..index.saturating_add(1))
    }

    /// Several of them.
    pub fn columns(&self, range: Range<usize>) -> Self {
        self.and_then(|own| own.columns(range))
    }

    /// The columns of all these jets, side by side.
    pub fn join(jets: impl IntoIterator<Item = Self>) -> Self {
        let all: Result<Vec<_>, _> = jets.into_iter().map(|jet| jet.0).collect();
        Self(all.and_then(|all| Parts::join(&all)))
    }
}

#[track_caller]
fn or_panic<T>(result: Result<T, JetError>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}
