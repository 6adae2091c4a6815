//! Gradient descent with momentum.

use super::adamw::check_decay;
use super::state::ParameterState;
use super::traits::FirstOrder;
use crate::base::error::InputError;
use crate::vector::blocks::array::{ArrayMut, ArrayRef};
use crate::vector::blocks::formula::{Formula, update};
use crate::vector::blocks::matrix::{Arithmetic, Matrix};
use crate::vector::blocks::scratch::Scratch;

/// PyTorch's `SGD`, with this decay of the running sum of gradients.
#[derive(Clone, Copy, Debug)]
pub struct MomentumRule(pub f64);

impl FirstOrder for MomentumRule {
    fn check_step(&self, _rate: f64) -> Result<(), InputError> {
        check_decay("momentum", self.0)
    }

    fn weight_decay(&self, _: &[usize]) -> f64 {
        0.0
    }

    fn new_state<M: Matrix>(&self, shape: &[usize], gradient: ArrayRef<M>) -> ParameterState<M> {
        ParameterState::new(self.matrix_shape(shape), 1, gradient)
    }

    fn misfit<M: Matrix>(&self, state: &ParameterState<M>, shape: &[usize]) -> Option<String> {
        state.misfit_of_moments(1, shape.iter().product())
    }

    fn direction<M: Matrix>(
        &self,
        state: &mut ParameterState<M>,
        _: &[usize],
        mut work: ArrayMut<M>,
        _: &mut Scratch<M>,
    ) -> bool {
        update(*self, [work.view_mut(), state.moments[0].view_mut()]);
        true
    }
}

impl Formula<2> for MomentumRule {
    #[inline(always)]
    fn apply<X: Arithmetic>(&self, [gradient, sum]: [X; 2], _: &X) -> [X; 2] {
        let sum = sum.scaled(self.0).plus(&gradient);
        [sum.clone(), sum]
    }
}
