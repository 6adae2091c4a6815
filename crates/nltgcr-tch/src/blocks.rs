//! The learned metric's matrices on a GPU, multiplied by libtorch.

use nltgcr_core::vector::{BlockSet, Blocks, Precision, Side, Tiling};
use tch::{Device, Kind, Tensor};

/// It works on any vector that is one contiguous tensor for each parameter.
pub struct DeviceBlocks {
    tiling: Tiling,
    /// Each has one tensor of blocks for each side, in order.
    factors: [Vec<Tensor>; 2],
    sums: [Vec<Tensor>; 2],
    sum_kind: Kind,
}

fn shape(side: Side) -> [i64; 3] {
    [side.count, side.order, side.order].map(|length| length as i64)
}

/// The rows of a matrix in groups, one for each block, with rows of zeros to fill the last.
fn grouped(matrix: &Tensor, side: Side) -> Tensor {
    let [count, order, _] = shape(side);
    matrix
        .constant_pad_nd([0, 0, 0, count * order - side.length as i64])
        .reshape([count, order, -1])
}

/// The block-diagonal matrix times `matrix`.
fn multiply(blocks: &Tensor, matrix: &Tensor, side: Side) -> Tensor {
    blocks.bmm(&grouped(matrix, side)).flatten(0, 1).narrow(0, 0, side.length as i64)
}

impl DeviceBlocks {
    pub fn new(tiling: &Tiling, device: Device, kind: Kind, sum_kind: Kind) -> Self {
        let zeros =
            |kind| tiling.sides().map(|side| Tensor::zeros(shape(side), (kind, device))).collect();
        let (factors, sums) = ([kind; 2].map(zeros), [sum_kind; 2].map(zeros));
        Self { tiling: tiling.clone(), factors, sums, sum_kind }
    }

    fn set(&self, set: BlockSet) -> &[Tensor] {
        match set {
            BlockSet::Factor(factor) => &self.factors[factor],
            BlockSet::Sum(sum) => &self.sums[sum],
        }
    }
}

impl<V: AsRef<[Tensor]>> Blocks<V> for DeviceBlocks {
    fn transform(&mut self, factor: usize, transposed: bool, source: &V, target: &mut V) {
        let oriented = |blocks: &Tensor| {
            if transposed { blocks.transpose(1, 2) } else { blocks.shallow_clone() }
        };
        let mut factors = self.factors[factor].iter().map(oriented);
        let pieces = source.as_ref().iter().zip(target.as_ref());
        for (tile, (source, target)) in self.tiling.tiles().iter().zip(pieces) {
            let shape = tile.shape().map(|length| length as i64);
            let mut x = source.view(shape);
            if let Some((side, blocks)) = tile.left.and_then(|side| Some((side, factors.next()?))) {
                x = multiply(&blocks, &x, side);
            }
            // X R' is (R X')'.
            let blocks = factors.next().expect("every tile has a right side");
            target.view(shape).copy_(&multiply(&blocks, &x.tr(), tile.right).tr());
        }
    }

    fn accumulate(&mut self, sum: usize, keep: f64, source: &V) {
        let parts = self.tiling.tiles().iter().zip(source.as_ref()).flat_map(|(tile, piece)| {
            let x = piece.view(tile.shape().map(|length| length as i64)).to_kind(self.sum_kind);
            tile.left
                .map(|side| grouped(&x, side))
                .into_iter()
                .chain([grouped(&x.tr(), tile.right)])
        });
        for (sum, part) in self.sums[sum].iter_mut().zip(parts) {
            *sum = &*sum * keep + part.bmm(&part.transpose(1, 2));
        }
    }

    fn sum_precision(&self) -> Precision {
        if self.sum_kind == Kind::Double { Precision::F64 } else { Precision::F32 }
    }

    fn read(&self, set: BlockSet, entries: &mut [f64]) {
        let flat: Vec<_> = self.set(set).iter().map(|blocks| blocks.flatten(0, -1)).collect();
        let on_host = Tensor::cat(&flat, 0).to_device(Device::Cpu).to_kind(Kind::Double);
        on_host.copy_data(entries, on_host.numel());
    }

    fn write(&mut self, set: BlockSet, entries: &[f64]) {
        for (side, blocks) in self.tiling.sides().zip(self.set(set)) {
            let values = Tensor::from_slice(&entries[side.entries()]).to_kind(blocks.kind());
            blocks.shallow_clone().copy_(&values.view(shape(side)));
        }
    }
}
