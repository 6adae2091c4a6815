//! Lets burn's `Learner` train with an optimizer that needs a closure.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::optim::{OptimizerRecord, SgdConfig};
use burn::tensor::Tensor;
use burn::train::checkpoint::{Checkpointer, CheckpointerError, FileCheckpointer};
use burn::train::{
    EventProcessorTraining, InferenceStep, Interrupter, Learner, LearnerEvent, LearnerModel,
    LearningResult, SupervisedLearningStrategy, SupervisedTraining,
    SupervisedTrainingEventProcessor, TrainLoader, TrainStep, TrainingComponents, TrainingItem,
    TrainingStrategy, ValidLoader,
};
use nltgcr_core::checkpoint::{CheckpointError, write_atomically};
use nltgcr_core::{Error, InputError};

use crate::Optimizer;

type Input<M> = <M as TrainStep>::Input;
type Output<M> = <M as TrainStep>::Output;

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

    /// Like `SupervisedTraining::launch`, with the error of the step that ended the training, if
    /// one did. An error in the optimizer's checkpoint is in the result. burn itself panics on
    /// a damaged checkpoint of the model or the scheduler.
    pub fn launch(
        self,
        mut training: SupervisedTraining<M>,
    ) -> (LearningResult<M>, Result<(), Error>) {
        let files =
            self.directory.map(|directory| StateFiles { directory, pending: Arc::default() });
        if let Some(files) = files.clone() {
            let [model, scheduler] =
                ["model", "scheduler"].map(|name| FileCheckpointer::new(&files.directory, name));
            training = training.with_custom_checkpointers(model, files, scheduler);
        }
        let (optimizer, failure) = (Mutex::new(self.optimizer), Mutex::new(Ok(())));
        let strategy = Arc::new(Strategy::<M> { optimizer, loss: self.loss, files, failure });
        let result = training
            .with_training_strategy(TrainingStrategy::Custom(strategy.clone()))
            .launch(self.learner);
        (result, lock(&strategy.failure).clone())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The optimizer's checkpoints. burn decides which epochs to keep, and writes on another thread.
#[derive(Clone)]
struct StateFiles {
    directory: PathBuf,
    pending: Arc<Mutex<HashMap<usize, Vec<u8>>>>,
}

impl StateFiles {
    fn path(&self, epoch: usize) -> PathBuf {
        self.directory.join(format!("optim-{epoch}.nltgcr"))
    }
}

impl Checkpointer<OptimizerRecord> for StateFiles {
    fn save(&self, epoch: usize, _: OptimizerRecord) -> Result<(), CheckpointerError> {
        let bytes = lock(&self.pending).remove(&epoch);
        let bytes = bytes.ok_or_else(|| {
            CheckpointerError::Unknown(format!("no optimizer state for epoch {epoch}"))
        })?;
        write_atomically(&self.path(epoch), |writer: &mut dyn Write| writer.write_all(&bytes))
            .map_err(CheckpointerError::IOError)
    }

    fn delete(&self, epoch: usize) -> Result<(), CheckpointerError> {
        match std::fs::remove_file(self.path(epoch)) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(CheckpointerError::IOError(error))
            }
            _ => Ok(()),
        }
    }

    /// The strategy loads the file itself, because burn panics on an error from here.
    fn restore(&self, _: usize) -> Result<OptimizerRecord, CheckpointerError> {
        Ok(OptimizerRecord::default())
    }
}

struct Strategy<M: LearnerModel> {
    optimizer: Mutex<Optimizer>,
    loss: fn(&Output<M>) -> Tensor<1>,
    files: Option<StateFiles>,
    failure: Mutex<Result<(), Error>>,
}

fn checkpoint_failure(error: impl ToString) -> CheckpointerError {
    CheckpointerError::Unknown(error.to_string())
}

