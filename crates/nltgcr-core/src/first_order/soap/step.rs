//! Algorithm 3 of Vyas et al. (2024), for one tensor. M and V are in the rotated coordinates.

use super::basis::renew;
use super::blocks::{is_sparse_table, matrix_shape, sides};
use super::config::{SoapConfig, SoapVariant};
use super::rounding::floor;
use crate::base::error::InputError;
use crate::first_order::adamw::{Adam, update_with_moments};
use crate::first_order::groups::Group;
use crate::first_order::muon::DIRECTION_SIZE;
use crate::first_order::state::{Basis, ParameterState};
use crate::first_order::traits::FirstOrder;
use crate::vector::blocks::array::{Array, ArrayMut, ArrayRef, Factor};
use crate::vector::blocks::formula::{Formula, Rescale, update};
use crate::vector::blocks::matrix::{Arithmetic, Matrix};
use crate::vector::blocks::scratch::Scratch;
use crate::vector::blocks::tiling::Axis;

/// The KL variant's direction is stretched by no more than this, so that a gradient lost under
/// epsilon moves nothing.
const MOST_STRETCH: f64 = 100.0;

impl FirstOrder for SoapConfig {
    const LARGEST_MOVE: f64 = Self::LARGEST_MOVE;

    fn check_step(&self, rate: f64) -> Result<(), InputError> {
        self.check().and_then(|()| self.check_rate(rate))
    }

    fn clip(&self) -> Option<f64> {
        Some(self.longest_gradient())
    }

    fn weight_decay(&self, shape: &[usize]) -> f64 {
        if self.vector_decay || shape.len() >= 2 { self.weight_decay } else { 0.0 }
    }

    fn in_group(self, group: &Group) -> Self {
        let weight_decay = group.weight_decay.unwrap_or(self.weight_decay);
        Self { weight_decay, block: group.block.unwrap_or(self.block), ..self }
    }

    fn matrix_shape(&self, shape: &[usize]) -> [usize; 2] {
        matrix_shape(shape)
    }

    fn new_state<M: Matrix>(&self, shape: &[usize], gradient: ArrayRef<M>) -> ParameterState<M> {
        let basis = |side| Basis::new(side, self.variant == SoapVariant::Kl, gradient);
        let is_rotated = self.block != Self::AUTOMATIC_BLOCK || !is_sparse_table(shape, gradient);
        let bases = sides(shape, self.block).map(|side| side.filter(|_| is_rotated).map(basis));
        ParameterState { bases, ..ParameterState::new(matrix_shape(shape), 2, gradient) }
    }

    /// With the default block, a state keeps whatever blocks it was stored with.
    fn misfit<M: Matrix>(&self, state: &ParameterState<M>, shape: &[usize]) -> Option<String> {
        let [rows, columns] = state.shape;
        if state.shape != matrix_shape(shape) {
            return Some(format!("had {rows} rows of {columns} when SOAP last saw it"));
        }
        let own = state.bases.each_ref().map(|basis| basis.as_ref().map(|basis| basis.side));
        let has_blocks = self.block == Self::AUTOMATIC_BLOCK || own == sides(shape, self.block);
        let is_kl = self.variant == SoapVariant::Kl;
        let has_variant = state.bases.iter().flatten().all(|own| own.whitening.is_some() == is_kl);
        (!(has_blocks && has_variant))
            .then(|| "had another block or variant when SOAP last saw it".to_owned())
    }

    fn direction<M: Matrix>(
        &self,
        state: &mut ParameterState<M>,
        _: &[usize],
        work: ArrayMut<M>,
        spare: &mut Scratch<M>,
    ) -> bool {
        // The covariances change no basis until the renewal, so they can come first.
        gather(state, work.view(), self.decay, spare);
        let has_bases = state.steps > 0;
        if has_bases {
            self.descend(state, work);
        }
        if self.is_renewal(state.steps) {
            renew_bases(state);
        }
        has_bases
    }
}

