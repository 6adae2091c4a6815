//! tch's tensors as the core's stacks of matrices.

use nltgcr_core::soap::{Stack, matrix_shape};
use tch::Tensor;

use crate::tensors::to_host;

#[derive(Debug)]
pub struct Matrices(pub Tensor);

fn signed(shape: [usize; 3]) -> [i64; 3] {
    shape.map(|length| length as i64)
}

pub fn shape_as_matrix(tensor: &Tensor) -> [usize; 3] {
    matrix_shape(&tensor.size().into_iter().map(|length| length as usize).collect::<Vec<_>>())
}

impl Matrices {
    pub fn of(tensor: &Tensor) -> Self {
        Self(tensor.reshape(signed(shape_as_matrix(tensor))))
    }

    /// With the float type and the device of `other`.
    pub fn beside(&self, other: &Self) -> Self {
        Self(self.0.to_kind(other.0.kind()).to_device(other.0.device()))
    }
}

impl Stack for Matrices {
    fn shape(&self) -> [usize; 3] {
        let size = self.0.size();
        std::array::from_fn(|axis| size[axis] as usize)
    }

    fn like(&self, entries: &[f64], shape: [usize; 3]) -> Self {
        Self(Tensor::from_slice(entries).view(signed(shape))).beside(self)
    }

    fn entries(&self) -> Vec<f64> {
        to_host(&self.0.contiguous())
    }

    fn transposed(&self) -> Self {
        Self(self.0.transpose(1, 2))
    }

    fn times(&self, other: &Self) -> Self {
        Self(self.0.bmm(&other.0))
    }

    fn regrouped(&self, count: usize, rows: usize) -> Self {
        let (all, shape) = (self.0.flatten(0, 1), signed([count, rows, self.shape()[2]]));
        // A negative padding drops rows.
        Self(all.constant_pad_nd([0, 0, 0, shape[0] * shape[1] - all.size()[0]]).reshape(shape))
    }

    // A loaded state is contiguous, and a product's rounding can depend on its operands' strides.
    fn mix(&self, own: f64, weight: f64, other: &Self) -> Self {
        Self((&self.0 * own + &other.0 * weight).contiguous())
    }

    fn squared(&self) -> Self {
        Self(self.0.square())
    }

    fn over_root(&self, squares: &Self, epsilon: f64) -> Self {
        Self(&self.0 / (squares.0.sqrt() + epsilon))
    }

    fn clipped(&self, limit: f64) -> Self {
        Self(&self.0 / (self.0.norm() / limit).clamp_min(1.0))
    }
}
