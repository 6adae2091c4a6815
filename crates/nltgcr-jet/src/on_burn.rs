//! burn's tensors.

use burn::nn::Linear;
use burn::tensor::activation::{log_sigmoid, sigmoid};
use burn::tensor::{Tensor, TensorData};

use crate::array::{Array, Elementary, Operations};

impl Array for Tensor<2> {}

impl Operations for Tensor<2> {
    type Linear = Linear;

    fn share(&self) -> Self {
        self.clone()
    }

    fn lengths(&self) -> Vec<usize> {
        self.dims().into()
    }

    fn float_type(&self) -> String {
        format!("{:?}", self.dtype())
    }

    fn row_like(&self, entries: &[f64]) -> Self {
        let data = TensorData::new(entries.to_vec(), [1, entries.len()]);
        Self::from_data(data, (&self.device(), self.dtype()))
    }

    fn broadcast(self, shape: [usize; 2]) -> Self {
        self.expand(shape)
    }

    fn columns(self, first: usize, count: usize) -> Self {
        self.narrow(1, first, count)
    }

    fn side_by_side(parts: Vec<Self>) -> Self {
        Self::cat(parts, 1)
    }

    fn times_matrix(self, matrix: &Self) -> Self {
        self.matmul(matrix.clone())
    }

    fn weight(layer: &Linear) -> Self {
        layer.weight.val()
    }

    fn through(self, layer: &Linear) -> Self {
        layer.forward(self)
    }

    fn share_layer(layer: &Linear) -> Linear {
        layer.clone()
    }

    fn has_gradient(&self) -> bool {
        self.is_tracked()
    }

    fn detached(self) -> Self {
        self.without_autodiff()
    }

    /// burn gives the gradient only of a leaf, so one of zeros is added.
    fn watched(self, like: &Self) -> (Self, Self) {
        let zeros = like.zeros_like().require_grad();
        (self + zeros.clone(), zeros)
    }

    fn elementary(self, function: Elementary) -> Self {
        match function {
            Elementary::Sin => self.sin(),
            Elementary::Cos => self.cos(),
            Elementary::Exp => self.exp(),
            Elementary::Sigmoid => sigmoid(self),
            // burn's `softplus` is cut off at 20, which shows in f64.
            Elementary::Softplus => -log_sigmoid(-self),
            Elementary::Erf => self.erf(),
            Elementary::Reciprocal => self.recip(),
        }
    }

    /// On a CPU burn's own tanh is most of an evaluation, because its backward pass computes it again.
    /// Here one exponential is taken outside the graph. The graph gets the tangents at z, whose values
    /// and first derivatives are the true ones, and burn takes no second derivative.
    fn tanh_and_slope(self, wants_slope: bool) -> (Self, Option<Self>) {
        let at = self.clone().detach();
        let value: Self = ((at.clone() * 2.0).exp() + 1.0).recip() * -2.0 + 1.0;
        let slope = || -> Self { value.clone().square() * -1.0 + 1.0 };
        if !self.is_tracked() {
            return (value.clone(), wants_slope.then(slope));
        }
        let slope = slope();
        let change = (self - at) * slope.clone();
        let slope = wants_slope.then(|| change.clone() * (value.clone() * -2.0) + slope);
        (change + value, slope)
    }
}