impl SoapConfig {
    /// Adam's step, in the rotated coordinates.
    fn descend<M: Matrix>(&self, state: &mut ParameterState<M>, mut work: ArrayMut<M>) {
        let adam = Adam::new([self.beta_1, self.beta_2], self.epsilon, state.steps);
        let floor = floor(state, work.view());

        work.transform(state.shape, rotations(&state.bases), false);
        if self.nesterov || self.variant == SoapVariant::Kl {
            let adam = adam.ahead(state.steps);
            update_with_moments(Rotated::<true> { adam, floor }, work.view_mut(), state);
        } else {
            update_with_moments(Rotated::<false> { adam, floor }, work.view_mut(), state);
        }
        if self.variant == SoapVariant::Kl {
            let length = DIRECTION_SIZE * ((state.shape[0] * state.shape[1]) as f64).sqrt();
            update(Rescale { length, most_stretch: MOST_STRETCH }, [work.view_mut()]);
        }
        work.transform(state.shape, rotations(&state.bases), true);
    }

    /// The covariances change fast at first. The wait doubles as the steps do, and is a quarter to
    /// a half of them until it nears the period.
    fn is_renewal(&self, step: u64) -> bool {
        let (wait, period) = (1 << (step / 2).max(1).ilog2(), self.period as u64);
        step.is_multiple_of(if 2 * wait > period { period } else { wait })
    }
}

/// Adam on `[G, M, V]`, with V kept above the rotation's rounding. Without that floor, rounding in
/// a direction that the gradient does not have becomes a step of full size.
struct Rotated<const NESTEROV: bool> {
    adam: Adam,
    floor: f64,
}

impl<const NESTEROV: bool> Formula<3> for Rotated<NESTEROV> {
    const USES_NORM: bool = true;

    #[inline(always)]
    fn apply<X: Arithmetic>(&self, [gradient, mean, squares]: [X; 3], norm: &X) -> [X; 3] {
        let (adam, floor) = (&self.adam, norm.scaled(self.floor));
        let mean = adam.mean(&mean, &gradient);
        let squares = adam.squares(&squares, &gradient.times(&gradient).plus(&floor.times(&floor)));
        let ahead = if NESTEROV { adam.mean(&mean, &gradient) } else { mean.clone() };
        [adam.ratio(&ahead, &squares), mean, squares]
    }
}

/// Ql' and Qr'.
pub(super) fn rotations<M: Matrix>(bases: &[Option<Basis<M>>; 2]) -> [Option<Factor<'_, M>>; 2] {
    bases.each_ref().map(|basis| basis.as_ref().map(|basis| (basis.side, basis.rotation.view())))
}

/// Updates L and R. In the KL variant, each sees the gradient whitened on the other side.
fn gather<M: Matrix>(
    ParameterState { shape, bases, .. }: &mut ParameterState<M>,
    gradient: ArrayRef<M>,
    decay: f64,
    spare: &mut Scratch<M>,
) {
    for axis in Axis::BOTH {
        let [left, right] = bases;
        let (own, other) = if axis == Axis::Rows { (left, &*right) } else { (right, &*left) };
        let Some(own) = own else { continue };
        let whitening =
            other.as_ref().and_then(|it| Some((it.side, it.whitening.as_ref()?.view())));
        let whitened = whitening.map(|whitening| {
            let mut copy = spare.copy(gradient);
            copy.transform(*shape, axis.other().only(whitening), false);
            copy
        });
        let seen = whitened.as_ref().map_or(gradient, ArrayMut::view);
        own.covariance.view_mut().add_gram((axis, own.side), [decay, 1.0 - decay], seen, *shape);
    }
}

/// Finds new eigenvectors. M moves to them by T = Q_new' Q_old, and V by T's squared entries.
fn renew_bases<M: Matrix>(ParameterState { shape, moments, bases, .. }: &mut ParameterState<M>) {
    let mut changes = renew(bases);
    let carry = |moment: &mut Array<M>, changes: &[Option<Array<M>>; 2]| {
        let factor =
            |axis: usize| Some((bases[axis].as_ref()?.side, changes[axis].as_ref()?.view()));
        moment.view_mut().transform(*shape, [0, 1].map(factor), false);
    };
    carry(&mut moments[0], &changes);
    changes.iter_mut().flatten().for_each(|change| update(Square, [change.view_mut()]));
    carry(&mut moments[1], &changes);
}

struct Square;

impl Formula<1> for Square {
    #[inline(always)]
    fn apply<X: Arithmetic>(&self, [x]: [X; 1], _: &X) -> [X; 1] {
        [x.times(&x)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn renewals_slow_down_to_the_period() {
        let steps: Vec<u64> =
            (0..=200).filter(|&step| SoapConfig::new().is_renewal(step)).collect();
        assert_eq!(steps, [0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 80, 120, 160, 200]);
    }
}
