//! What the core asks of a framework's model. It opens the model with a loss, evaluates it as often
//! as it needs, and then commits or undoes. An adapter never calls back.

#[cfg(feature = "checkpoint")]
use crate::base::checkpoint_error::CheckpointError;
use crate::base::error::InputError;
use crate::problem::evaluator::Evaluator;
use crate::vector::{Layout, Weights};

/// A user's model.
pub trait Model {
    /// Its trained parameters, as one vector.
    type Weights: Weights;
    /// What a user's closures are shown.
    type View: ?Sized;

    /// The model for a closure.
    fn view(&self) -> &Self::View;

    /// A copy of the trained parameters.
    fn weights(&self) -> Result<(Self::Weights, Layout), InputError>;

    /// The entries of each other tensor: running statistics, and frozen parameters.
    fn buffers(&self) -> Vec<Vec<f64>>;

    /// Takes back what [`weights`](Self::weights) and [`buffers`](Self::buffers) gave.
    fn restore(&mut self, weights: &Self::Weights, buffers: &[Vec<f64>]) -> Result<(), InputError>;

    /// A number from the framework's generator, so that the user's seed still decides a run.
    fn draw_seed(&self) -> u64;

    /// Seeds the framework's generator.
    fn seed(&self, seed: u64);

    /// The state of the optimizer that answers [`Purpose::InnerStep`](crate::problem::evaluator::Purpose::InnerStep), if any does.
    #[cfg(feature = "checkpoint")]
    fn inner_state(&self) -> Result<Vec<u8>, CheckpointError> {
        Ok(Vec::new())
    }

    /// Takes that back, or fails and changes nothing.
    #[cfg(feature = "checkpoint")]
    fn load_inner_state(&mut self, _state: &[u8]) -> Result<(), CheckpointError> {
        Ok(())
    }

    /// Whether it is on a GPU, which only changes what a report advises.
    fn is_on_gpu(&self) -> bool {
        false
    }
}

/// What an adapter must know of the evaluations to come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Conditions {
    /// The generator's seed before each of them, so that all draw the same dropout masks.
    pub seed: u64,
    /// Whether other ranks take part. This one may then have no samples.
    pub is_distributed: bool,
    /// Whether no step has succeeded yet.
    pub is_first: bool,
    /// Whether losses are compared, so that each must be that of the weights that were given.
    pub compares_losses: bool,
}

/// A user's closure, which gives a model's loss on points `P`, or fails with an `E`.
pub trait ModelLoss<M: Model, P, E> {
    /// Makes the model ready to be evaluated at any weights.
    fn open<'a>(
        &'a mut self,
        model: &'a mut M,
        points: &'a P,
        conditions: Conditions,
    ) -> Result<Opened<'a, M::Weights, E>, InputError>;
}

/// What [`ModelLoss::open`] gives.
pub struct Opened<'a, V, E> {
    /// The model's present weights.
    pub weights: V,
    /// Their shapes.
    pub layout: Layout,
    /// Whether the model is on another device than at the last step.
    pub has_moved: bool,
    /// The loss at any weights.
    pub model: Box<dyn OpenModel<V, E> + 'a>,
}

/// A model under evaluation. Exactly one of these two methods closes it.
pub trait OpenModel<V, E>: Evaluator<V, E> {
    /// Leaves these weights in the model, with the running statistics of the first evaluation.
    fn commit(self: Box<Self>, weights: V) -> Result<(), InputError>;

    /// Leaves the model as it was. The weights are those that it was opened with.
    fn undo(self: Box<Self>, weights: V) -> Result<(), InputError>;
}

/// A model, its loss, and the points to take that on.
pub struct Trainee<'a, M, P, E> {
    pub model: &'a mut M,
    pub loss: &'a mut dyn ModelLoss<M, P, E>,
    pub points: &'a P,
}
