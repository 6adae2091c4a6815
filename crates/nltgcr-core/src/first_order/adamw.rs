//! AdamW (Loshchilov and Hutter 2019), and Adam's moments, which SOAP has too.

use super::state::ParameterState;
use super::traits::FirstOrder;
use crate::base::error::InputError;
use crate::base::settings;
use crate::vector::blocks::array::{ArrayMut, ArrayRef};
use crate::vector::blocks::formula::{Formula, update};
use crate::vector::blocks::matrix::{Arithmetic, Matrix};
use crate::vector::blocks::scratch::Scratch;

/// AdamW as in PyTorch, whose defaults it has.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct AdamWRule {
    /// The decay of the gradient's mean.
    pub beta_1: f64,
    /// The decay of the squared gradient's mean.
    pub beta_2: f64,
    /// Added to the divisor.
    pub epsilon: f64,
    /// The decoupled weight decay.
    pub weight_decay: f64,
}

impl Default for AdamWRule {
    fn default() -> Self {
        Self { beta_1: 0.9, beta_2: 0.999, epsilon: 1e-8, weight_decay: 0.01 }
    }
}

/// Refuses the decay of a running mean unless it is at least 0 and below 1.
pub(super) fn check_decay(name: &'static str, decay: f64) -> Result<(), InputError> {
    settings::require((0.0..1.0).contains(&decay), name, decay, "at least 0 and below 1")
}

impl FirstOrder for AdamWRule {
    fn check_step(&self, _rate: f64) -> Result<(), InputError> {
        check_decay("beta_1", self.beta_1)?;
        check_decay("beta_2", self.beta_2)?;
        settings::non_negative("epsilon", self.epsilon)?;
        settings::non_negative("weight_decay", self.weight_decay)
    }

    fn weight_decay(&self, _: &[usize]) -> f64 {
        self.weight_decay
    }

    fn new_state<M: Matrix>(&self, shape: &[usize], gradient: ArrayRef<M>) -> ParameterState<M> {
        ParameterState::new(self.matrix_shape(shape), 2, gradient)
    }

    fn misfit<M: Matrix>(&self, state: &ParameterState<M>, shape: &[usize]) -> Option<String> {
        state.misfit_of_moments(2, shape.iter().product())
    }

    fn direction<M: Matrix>(
        &self,
        state: &mut ParameterState<M>,
        _: &[usize],
        work: ArrayMut<M>,
        _: &mut Scratch<M>,
    ) -> bool {
        let adam = Adam::new([self.beta_1, self.beta_2], self.epsilon, state.steps + 1);
        update_with_moments(adam, work, state);
        true
    }
}

/// Applies a formula on `[G, M, V]`.
pub(super) fn update_with_moments<M: Matrix>(
    formula: impl Formula<3>,
    mut work: ArrayMut<M>,
    state: &mut ParameterState<M>,
) {
    let [mean, squares] = state.moments.as_mut_slice() else { unreachable!("it fits its rule") };
    update(formula, [work.view_mut(), mean.view_mut(), squares.view_mut()]);
}

/// Adam's equations at one step.
#[derive(Clone, Copy)]
pub(super) struct Adam {
    beta_1: f64,
    beta_2: f64,
    /// These two carry the bias corrections.
    epsilon: f64,
    scale: f64,
}

impl Adam {
    /// For the step of this number, counted from 1.
    pub fn new(betas @ [beta_1, beta_2]: [f64; 2], epsilon: f64, step: u64) -> Self {
        let [bias_1, bias_2] = betas.map(|beta| 1.0 - beta.powf(step as f64));
        Self { beta_1, beta_2, epsilon: epsilon * bias_2.sqrt(), scale: bias_2.sqrt() / bias_1 }
    }

    /// With the bias correction of the mean one step ahead, which Nesterov momentum divides.
    pub fn ahead(self, step: u64) -> Self {
        let [now, next] = [step, step + 1].map(|step| 1.0 - self.beta_1.powf(step as f64));
        Self { scale: self.scale * now / next, ..self }
    }

    /// M = beta_1 M + (1 - beta_1) G.
    #[inline(always)]
    pub fn mean<X: Arithmetic>(&self, mean: &X, gradient: &X) -> X {
        mean.mix(self.beta_1, 1.0 - self.beta_1, gradient)
    }

    /// V = beta_2 V + (1 - beta_2) G².
    #[inline(always)]
    pub fn squares<X: Arithmetic>(&self, squares: &X, square: &X) -> X {
        squares.mix(self.beta_2, 1.0 - self.beta_2, square)
    }

    /// M / (sqrt(V) + epsilon).
    #[inline(always)]
    pub fn ratio<X: Arithmetic>(&self, mean: &X, squares: &X) -> X {
        mean.scaled(self.scale).over(&squares.root().shifted(self.epsilon))
    }
}

impl Formula<3> for Adam {
    #[inline(always)]
    fn apply<X: Arithmetic>(&self, [gradient, mean, squares]: [X; 3], _: &X) -> [X; 3] {
        let mean = self.mean(&mean, &gradient);
        let squares = self.squares(&squares, &gradient.times(&gradient));
        [self.ratio(&mean, &squares), mean, squares]
    }
}
