//! Each tensor of a model as a matrix, with its two sides cut into blocks.

use std::ops::Range;

use crate::vector::layout::{Layout, Parameter};

/// Blocks of this many entries on one side are too few to matter, whatever the tensor's size.
const FEW_ENTRIES: usize = 1 << 18;

/// Which side of a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Rows,
    Columns,
}

impl Axis {
    pub const BOTH: [Self; 2] = [Self::Rows, Self::Columns];

    pub fn other(self) -> Self {
        if self == Self::Rows { Self::Columns } else { Self::Rows }
    }

    /// Something on this side, and nothing on the other.
    pub fn only<T>(self, own: T) -> [Option<T>; 2] {
        if self == Self::Rows { [Some(own), None] } else { [None, Some(own)] }
    }
}

/// The largest order of blocks on a side of this `length`, when the other side has `breadth`. The
/// blocks then hold at most two numbers for each of the matrix's, unless they are few anyway.
pub fn affordable_order(length: usize, breadth: usize) -> usize {
    (2 * breadth).max(FEW_ENTRIES / length)
}

/// One side of a [`Tile`]: its rows, or its columns.
///
/// A matrix on this side is block diagonal. It is stored as `count` blocks of `order` by `order`
/// numbers, each row-major. The last block may cover fewer indices, and is padded with zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Side {
    /// The number of rows or columns.
    pub length: usize,
    /// The number of blocks.
    pub count: usize,
    /// The order of each block.
    pub order: usize,
    /// Where the blocks start in a list of all sides' blocks.
    pub offset: usize,
}

impl Side {
    /// The fewest equal blocks of at most `limit` that cover `length`.
    pub(crate) fn new(length: usize, limit: usize) -> Self {
        let count = length.div_ceil(limit);
        Self { length, count, order: length.div_ceil(count), offset: 0 }
    }

    /// The shape of the blocks as a stack of matrices.
    pub fn shape(self) -> [usize; 3] {
        [self.count, self.order, self.order]
    }

    /// Where the blocks are in a list of all sides' blocks.
    pub fn entries(self) -> Range<usize> {
        self.offset..self.offset + self.count * self.order * self.order
    }

    /// For each block, the rows or columns that it covers, and where it is in that list.
    pub fn blocks(self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + Clone {
        let Self { length, order, offset, .. } = self;
        (0..self.count).map(move |index| {
            let start = offset + index * order * order;
            (index * order..length.min((index + 1) * order), start..start + order * order)
        })
    }
}

/// One tensor as a row-major matrix. A vector or a scalar is one row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tile {
    /// The side of the rows, unless there is only one row.
    pub left: Option<Side>,
    /// The side of the columns.
    pub right: Side,
}

impl Tile {
    /// The numbers of rows and of columns.
    pub fn shape(self) -> [usize; 2] {
        [self.left.map_or(1, |side| side.length), self.right.length]
    }

    /// The number of entries.
    pub fn size(self) -> usize {
        self.shape().iter().product()
    }

    pub(crate) fn both(self) -> [Option<Side>; 2] {
        [self.left, Some(self.right)]
    }

    /// The left side, if there is one, and then the right.
    pub fn sides(self) -> impl Iterator<Item = Side> + Clone {
        self.left.into_iter().chain([self.right])
    }
}

/// A [`Tile`] for each parameter that has entries, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tiling {
    tiles: Vec<Tile>,
    /// The largest order of a block.
    limit: usize,
}

impl Tiling {
    /// Cuts each side into the fewest equal blocks of at most `limit`. The long side of a thin
    /// tensor gets smaller ones.
    pub(crate) fn new(layout: &Layout, limit: usize) -> Self {
        let filled = layout.parameters().iter().filter(|parameter| parameter.size() > 0);
        Self::cut(filled.map(matrix_shape), limit, Self::thin_order)
    }

    pub(crate) fn thin_order(limit: usize, length: usize, breadth: usize) -> usize {
        limit.min(affordable_order(length, breadth))
    }

    /// The same tensors, with each side's largest order from the limit, its length and its breadth.
    #[cfg(any(test, feature = "checkpoint"))]
    pub(crate) fn recut(&self, order: fn(usize, usize, usize) -> usize) -> Self {
        Self::cut(self.tiles.iter().map(|tile| tile.shape()), self.limit, order)
    }

    fn cut(
        shapes: impl Iterator<Item = [usize; 2]>,
        limit: usize,
        order: fn(usize, usize, usize) -> usize,
    ) -> Self {
        let mut offset = 0;
        let mut side = |length: usize, breadth: usize| {
            let side = Side { offset, ..Side::new(length, order(limit, length, breadth)) };
            offset = side.entries().end;
            side
        };
        let tiles = shapes.map(|shape| match shape {
            [1, length] | [length, 1] => Tile { left: None, right: side(length, 1) },
            [rows, columns] => Tile { left: Some(side(rows, columns)), right: side(columns, rows) },
        });
        Self { tiles: tiles.collect(), limit }
    }

    /// The tiles.
    pub fn tiles(&self) -> &[Tile] {
        &self.tiles
    }

    /// Every side, in the order of its blocks.
    pub fn sides(&self) -> impl Iterator<Item = Side> + Clone {
        self.tiles.iter().flat_map(|tile| tile.sides())
    }

    /// The length of a list of all sides' blocks.
    pub fn entries(&self) -> usize {
        self.tiles.last().map_or(0, |tile| tile.right.entries().end)
    }
}

/// The output axis by all the others. An output axis with others on both sides of it, as in a
/// transposed convolution, joins those after it, so that no entry has to move.
fn matrix_shape(parameter: &Parameter) -> [usize; 2] {
    match parameter.folded_shape() {
        [1, outputs, after] => [outputs, after],
        [before, outputs, after] => [before, outputs * after],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_tensor_gets_its_sides() {
        let shapes: [(&[usize], usize); 7] = [
            (&[8, 3, 5, 5], 0),
            (&[3, 8], 1),
            (&[3, 8, 2], 1),
            (&[7, 1], 1),
            (&[], 0),
            (&[0, 4], 0),
            (&[130], 0),
        ];
        let layout = shapes.map(|(shape, axis)| Parameter::new("", shape, axis)).into_iter();
        let tiling = Tiling::new(&layout.collect(), 64);
        let found: Vec<_> = tiling.tiles().iter().map(|tile| tile.shape()).collect();
        assert_eq!(found, [[8, 75], [3, 8], [3, 16], [1, 7], [1, 1], [1, 130]]);
        let long: Vec<_> = tiling.tiles()[5].right.blocks().map(|(covered, _)| covered).collect();
        assert_eq!(long, [0..44, 44..88, 88..130]);
    }

    #[test]
    fn blocks_hold_a_few_numbers_a_parameter_and_ordinary_tensors_keep_theirs() {
        let tiling = |shape: &[usize]| {
            let layout = Layout::from_iter([Parameter::new("", shape, 0)]);
            let thin = Tiling::new(&layout, 64);
            (thin.clone(), thin.recut(|limit, _, _| limit), layout.size())
        };
        for shape in [&[4_000_000, 1][..], &[3, 500_000], &[1_000_000], &[200_000, 20]] {
            let (thin, uniform, size) = tiling(shape);
            assert!(thin.entries() < 3 * size && uniform.entries() > 3 * size, "{shape:?}");
        }
        for shape in [&[4096][..], &[1433, 16], &[2, 256], &[50_000, 32], &[512, 512, 3, 3]] {
            assert_eq!(tiling(shape).0, tiling(shape).1);
        }
    }
}
