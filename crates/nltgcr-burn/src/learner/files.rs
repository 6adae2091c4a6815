//! The learner's checkpoints.
//!
//! burn decides which epochs to keep, and writes them on other threads. What it would write is its
//! own learner's model and optimizer, which never step, so ours wait here to take their place.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use burn::optim::OptimizerRecord;
use burn::store::ModuleRecord;
use burn::train::checkpoint::{Checkpointer, CheckpointerError, FileCheckpointer};
use burn::train::{LearnerModel, SupervisedTraining};
use nltgcr_core::checkpoint::write_atomically;

use super::lock::lock;

type Waiting<T> = Arc<Mutex<HashMap<usize, T>>>;

#[derive(Clone)]
pub struct Files {
    directory: PathBuf,
    models: Waiting<ModuleRecord>,
    optimizers: Waiting<Vec<u8>>,
}

impl Files {
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, models: Arc::default(), optimizers: Arc::default() }
    }

    pub fn register<M: LearnerModel>(
        &self,
        training: SupervisedTraining<M>,
    ) -> SupervisedTraining<M> {
        let [model, scheduler] =
            ["model", "scheduler"].map(|name| FileCheckpointer::new(&self.directory, name));
        let model = ModelFiles { files: model, waiting: self.models.clone() };
        training.with_custom_checkpointers(model, self.clone(), scheduler)
    }

    pub fn optimizer_path(&self, epoch: usize) -> PathBuf {
        self.directory.join(format!("optim-{epoch}.nltgcr"))
    }

    /// Holds an epoch's state for burn to claim.
    pub fn offer(&self, epoch: usize, model: ModuleRecord, optimizer: Vec<u8>) {
        put(&self.models, epoch, model);
        put(&self.optimizers, epoch, optimizer);
    }
}

fn put<T>(waiting: &Waiting<T>, epoch: usize, state: T) {
    let mut waiting = lock(waiting);
    // An epoch that burn has not claimed two epochs later is one that it chose not to keep.
    waiting.retain(|&kept, _| kept + 2 >= epoch);
    waiting.insert(epoch, state);
}

fn claim<T>(waiting: &Waiting<T>, epoch: usize) -> Result<T, CheckpointerError> {
    let state = lock(waiting).remove(&epoch);
    state.ok_or_else(|| CheckpointerError::Unknown(format!("no state for epoch {epoch}")))
}

struct ModelFiles {
    files: FileCheckpointer,
    waiting: Waiting<ModuleRecord>,
}

impl Checkpointer<ModuleRecord> for ModelFiles {
    fn save(&self, epoch: usize, _: ModuleRecord) -> Result<(), CheckpointerError> {
        self.files.save(epoch, claim(&self.waiting, epoch)?)
    }

    fn delete(&self, epoch: usize) -> Result<(), CheckpointerError> {
        Checkpointer::<ModuleRecord>::delete(&self.files, epoch)
    }

    fn restore(&self, epoch: usize) -> Result<ModuleRecord, CheckpointerError> {
        self.files.restore(epoch)
    }
}

impl Checkpointer<OptimizerRecord> for Files {
    fn save(&self, epoch: usize, _: OptimizerRecord) -> Result<(), CheckpointerError> {
        let bytes = claim(&self.optimizers, epoch)?;
        write_atomically(&self.optimizer_path(epoch), |writer| writer.write_all(&bytes))
            .map_err(CheckpointerError::IOError)
    }

    fn delete(&self, epoch: usize) -> Result<(), CheckpointerError> {
        match std::fs::remove_file(self.optimizer_path(epoch)) {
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
