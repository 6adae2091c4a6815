//! [`Blocks`] in main memory, multiplied by faer.

use std::ops::Range;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use faer::linalg::matmul::matmul;
use faer::traits::RealField;
use faer::{Accum, MatMut, MatRef, Par};

use super::interface::{BlockSet, Blocks};
use super::tiling::{Side, Tile, Tiling};
use crate::vector::host::Pieces;
use crate::vector::scalar::{Precision, Scalar};

/// [`Vector::block_matrices`](crate::vector::Vector::block_matrices) for vectors in main memory.
/// The sums are f64 whatever `T` is.
///
/// Its products panic if a parameter is spread over two of a vector's pieces.
pub fn blocks_on_host<T: Scalar, P: Pieces<T>>(tiling: &Tiling) -> Box<dyn Blocks<P>> {
    Box::new(HostBlocks::<T>::new(tiling))
}

struct HostBlocks<T> {
    tiles: Vec<Tile>,
    factors: [Vec<T>; 2],
    sums: [Vec<f64>; 2],
    /// Room for the largest tile: X R' on the way to L X R', or X in f64.
    scratch: Vec<f64>,
}

impl<T: Scalar> HostBlocks<T> {
    fn new(tiling: &Tiling) -> Self {
        let largest = tiling.tiles().iter().map(|tile| tile.size()).max();
        Self {
            tiles: tiling.tiles().to_vec(),
            factors: [(); 2].map(|()| vec![T::default(); tiling.entries()]),
            sums: [(); 2].map(|()| vec![0.0; tiling.entries()]),
            scratch: vec![0.0; largest.unwrap_or(0)],
        }
    }
}

impl<T: Scalar, P: Pieces<T>> Blocks<P> for HostBlocks<T> {
    fn transform(&mut self, factor: usize, transposed: bool, source: &P, target: &mut P) {
        let (factor, mut tiles) = (cast_slice(&self.factors[factor]), self.tiles.iter());
        for (mut source, mut target) in source.pieces().zip(target.pieces_mut()) {
            while let Some(&tile) = (!source.is_empty()).then(|| tiles.next()).flatten() {
                let x = source.split_off(..tile.size()).expect(STRADDLES);
                let out = target.split_off_mut(..tile.size()).expect(STRADDLES);
                let (x, out, scratch) = (cast_slice(x), cast_slice_mut(out), &mut self.scratch);
                transform_bytes(
                    T::PRECISION,
                    Product { tile, transposed },
                    [factor, x],
                    out,
                    scratch,
                );
            }
        }
    }

    fn accumulate(&mut self, sum: usize, keep: f64, source: &P) {
        let (sum, mut tiles) = (&mut self.sums[sum], self.tiles.iter());
        sum.iter_mut().for_each(|entry| *entry *= keep);
        for mut source in source.pieces() {
            while let Some(&tile) = (!source.is_empty()).then(|| tiles.next()).flatten() {
                let x = source.split_off(..tile.size()).expect(STRADDLES);
                let wide = &mut self.scratch[..x.len()];
                wide.iter_mut().zip(x).for_each(|(wide, entry)| *wide = entry.to_f64());
                add_grams(tile, wide, sum);
            }
        }
    }

    fn sum_precision(&self) -> Precision {
        Precision::F64
    }

    fn read(&self, set: BlockSet, entries: &mut [f64]) {
        match set {
            BlockSet::Sum(sum) => entries.copy_from_slice(&self.sums[sum]),
            BlockSet::Factor(factor) => {
                let pairs = entries.iter_mut().zip(&self.factors[factor]);
                pairs.for_each(|(entry, stored)| *entry = stored.to_f64());
            }
        }
    }

    fn write(&mut self, set: BlockSet, entries: &[f64]) {
        match set {
            BlockSet::Sum(sum) => self.sums[sum].copy_from_slice(entries),
            BlockSet::Factor(factor) => {
                let pairs = self.factors[factor].iter_mut().zip(entries);
                pairs.for_each(|(stored, &entry)| *stored = T::from_f64(entry));
            }
        }
    }
}

const STRADDLES: &str = "each parameter lies within one piece of its vector";

#[derive(Clone, Copy)]
struct Product {
    tile: Tile,
    transposed: bool,
}

/// Not generic, so that faer is compiled once, at this crate's optimisation level.
#[inline(never)]
fn transform_bytes(
    precision: Precision,
    product: Product,
    inputs: [&[u8]; 2],
    out: &mut [u8],
    scratch: &mut [f64],
) {
    match precision {
        Precision::F32 => {
            transform::<f32>(product, inputs.map(cast_slice), cast_slice_mut(out), scratch)
        }
        Precision::F64 => {
            transform::<f64>(product, inputs.map(cast_slice), cast_slice_mut(out), scratch)
        }
    }
}

fn transform<T: RealField + Pod>(
    Product { tile, transposed }: Product,
    [factor, x]: [&[T]; 2],
    out: &mut [T],
    scratch: &mut [f64],
) {
    let [rows, columns] = tile.shape();
    let x = MatRef::from_row_major_slice(x, rows, columns);
    let out = MatMut::from_row_major_slice_mut(out, rows, columns);
    // X R' is (R X')', so both sides are products from the left.
    let Some(left) = tile.left else {
        return multiply(tile.right, factor, transposed, x.transpose(), out.transpose_mut());
    };
    let half = &mut cast_slice_mut(scratch)[..tile.size()];
    let mut half = MatMut::from_row_major_slice_mut(half, rows, columns);
    multiply(tile.right, factor, transposed, x.transpose(), half.as_mut().transpose_mut());
    multiply(left, factor, transposed, half.as_ref(), out);
}

/// out = B x or B' x, for the block-diagonal B on this side.
fn multiply<T: RealField + Pod>(
    side: Side,
    factor: &[T],
    transposed: bool,
    x: MatRef<T>,
    mut out: MatMut<T>,
) {
    for (Range { start, end }, entries) in side.blocks() {
        let size = end - start;
        let block = MatRef::from_row_major_slice(&factor[entries], side.order, side.order);
        let block = block.submatrix(0, 0, size, size);
        let block = if transposed { block.transpose() } else { block };
        let out = out.as_mut().subrows_mut(start, size);
        matmul(out, Accum::Replace, block, x.subrows(start, size), T::one_impl(), Par::Seq);
    }
}

/// Adds the blocks of X X' on the left side, and those of X' X on the right.
#[inline(never)]
fn add_grams(tile: Tile, x: &[f64], sum: &mut [f64]) {
    let [rows, columns] = tile.shape();
    let x = MatRef::from_row_major_slice(x, rows, columns);
    for (side, x) in
        tile.left.map(|left| (left, x)).into_iter().chain([(tile.right, x.transpose())])
    {
        for (Range { start, end }, entries) in side.blocks() {
            let (size, order) = (end - start, side.order);
            // The block is symmetric, so it can be taken in the order that faer is fastest in.
            let block = MatMut::from_column_major_slice_mut(&mut sum[entries], order, order);
            let (block, part) = (block.submatrix_mut(0, 0, size, size), x.subrows(start, size));
            matmul(block, Accum::Add, part, part.transpose(), 1.0, Par::Seq);
        }
    }
}
