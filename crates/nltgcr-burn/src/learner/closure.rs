//! What stands in for burn's `Learner`.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::optim::SgdConfig;
use burn::tensor::Tensor;
use burn::train::{
    Learner, LearnerModel, LearningResult, SupervisedTraining, TrainingError, TrainingStrategy,
};
use nltgcr_core::Error;

use super::files::Files;
use super::lock::lock;
use super::strategy::{Input, Output, Strategy};
use crate::optimizer::Optimizer;

/// Why a [`ClosureLearner`] stopped before its last epoch.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LearnerError {
    /// An optimizer step failed, and changed nothing.
    #[error(transparent)]
    Step(Error),
    /// The data, a metric or a checkpoint failed.
    #[error(transparent)]
    Training(Arc<TrainingError>),
}

/// Stands where burn's `Learner` does, for any [`Optimizer`].
///
/// Metrics, logs, early stopping and checkpoints work as usual. The model's `TrainStep::step` is
/// the closure, so batches must be `Clone`. A failed step ends the training with the last good
/// model, and [`launch`](Self::launch) says why. It differs from burn's in that:
///
/// - accumulated gradients are averaged, where burn sums them;
/// - `TrainStep::optimize` is not called;
/// - it trains in one process, on the model's own device and with that device's gradient
///   checkpointing, whatever `SupervisedTraining` was told.
///
/// ```rust
/// use burn::tensor::Tensor;
/// use burn::train::{LearnerModel, RegressionOutput, SupervisedTraining, TrainStep};
/// use nltgcr_burn::prelude::*;
/// use nltgcr_burn::{ClosureLearner, LearnerError};
///
/// fn train<M>(model: M, training: SupervisedTraining<M>, directory: &str) -> Result<M, LearnerError>
/// where
///     M: LearnerModel + TrainStep<Input = Tensor<2>, Output = RegressionOutput>,
/// {
///     let learner = ClosureLearner::new(model, NlTgcrConfig::new().init(), 0.1, |output| output.loss.clone());
///     let (result, ending) = learner.with_checkpoints(directory).launch(training);
///     ending.map(|()| result.model) // After an error, `result` still has the last good model.
/// }
/// ```
pub struct ClosureLearner<M: LearnerModel> {
    learner: Learner<M>,
    optimizer: Optimizer,
    loss: fn(&Output<M>) -> Tensor<1>,
    directory: Option<PathBuf>,
}

impl<M: LearnerModel + 'static> ClosureLearner<M>
where
    Input<M>: Clone,
{
    /// Like `Learner::new`. `loss` picks the loss out of a training step's output.
    pub fn new(
        model: M,
        optimizer: Optimizer,
        scheduler: impl Into<ModuleLrScheduler>,
        loss: fn(&Output<M>) -> Tensor<1>,
    ) -> Self {
        // burn's learner schedules and checkpoints. The optimizer that it insists on never steps.
        Self {
            learner: Learner::new(model, SgdConfig::new().init(), scheduler),
            optimizer,
            loss,
            directory: None,
        }
    }

    /// Keeps checkpoints in `directory/checkpoint`, in place of `with_default_checkpointers`,
    /// which would leave out this optimizer. Resume with `SupervisedTraining::checkpoint`.
    #[must_use]
    pub fn with_checkpoints(self, directory: impl AsRef<Path>) -> Self {
        Self { directory: Some(directory.as_ref().join("checkpoint")), ..self }
    }

    /// Like `SupervisedTraining::launch`, with the error that ended the training, if one did.
    /// burn itself panics on a damaged checkpoint of the model or the scheduler.
    pub fn launch(
        self,
        mut training: SupervisedTraining<M>,
    ) -> (LearningResult<M>, Result<(), LearnerError>) {
        let files = self.directory.map(Files::new);
        if let Some(files) = &files {
            training = files.register(training);
        }
        let (optimizer, failure) = (Mutex::new(self.optimizer), Mutex::new(None));
        let strategy = Arc::new(Strategy::<M> { optimizer, loss: self.loss, files, failure });
        let result = training
            .with_training_strategy(TrainingStrategy::Custom(strategy.clone()))
            .launch(self.learner);
        let failure = lock(&strategy.failure).take().map(LearnerError::Step);
        let failure = failure.or(result.error.clone().map(LearnerError::Training));
        (result, failure.map_or(Ok(()), Err))
    }
}
