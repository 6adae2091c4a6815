//! SOAP's state for one tensor, from the parts that a file holds.

use super::step::rotations;
use crate::first_order::state::{Basis, ParameterState};
use crate::vector::Side;
use crate::vector::blocks::array::Array;
use crate::vector::blocks::matrix::Matrix;

impl<M: Matrix> ParameterState<M> {
    /// SOAP's state that had these [`parts`](Self::parts), if they fit each other. Each has as many
    /// entries as its shape says, and all are in one place and float type.
    ///
    /// The release at 18f08e7 did not store the [`rotated_sides`](Self::rotated_sides). It rotated
    /// them all, and kept M in the tensor's own coordinates.
    pub fn of_soap(
        steps: u64,
        rotated_sides: Option<[bool; 2]>,
        parts: Vec<([usize; 3], Array<M>)>,
    ) -> Option<Self> {
        let mut parts = parts.into_iter();
        let ((whole @ [count, rows, columns], mean), squares) = (parts.next()?, parts.next()?);
        let is_rotated = rotated_sides.unwrap_or([rows > 1, true]);
        let has_whitening = parts.len() == 3 * is_rotated.iter().filter(|&&is| is).count();

        let mut basis = |length: usize| {
            let (blocks, covariance) = parts.next()?;
            let side = side_of(blocks, length)?;
            let mut next = || parts.next().filter(|part| part.0 == blocks).map(|part| part.1);
            let rotation = next()?;
            let whitening = if has_whitening { Some(next()?) } else { None };
            Some(Basis { side, covariance, rotation, whitening })
        };
        let mut bases = [None, None];
        for axis in (0..2).filter(|&axis| is_rotated[axis]) {
            bases[axis] = Some(basis([rows, columns][axis])?);
        }
        let is_whole = count == 1 && rows * columns > 0 && squares.0 == whole && parts.len() == 0;
        if !(is_whole && steps < u64::MAX / 2) {
            return None;
        }
        let mut state = Self {
            steps,
            shape: [rows, columns],
            moments: vec![mean, squares.1],
            bases,
            product_rounding: None,
        };
        if rotated_sides.is_none() {
            state.rotate_mean(false);
        }
        Some(state)
    }

    /// Takes M from the tensor's own coordinates to the rotated ones, or `back`.
    pub(crate) fn rotate_mean(&mut self, back: bool) {
        self.moments[0].view_mut().transform(self.shape, rotations(&self.bases), back);
    }
}

/// The side that square blocks of this shape cover, with none to spare.
fn side_of(blocks @ [_, order, _]: [usize; 3], length: usize) -> Option<Side> {
    (order > 0 && length > 0).then(|| Side::new(length, order)).filter(|own| own.shape() == blocks)
}
