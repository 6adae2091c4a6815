//! How large the rounding of a rotated gradient can be. SOAP keeps V above that.

use crate::first_order::state::{Basis, ParameterState};
use crate::vector::Side;
use crate::vector::blocks::array::{ArrayRef, Place};
use crate::vector::blocks::matrix::Matrix;
use crate::vector::blocks::tiling::Axis;

/// The error of a rotated entry is below this many epsilons times the gradient's norm.
const FULL: f64 = 8.0;
/// So wide a bound on TF32's error would be above most true entries. This many units of its rounding,
/// times the norm of one block, keep the sideways part of a step well below the whole.
const REDUCED: f64 = 2.0;

/// The floor, as a share of the gradient's norm.
pub(super) fn floor<M: Matrix>(state: &mut ParameterState<M>, gradient: ArrayRef<M>) -> f64 {
    let sides = || state.bases.iter().flatten().map(|basis| basis.side);
    let Some(order) = sides().map(|side| side.order).max() else { return 0.0 };
    let full = FULL * gradient.precision().epsilon();
    if !matches!(gradient, Place::Device(_)) {
        return full;
    }
    let blocks: usize = sides().map(|side| side.length.div_ceil(side.order)).product();
    let unit = *state.product_rounding.get_or_insert_with(|| product_rounding(order, gradient));
    full.max(REDUCED * unit / (blocks as f64).sqrt())
}

/// The unit of rounding in a device's products of this order, or 0 if they keep every digit. No
/// framework says whether it uses TF32, so this multiplies by the identity and looks.
fn product_rounding<M: Matrix>(order: usize, like: ArrayRef<M>) -> f64 {
    // In binary it is 1.0101..., so rounding at any digit moves it by two thirds of a unit.
    let (value, side) = (4.0 / 3.0, Side::new(order, order));
    let mut probe = like.like(&vec![value; order * order], side.shape());
    let identity = Basis::new(side, false, like).rotation;
    probe.view_mut().transform([order, order], Axis::Rows.only((side, identity.view())), false);
    let error = (probe.view().entries()[0] - value).abs();
    if error > like.precision().epsilon() { 1.5 * error } else { 0.0 }
}
