//! How SOAP sees a tensor: as a matrix, whose sides are cut into blocks.

use super::config::SoapConfig;
use crate::vector::Side;
use crate::vector::blocks::array::ArrayRef;
use crate::vector::blocks::matrix::Matrix;
use crate::vector::blocks::tiling::affordable_order;

/// A vector adds one direction a step to its covariance, which cannot fill a larger block.
const LARGEST_VECTOR_BLOCK: usize = 64;
/// Half of that does as well, and is decomposed in half the time.
const VECTOR_BLOCK: usize = 32;
/// Larger blocks gain little more on a transformer's matrices, at twice the cost.
const MATRIX_BLOCK: usize = 128;
/// A convolution uses each weight many times in a pass, which pays for large blocks while it is small.
const SMALL_CONVOLUTION_BLOCK: usize = 256;
/// On a convolution of more entries than `SMALL`, larger blocks gain nothing.
const LARGE_CONVOLUTION_BLOCK: usize = 32;
const SMALL: usize = 1 << 16;
/// Vyas et al. leave a longer side, such as a vocabulary, unrotated.
const LONGEST_ROTATED: usize = 10_000;
/// A shorter table is cheap to rotate.
const SHORTEST_TABLE: usize = 256;

/// A tensor's first axis longer than 1, by all the others. A vector or a scalar is one row.
pub fn matrix_shape(shape: &[usize]) -> [usize; 2] {
    let size: usize = shape.iter().product();
    match shape.iter().find(|&&length| length > 1) {
        Some(&rows) if rows < size => [rows, size / rows],
        _ => [1, size],
    }
}

/// The blocks of a tensor's rows and of its columns. A side that has none is not rotated.
pub(super) fn sides(shape: &[usize], block: usize) -> [Option<Side>; 2] {
    let [rows, columns] = matrix_shape(shape);
    let is_convolution = shape.iter().filter(|&&length| length > 1).count() > 2 || shape.len() > 3;
    let side = |length: usize, breadth: usize| {
        let limit = match block {
            SoapConfig::AUTOMATIC_BLOCK if length > LONGEST_ROTATED => return None,
            SoapConfig::AUTOMATIC_BLOCK => {
                usual_block(is_convolution, [rows, columns]).min(affordable_order(length, breadth))
            }
            given => given,
        };
        Some(Side::new(length, if rows == 1 { limit.min(LARGEST_VECTOR_BLOCK) } else { limit }))
    };
    [side(rows, columns).filter(|_| rows > 1), side(columns, rows)]
}

/// Whether this is a table of embeddings, of which a batch reads less than half. Rotating it would
/// cost several times the rest of the step, and mix rows that have nothing in common.
pub(super) fn is_sparse_table<M: Matrix>(shape: &[usize], gradient: ArrayRef<M>) -> bool {
    let &[rows @ (SHORTEST_TABLE..), columns @ (1..)] = shape else { return false };
    let is_read = |row: &&[f64]| row.iter().any(|&entry| entry != 0.0);
    // A gradient of zeros, as behind a layer that starts at zero, says nothing.
    (1..rows / 2).contains(&gradient.entries().chunks(columns).filter(is_read).count())
}

fn usual_block(is_convolution: bool, [rows, columns]: [usize; 2]) -> usize {
    match is_convolution {
        _ if rows == 1 => VECTOR_BLOCK,
        true if rows * columns <= SMALL => SMALL_CONVOLUTION_BLOCK,
        true => LARGE_CONVOLUTION_BLOCK,
        false => MATRIX_BLOCK,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_block_follows_the_tensor_and_a_given_one_does_not() {
        let orders =
            |shape, block| sides(shape, block).map(|side| side.map_or(0, |side| side.order));
        let cases: [(&[usize], [usize; 2], [usize; 2]); 7] = [
            (&[512, 512, 3, 3], [32, 32], [256, 256]),
            (&[64, 64, 3, 3], [64, 192], [64, 192]),
            (&[768, 3072], [128, 128], [256, 256]),
            (&[32_000, 64], [0, 64], [256, 64]),
            (&[9000, 3], [29, 3], [250, 3]),
            (&[512], [0, 32], [0, 64]),
            (&[4_000_000, 1], [0, 0], [0, 64]),
        ];
        for (shape, automatic, given) in cases {
            assert_eq!(orders(shape, SoapConfig::AUTOMATIC_BLOCK), automatic, "{shape:?}");
            assert_eq!(orders(shape, 256), given, "{shape:?}");
        }
    }
}
