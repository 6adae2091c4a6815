//! tch's tensors.

use tch::Tensor;
use tch::nn::Linear;

use crate::array::{Array, Elementary, Operations};

impl Array for Tensor {}

impl Operations for Tensor {
    type Linear = Linear;

    fn share(&self) -> Self {
        self.shallow_clone()
    }

    fn lengths(&self) -> Vec<usize> {
        self.size().into_iter().map(|length| length as usize).collect()
    }

    fn float_type(&self) -> String {
        format!("{:?}", self.kind())
    }

    fn row_like(&self, entries: &[f64]) -> Self {
        Self::from_slice(entries).to_kind(self.kind()).to_device(self.device()).unsqueeze(0)
    }

    fn broadcast(self, shape: [usize; 2]) -> Self {
        self.expand(shape.map(|length| length as i64), false)
    }

    fn columns(self, first: usize, count: usize) -> Self {
        self.narrow(1, first as i64, count as i64)
    }

    fn side_by_side(parts: Vec<Self>) -> Self {
        Self::cat(&parts, 1)
    }

    fn times_matrix(self, matrix: &Self) -> Self {
        self.mm(matrix)
    }

    fn weight(layer: &Linear) -> Self {
        layer.ws.tr()
    }

    fn through(self, layer: &Linear) -> Self {
        self.apply(layer)
    }

    fn share_layer(layer: &Linear) -> Linear {
        Linear { ws: layer.ws.share(), bs: layer.bs.as_ref().map(Self::share) }
    }

    fn has_gradient(&self) -> bool {
        self.requires_grad()
    }

    fn detached(self) -> Self {
        self.detach()
    }

    fn watched(self, like: &Self) -> (Self, Self) {
        let whole = self.expand_as(like);
        // A derivative behind a frozen weight is in no graph, and its gradient is of no use.
        let whole = if whole.requires_grad() {
            whole
        } else {
            whole.contiguous().detach().set_requires_grad(true)
        };
        (whole.share(), whole)
    }

    fn elementary(self, function: Elementary) -> Self {
        match function {
            Elementary::Sin => self.sin(),
            Elementary::Cos => self.cos(),
            Elementary::Exp => self.exp(),
            Elementary::Sigmoid => self.sigmoid(),
            // libtorch's `softplus` is cut off at 20, which shows in f64.
            Elementary::Softplus => -(-self).log_sigmoid(),
            Elementary::Erf => self.erf(),
            Elementary::Reciprocal => self.reciprocal(),
        }
    }

    fn tanh_and_slope(self, wants_slope: bool) -> (Self, Option<Self>) {
        let value = self.tanh();
        // This is 1 - value², in one pass.
        let slope = wants_slope.then(|| Self::tanh_backward(&value.row_like(&[1.0]), &value));
        (value, slope)
    }
}
