//! Muon (Jordan et al. 2024): Nesterov momentum, orthogonalised by Newton-Schulz iterations.

use super::adamw::{AdamWRule, check_decay};
use super::groups::Group;
use super::state::ParameterState;
use super::traits::FirstOrder;
use crate::base::error::InputError;
use crate::base::settings;
use crate::vector::Side;
use crate::vector::blocks::array::{ArrayMut, ArrayRef};
use crate::vector::blocks::formula::{Formula, Mix, Rescale, update};
use crate::vector::blocks::matrix::{Arithmetic, Matrix};
use crate::vector::blocks::scratch::Scratch;
use crate::vector::blocks::tiling::Axis;

/// The quintic whose iterates push every singular value towards 1.
const QUINTIC: [f64; 3] = [3.4445, -4.775, 2.0315];
const ITERATIONS: usize = 5;
/// The root mean square of the direction, which is about that of Adam's.
pub(super) const DIRECTION_SIZE: f64 = 0.2;

/// PyTorch's `Muon` with `adjust_lr_fn="match_rms_adamw"`, whose defaults it has.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct MuonRule {
    /// The decay of the gradient's mean.
    pub momentum: f64,
    /// The decoupled weight decay of matrices.
    pub weight_decay: f64,
    /// The rule for tensors with fewer than two axes, and for the members of any group.
    pub adamw: AdamWRule,
    is_in_group: bool,
}

impl Default for MuonRule {
    fn default() -> Self {
        let adamw = AdamWRule { weight_decay: 0.0, ..AdamWRule::default() };
        Self { momentum: 0.95, weight_decay: 0.1, adamw, is_in_group: false }
    }
}

impl MuonRule {
    fn orthogonalizes(&self, shape: &[usize]) -> bool {
        shape.len() >= 2 && !self.is_in_group
    }

    fn moments(&self, shape: &[usize]) -> usize {
        if self.orthogonalizes(shape) { 1 } else { 2 }
    }
}

impl FirstOrder for MuonRule {
    fn check_step(&self, rate: f64) -> Result<(), InputError> {
        check_decay("momentum", self.momentum)?;
        settings::non_negative("weight_decay", self.weight_decay)?;
        self.adamw.check_step(rate)
    }

    fn weight_decay(&self, shape: &[usize]) -> f64 {
        if self.orthogonalizes(shape) { self.weight_decay } else { self.adamw.weight_decay }
    }

    fn in_group(self, _: &Group) -> Self {
        Self { is_in_group: true, ..self }
    }

    fn matrix_shape(&self, shape: &[usize]) -> [usize; 2] {
        match shape {
            [rows, rest @ ..] if !rest.is_empty() => [*rows, rest.iter().product()],
            _ => self.adamw.matrix_shape(shape),
        }
    }

    fn new_state<M: Matrix>(&self, shape: &[usize], gradient: ArrayRef<M>) -> ParameterState<M> {
        ParameterState::new(self.matrix_shape(shape), self.moments(shape), gradient)
    }

    fn misfit<M: Matrix>(&self, state: &ParameterState<M>, shape: &[usize]) -> Option<String> {
        state.misfit_of_moments(self.moments(shape), shape.iter().product())
    }

    fn direction<M: Matrix>(
        &self,
        state: &mut ParameterState<M>,
        shape: &[usize],
        mut work: ArrayMut<M>,
        spare: &mut Scratch<M>,
    ) -> bool {
        if !self.orthogonalizes(shape) {
            return self.adamw.direction(state, shape, work, spare);
        }
        update(Nesterov(self.momentum), [work.view_mut(), state.moments[0].view_mut()]);
        let longer = state.shape[0].max(state.shape[1]);
        orthogonalize(work, state.shape, DIRECTION_SIZE * (longer as f64).sqrt(), spare);
        true
    }
}

/// On `[G, M]`, with this decay. It leaves the mean one step ahead in G.
struct Nesterov(f64);

impl Formula<2> for Nesterov {
    #[inline(always)]
    fn apply<X: Arithmetic>(&self, [gradient, mean]: [X; 2], _: &X) -> [X; 2] {
        let mean = mean.mix(self.0, 1.0 - self.0, &gradient);
        [mean.mix(self.0, 1.0 - self.0, &gradient), mean]
    }
}

/// Brings X's singular values near `size`, by X = a X + (b A + c A A) X with A = X X', or by the
/// same on the right if that side is the shorter.
fn orthogonalize<M: Matrix>(
    mut x: ArrayMut<M>,
    shape @ [rows, columns]: [usize; 2],
    size: f64,
    spare: &mut Scratch<M>,
) {
    let ([a, b, c], order) = (QUINTIC, rows.min(columns));
    let (axis, side) =
        (if rows > columns { Axis::Columns } else { Axis::Rows }, Side::new(order, order));
    let mut gram = x.view().zeros(side.shape());
    update(Rescale { length: 1.0, most_stretch: 1e7 }, [x.view_mut()]);
    for iteration in 1..=ITERATIONS {
        gram.view_mut().add_gram((axis, side), [0.0, 1.0], x.view(), shape);
        let mut square = spare.copy(gram.view());
        square.transform([order, order], Axis::Rows.only((side, gram.view())), false);
        update(Mix { own: b, weight: c }, [gram.view_mut(), square]);

        let mut product = spare.copy(x.view());
        product.transform(shape, axis.only((side, gram.view())), false);
        let scale = if iteration == ITERATIONS { size } else { 1.0 };
        update(Mix { own: scale * a, weight: scale }, [x.view_mut(), product]);
    }
}