impl<M: LearnerModel> Strategy<M>
where
    Input<M>: Clone,
{
    fn stop(&self, error: Error, interrupter: &Interrupter) {
        interrupter.stop(Some(&error.to_string()));
        *lock(&self.failure) = Err(error);
    }

    fn resume(
        &self,
        model: &M,
        components: &TrainingComponents<M>,
    ) -> Result<(), CheckpointerError> {
        match (&self.files, components.checkpoint) {
            (None, epoch) if epoch.is_some() || components.checkpointer.is_some() => {
                Err(checkpoint_failure(
                    "use `ClosureLearner::with_checkpoints`, so that the optimizer's state is kept",
                ))
            }
            (Some(files), Some(epoch)) => {
                lock(&self.optimizer).load(files.path(epoch), model).map_err(checkpoint_failure)
            }
            _ => Ok(()),
        }
    }

    fn train_epoch(
        &self,
        model: &mut M,
        learner: &mut Learner<M>,
        loader: &TrainLoader<M>,
        components: &mut TrainingComponents<M>,
    ) {
        let (interrupter, group_size) =
            (&components.interrupter, components.grad_accumulation.unwrap_or(1));
        let (mut batches, mut group, mut iteration) = (loader.iter(), Vec::new(), 0);
        while !interrupter.should_stop() {
            let next = batches.next().transpose().map_err(|error| interrupter.fail(error));
            let Ok(next) = next else { return };
            let is_last = next.is_none();
            group.extend(next.map(|batch| (batch, batches.progress())));
            if group.is_empty() {
                return;
            }
            if group.len() < group_size && !is_last {
                continue;
            }

            learner.lr_step();
            let mut outputs = Vec::new();
            let step = lock(&self.optimizer).step_accumulating(
                learner.lr_current(),
                model,
                |model, sum| {
                    for (batch, _) in &group {
                        let output = TrainStep::step(model, Input::<M>::clone(batch));
                        sum.add_gradients((self.loss)(&output.item), output.grads, 1);
                        // The metrics describe the first evaluation, and none of the probes.
                        outputs.extend(Some(output.item).filter(|_| outputs.len() < group.len()));
                    }
                    Ok::<_, Infallible>(())
                },
            );
            if let Err(error) = step {
                return self.stop(error, interrupter);
            }
            for (output, (_, progress)) in outputs.into_iter().zip(group.drain(..)) {
                iteration += 1;
                let item = TrainingItem::new(
                    output,
                    progress,
                    Some(iteration),
                    Some(learner.lr_current()),
                );
                interrupter.fail_on_error(
                    components.event_processor.process_train(LearnerEvent::ProcessedItem(item)),
                );
            }
            if is_last {
                return;
            }
        }
    }

    fn validate(model: &M, loader: &ValidLoader<M>, components: &mut TrainingComponents<M>) {
        let (model, interrupter) = (model.valid(), &components.interrupter);
        let (mut batches, mut iteration) = (loader.iter(), 0);
        while let Some(batch) = batches.next().filter(|_| !interrupter.should_stop()) {
            let Ok(batch) = batch.map_err(|error| interrupter.fail(error)) else { return };
            iteration += 1;
            let item = TrainingItem::new(
                InferenceStep::step(&model, batch),
                batches.progress(),
                Some(iteration),
                None,
            );
            interrupter.fail_on_error(
                components.event_processor.process_valid(LearnerEvent::ProcessedItem(item)),
            );
        }
    }

    fn save(
        &self,
        model: &M,
        learner: &mut Learner<M>,
        epoch: usize,
        components: &mut TrainingComponents<M>,
    ) -> Result<(), CheckpointError> {
        if let (Some(files), Some(checkpointer)) = (&self.files, &mut components.checkpointer) {
            let mut bytes = Vec::new();
            lock(&self.optimizer).save_to(&mut bytes, model)?;
            // An epoch that burn has not claimed two epochs later is one that it chose not to keep.
            lock(&files.pending).retain(|&kept, _| kept + 2 >= epoch);
            lock(&files.pending).insert(epoch, bytes);
            learner.load_model(model.clone().into_record());
            checkpointer.checkpoint(learner, epoch, &components.event_store);
        }
        Ok(())
    }
}

impl<M: LearnerModel> SupervisedLearningStrategy<M> for Strategy<M>
where
    Input<M>: Clone,
{
    fn fit(
        &self,
        mut components: TrainingComponents<M>,
        mut learner: Learner<M>,
        train: TrainLoader<M>,
        valid: ValidLoader<M>,
        first_epoch: usize,
    ) -> (M, SupervisedTrainingEventProcessor<M>) {
        let mut model = learner.model().train();
        let device = model.devices().into_iter().next().unwrap_or_default();
        let (train, valid) =
            (train.to_device(&device.clone().autodiff()), valid.to_device(&device.inner()));
        let interrupter = components.interrupter.clone();
        if lock(&self.optimizer).is_distributed {
            // Each rank would decide alone when to stop, and leave the others waiting.
            let needs = "an optimizer without peers; use your own loop to train data-parallel";
            self.stop(InputError::unsuited("`ClosureLearner`", needs).into(), &interrupter);
        }
        interrupter.fail_on_error(self.resume(&model, &components));

        for epoch in
            (first_epoch..=components.num_epochs).take_while(|_| !interrupter.should_stop())
        {
            let (epoch_number, total_items) = (epoch, train.num_items());
            interrupter.fail_on_error(
                components
                    .event_processor
                    .process_train(LearnerEvent::StartSplit { epoch_number, total_items }),
            );
            self.train_epoch(&mut model, &mut learner, &train, &mut components);
            interrupter.fail_on_error(
                components.event_processor.process_train(LearnerEvent::EndSplit(epoch)),
            );
            if interrupter.should_stop() {
                break;
            }

            let total_items = valid.num_items();
            interrupter.fail_on_error(
                components
                    .event_processor
                    .process_valid(LearnerEvent::StartSplit { epoch_number, total_items }),
            );
            Self::validate(&model, &valid, &mut components);
            interrupter.fail_on_error(
                components.event_processor.process_valid(LearnerEvent::EndSplit(epoch)),
            );
            interrupter.fail_on_error(
                components.event_processor.process_train(LearnerEvent::EndEpoch(epoch)),
            );
            interrupter.fail_on_error(components.event_processor.flush());
            if interrupter.should_stop() {
                break;
            }

            interrupter.fail_on_error(
                self.save(&model, &mut learner, epoch, &mut components).map_err(checkpoint_failure),
            );
            if components
                .early_stopping
                .as_mut()
                .is_some_and(|rule| rule.should_stop(epoch, &components.event_store))
            {
                break;
            }
        }
        (model, components.event_processor)
    }
}
