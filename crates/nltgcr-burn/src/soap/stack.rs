//! burn's tensors as the core's stacks of matrices.

use burn::tensor::{DType, Tensor, TensorData};
use nltgcr_core::soap::{Stack, matrix_shape};

use crate::device;

/// The squares of 1e8 such entries still have a finite sum in f32.
const LARGEST_ENTRY: f64 = 1e15;

#[derive(Clone, Debug)]
pub struct Matrices(pub Tensor<3>);

impl Matrices {
    pub fn of<const D: usize>(tensor: Tensor<D>, dtype: DType) -> Self {
        let shape = matrix_shape(&tensor.dims());
        Self(tensor.reshape(shape).cast(dtype))
    }

    /// With zeros in place of NaNs and infinities, and with a finite norm. No device is read for it.
    pub fn tamed(self) -> Self {
        let finite = self.0.clone().mask_fill(self.0.is_finite().bool_not(), 0.0);
        Self(finite.clamp(-LARGEST_ENTRY, LARGEST_ENTRY))
    }

    fn scaled(&self, factor: f64) -> Tensor<3> {
        if factor == 1.0 { self.0.clone() } else { self.0.clone() * factor }
    }
}

impl Stack for Matrices {
    fn shape(&self) -> [usize; 3] {
        self.0.dims()
    }

    fn like(&self, entries: &[f64], shape: [usize; 3]) -> Self {
        let data = TensorData::new(entries.to_vec(), shape);
        Self(Tensor::from_data(data, (&self.0.device(), self.0.dtype())))
    }

    fn entries(&self) -> Vec<f64> {
        device::read(self.0.clone().flatten(0, 2))
    }

    fn transposed(&self) -> Self {
        Self(self.0.clone().transpose())
    }

    fn times(&self, other: &Self) -> Self {
        Self(self.0.clone().matmul(other.0.clone()))
    }

    fn regrouped(&self, count: usize, rows: usize) -> Self {
        let [old_count, old_rows, columns] = self.shape();
        let (present, wanted) = (old_count * old_rows, count * rows);
        let mut all = self.0.clone().reshape([present, columns]);
        if wanted > present {
            let zeros = Tensor::zeros([wanted - present, columns], (&all.device(), all.dtype()));
            all = Tensor::cat(vec![all, zeros], 0);
        }
        Self(all.narrow(0, 0, wanted).reshape([count, rows, columns]))
    }

    fn mix(&self, own: f64, weight: f64, other: &Self) -> Self {
        Self(self.scaled(own) + other.scaled(weight))
    }

    fn squared(&self) -> Self {
        Self(self.0.clone().square())
    }

    fn over_root(&self, squares: &Self, epsilon: f64) -> Self {
        Self(self.0.clone() / (squares.0.clone().sqrt() + epsilon))
    }

    fn clipped(&self, limit: f64) -> Self {
        let norm = self.0.clone().square().sum().sqrt();
        Self(self.0.clone() / (norm / limit).clamp_min(1.0).unsqueeze())
    }
}
