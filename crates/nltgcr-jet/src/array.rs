//! The little that jets need of a framework.

use std::ops::{Add, Mul, Sub};

/// A function that a framework applies to each entry.
#[derive(Clone, Copy, Debug)]
pub enum Elementary {
    Sin,
    Cos,
    Exp,
    Sigmoid,
    Softplus,
    Erf,
    Reciprocal,
}

/// A tensor that a [`Jet`](crate::Jet) can be made of: burn's `Tensor<2>`, or tch's `Tensor`.
pub trait Array: Operations {}

/// It cannot be named outside this crate, so a release can add to it. Arithmetic broadcasts.
pub trait Operations:
    Sized
    + 'static
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    /// The framework's linear layer.
    type Linear;

    /// Another handle on the same entries.
    fn share(&self) -> Self;

    fn lengths(&self) -> Vec<usize>;

    fn float_type(&self) -> String;

    /// One row, on this tensor's device and in its float type.
    fn row_like(&self, entries: &[f64]) -> Self;

    fn broadcast(self, shape: [usize; 2]) -> Self;

    fn columns(self, first: usize, count: usize) -> Self;

    fn side_by_side(parts: Vec<Self>) -> Self;

    fn times_matrix(self, matrix: &Self) -> Self;

    /// A layer's weight, as inputs by outputs.
    fn weight(layer: &Self::Linear) -> Self;

    fn through(self, layer: &Self::Linear) -> Self;

    /// Another handle on the same parameters.
    fn share_layer(layer: &Self::Linear) -> Self::Linear;

    fn has_gradient(&self) -> bool;

    fn detached(self) -> Self;

    /// This in the shape of `like`, and a tensor whose gradient will be the one by it.
    fn watched(self, like: &Self) -> (Self, Self);

    fn elementary(self, function: Elementary) -> Self;

    /// tanh, and its slope if that is wanted. It is most of a network's time, so each framework has
    /// its own way.
    fn tanh_and_slope(self, wants_slope: bool) -> (Self, Option<Self>);
}
