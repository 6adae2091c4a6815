//! What a rule works with.

use crate::base::error::Quantity;
use crate::first_order::soap::on_vectors::SoapOn;
use crate::problem::context::Context;
use crate::problem::evaluator::Evaluator;
use crate::problem::flow::{Flow, Halt};
use crate::problem::progress::Progress;
use crate::problem::slots::{F, X};
use crate::vector::{Layout, Vector, Workspace};

/// What a rule has for one step. It leaves the new weights in [`X`], and may not touch that slot,
/// its own state or its stored vectors until nothing can fail any more.
pub struct StepContext<'a, V, E> {
    pub space: &'a mut Workspace<V>,
    pub batch: &'a mut dyn Evaluator<V, E>,
    pub soap: &'a mut dyn SoapOn<V>,
    pub progress: &'a mut Progress,
    pub layout: &'a Layout,
    pub rate: f64,
    /// Steps that have succeeded before this one.
    pub steps: u64,
    /// How many vectors the rule has.
    pub slots: usize,
    /// The most evaluations that the step may bring the progress to.
    pub budget: usize,
    /// Whether a broken promise of a fixed loss is put up with, and not an error.
    pub follows_changes: bool,
}

impl<V: Vector, E> StepContext<'_, V, E> {
    pub fn context(&mut self) -> Context<'_, V, E> {
        let mut context = Context::new(self.space, self.batch, self.progress);
        context.budget = self.budget;
        context
    }

    /// Evaluates the weights as they came, and returns the loss. The gradient is not checked yet.
    pub fn loss(&mut self) -> Flow<f64, E> {
        self.progress.forget_problem();
        let loss = self.context().evaluate(X, F)?;
        if loss.is_finite() { Ok(loss) } else { Err(Halt::non_finite(Quantity::Loss)) }
    }
}
