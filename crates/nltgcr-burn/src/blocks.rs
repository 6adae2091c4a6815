//! The learned metric's matrices on a device, multiplied by burn.

use burn::tensor::{DType, Device, Tensor, TensorData};
use nltgcr_core::vector::{BlockSet, Blocks, Layout, Parameter, Precision, Side, Tile, Tiling};

use crate::device;

/// How the products reach a vector's tensors.
pub struct Access<V> {
    pub split: fn(&V, &Layout) -> Vec<Tensor<1>>,
    pub join: fn(Vec<Tensor<1>>) -> V,
}

pub struct DeviceBlocks<V> {
    access: Access<V>,
    tiling: Tiling,
    layout: Layout,
    /// Each has one tensor of blocks for each side, in order.
    factors: [Vec<Tensor<3>>; 2],
    sums: [Vec<Tensor<3>>; 2],
    sum_type: DType,
}

fn shape(side: Side) -> [usize; 3] {
    [side.count, side.order, side.order]
}

/// The rows of a matrix in groups, one for each block, with rows of zeros to fill the last.
fn grouped(matrix: Tensor<2>, side: Side) -> Tensor<3> {
    let ([rows, columns], padded) = (matrix.dims(), side.count * side.order);
    let options = (&matrix.device(), matrix.dtype());
    let padding = (padded > rows).then(|| Tensor::zeros([padded - rows, columns], options));
    let matrix =
        padding.into_iter().fold(matrix, |matrix, zeros| Tensor::cat(vec![matrix, zeros], 0));
    matrix.reshape([side.count, side.order, columns])
}

/// The block-diagonal matrix times `matrix`.
fn multiply(blocks: Tensor<3>, matrix: Tensor<2>, side: Side) -> Tensor<2> {
    let [rows, columns] = matrix.dims();
    let product = blocks.matmul(grouped(matrix, side));
    product.reshape([side.count * side.order, columns]).narrow(0, 0, rows)
}

impl<V> DeviceBlocks<V> {
    pub fn new(access: Access<V>, tiling: &Tiling, device: &Device, dtype: DType) -> Self {
        let sum_type = if device::needs_wide_sums(device) { DType::F64 } else { dtype };
        let zeros = |dtype| {
            tiling.sides().map(|side| Tensor::zeros(shape(side), (device, dtype))).collect()
        };
        Self {
            access,
            tiling: tiling.clone(),
            layout: tiling.tiles().iter().map(|tile| Parameter::new("", tile.shape(), 0)).collect(),
            factors: [dtype; 2].map(zeros),
            sums: [sum_type; 2].map(zeros),
            sum_type,
        }
    }

    fn matrices(&self, vector: &V) -> Vec<(Tile, Tensor<2>)> {
        let pieces = self.tiling.tiles().iter().zip((self.access.split)(vector, &self.layout));
        pieces.map(|(&tile, piece)| (tile, piece.reshape(tile.shape()))).collect()
    }
}

impl<V> Blocks<V> for DeviceBlocks<V> {
    fn transform(&mut self, factor: usize, transposed: bool, source: &V, target: &mut V) {
        let oriented = |blocks: &Tensor<3>| {
            if transposed { blocks.clone().transpose() } else { blocks.clone() }
        };
        let mut factors = self.factors[factor].iter().map(oriented);
        let pieces = self.matrices(source).into_iter().map(|(tile, mut x)| {
            if let Some((side, blocks)) = tile.left.and_then(|side| Some((side, factors.next()?))) {
                x = multiply(blocks, x, side);
            }
            // X R' is (R X')'.
            let blocks = factors.next().expect("every tile has a right side");
            multiply(blocks, x.transpose(), tile.right).transpose().reshape([tile.size()])
        });
        *target = (self.access.join)(pieces.collect());
    }

    fn accumulate(&mut self, sum: usize, keep: f64, source: &V) {
        let parts = self.matrices(source).into_iter().flat_map(|(tile, x)| {
            let x = x.cast(self.sum_type);
            let left = tile.left.map(|side| grouped(x.clone(), side));
            left.into_iter().chain([grouped(x.transpose(), tile.right)])
        });
        for (sum, part) in self.sums[sum].iter_mut().zip(parts) {
            *sum = sum.clone() * keep + part.clone().matmul(part.transpose());
        }
    }

    fn sum_precision(&self) -> Precision {
        if self.sum_type == DType::F64 { Precision::F64 } else { Precision::F32 }
    }

    fn read(&self, set: BlockSet, entries: &mut [f64]) {
        let tensors = match set {
            BlockSet::Factor(factor) => &self.factors[factor],
            BlockSet::Sum(sum) => &self.sums[sum],
        };
        // Side by side, because together they can exceed a device's largest buffer.
        for (side, blocks) in self.tiling.sides().zip(tensors) {
            let flat = blocks.clone().reshape([side.entries().len()]);
            entries[side.entries()].copy_from_slice(&device::read(flat));
        }
    }

    fn write(&mut self, set: BlockSet, entries: &[f64]) {
        let tensors = match set {
            BlockSet::Factor(factor) => &mut self.factors[factor],
            BlockSet::Sum(sum) => &mut self.sums[sum],
        };
        for (side, blocks) in self.tiling.sides().zip(tensors) {
            let data = TensorData::new(entries[side.entries()].to_vec(), shape(side));
            *blocks = Tensor::from_data(data, (&blocks.device(), blocks.dtype()));
        }
    }
}
