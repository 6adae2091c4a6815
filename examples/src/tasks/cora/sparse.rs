//! Products of a constant sparse matrix with a tensor, since burn has no sparse tensors.

use burn::tensor::{Device, IndexingUpdateOp, Int, Tensor};

use crate::data::graph::Sparse;

/// A sparse matrix on a device.
#[derive(Clone, Debug)]
pub struct SparseOperator {
    height: usize,
    rows: Tensor<1, Int>,
    columns: Tensor<1, Int>,
    values: Tensor<2>,
}

impl SparseOperator {
    /// Copies the matrix to the device.
    pub fn new(matrix: &Sparse, device: &Device) -> Self {
        let indices = |indices: Vec<i64>| Tensor::from_data(indices.as_slice(), device);
        let values: Vec<f32> = matrix.entries.iter().map(|entry| entry.2).collect();
        Self {
            height: matrix.height,
            rows: indices(matrix.entries.iter().map(|entry| entry.0.into()).collect()),
            columns: indices(matrix.entries.iter().map(|entry| entry.1.into()).collect()),
            values: Tensor::<1>::from_data(values.as_slice(), device).unsqueeze_dim(1),
        }
    }

    /// The matrix times `dense`, with its values passed through `map` first.
    pub fn times(&self, dense: Tensor<2>, map: impl FnOnce(Tensor<2>) -> Tensor<2>) -> Tensor<2> {
        let zeros = Tensor::zeros([self.height, dense.dims()[1]], &dense.device());
        let terms = dense.select(0, self.columns.clone()) * map(self.values.clone());
        zeros.select_assign(0, self.rows.clone(), terms, IndexingUpdateOp::Add)
    }
}
