//! What a first-order rule is, and what it steps.

use super::groups::Group;
use super::state::ParameterState;
use crate::base::error::InputError;
use crate::vector::blocks::array::{ArrayMut, ArrayRef};
use crate::vector::blocks::matrix::Matrix;
use crate::vector::blocks::scratch::Scratch;

/// The settings of a rule that moves each tensor X along a direction D, made from its gradients:
///
/// ```text
/// X = (1 - rate weight_decay) X - rate D
/// ```
///
/// A `shape` is the tensor's own, with any number of axes.
pub trait FirstOrder: Copy {
    /// The entries of D are held to this size.
    const LARGEST_MOVE: f64 = f64::INFINITY;

    /// Checks the settings, for a step at this rate.
    fn check_step(&self, rate: f64) -> Result<(), InputError>;

    /// The norm that a longer gradient is scaled down to.
    fn clip(&self) -> Option<f64> {
        None
    }

    /// The decoupled weight decay of such a tensor.
    fn weight_decay(&self, shape: &[usize]) -> f64;

    /// The settings for the members of a group.
    #[must_use]
    fn in_group(self, _group: &Group) -> Self {
        self
    }

    /// The rows and columns that it sees in a tensor.
    fn matrix_shape(&self, shape: &[usize]) -> [usize; 2] {
        [1, shape.iter().product()]
    }

    /// The state before the first step, in the gradient's place and float type.
    fn new_state<M: Matrix>(&self, shape: &[usize], gradient: ArrayRef<M>) -> ParameterState<M>;

    /// Why a state cannot serve such a tensor, as the end of a sentence about that tensor.
    fn misfit<M: Matrix>(&self, state: &ParameterState<M>, shape: &[usize]) -> Option<String>;

    /// Learns from the gradient in `work`, and leaves D there. It says whether there is a D.
    fn direction<M: Matrix>(
        &self,
        state: &mut ParameterState<M>,
        shape: &[usize],
        work: ArrayMut<M>,
        spare: &mut Scratch<M>,
    ) -> bool;
}

/// One tensor of a model, with its gradient. It has at least one entry.
///
/// On a device, both are one matrix of the rule's [`matrix_shape`](FirstOrder::matrix_shape). They
/// are in the same place and of the same float type.
pub trait Variable<M> {
    /// Its path in the model.
    fn name(&self) -> &str;

    /// What its state is stored under. No two variables have the same.
    fn key(&self) -> &str {
        self.name()
    }

    /// The tensor's shape.
    fn shape(&self) -> &[usize];

    /// The number of its group, in a framework that numbers them.
    fn group(&self) -> Option<usize> {
        None
    }

    /// The gradient.
    fn gradient(&self) -> ArrayRef<'_, M>;

    /// Lets `change` write the weights.
    fn update(&mut self, change: impl FnOnce(ArrayMut<M>));
}
