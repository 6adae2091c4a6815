//! A `Fit` in one file: its state in the header, and as the attachment the model's numbers and the
//! trainer's own checkpoint.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::ranks::Ranks;
use super::run::Run;
use super::snapshot::Snapshot;
use super::stepping::{Feed, SteppingState};
use crate::base::stored::stored;
use crate::checkpoint::CheckpointError;
use crate::checkpoint::format::{self, Contents};
use crate::checkpoint::state::{parse, to_json};
use crate::train::model::Model;
use crate::train::on_model::reseed;
use crate::train::trainer::Trainer;
use crate::vector::Workspace;

const KIND: &str = "fit";

stored! {
    /// What a run has besides its loss. A resumed one must have the same.
    #[derive(Copy, PartialEq)]
    pub struct Closures {
        pub validates: bool,
        pub redraws: bool,
        #[serde(default)]
        pub by_score: bool,
        #[serde(default)]
        pub feed: Feed,
        #[serde(default)]
        pub given_rate: Option<f64>,
    }

    pub struct Saved {
        #[serde(flatten)]
        pub run: Run,
        #[serde(flatten)]
        pub method: SteppingState,
        #[serde(default)]
        pub stage: usize,
    }

    struct Index {
        state: Saved,
        closures: Closures,
        /// Of the lists in each snapshot.
        lengths: Vec<usize>,
        /// Which of the state's snapshots follow the model's own.
        snapshots: Vec<bool>,
    }
}

impl Saved {
    fn snapshots(&mut self) -> Vec<&mut Option<Snapshot>> {
        self.run.validation.snapshots().into_iter().chain(self.method.snapshots()).collect()
    }
}

pub fn save<M: Model>(
    writer: impl Write,
    (mut state, closures): (Saved, Closures),
    trainer: &Trainer<M::Weights>,
    model: &M,
) -> Result<(), CheckpointError> {
    let present = Snapshot::of(model)?;
    let others: Vec<_> = state.snapshots().into_iter().map(Option::take).collect();
    let snapshots = [&present].into_iter().chain(others.iter().flatten());
    let numbers = snapshots.flat_map(|snapshot| snapshot.0.iter().flatten());
    let mut attachment: Vec<u8> = numbers.flat_map(|number| number.to_le_bytes()).collect();
    let (weights, layout) = model.weights()?;
    trainer.save_to(&mut attachment, &weights, &layout, &model.inner_state()?)?;

    let (lengths, snapshots) = (present.lengths(), others.iter().map(Option::is_some).collect());
    let index = Index { state, closures, lengths, snapshots };
    let no_vectors = Workspace::new(&Vec::<f64>::new(), 1, 0);
    format::write(writer, KIND, index.to_json()?, &no_vectors, 0..0, &attachment)
}

/// Loads the trainer and the model, and returns the state. A failed load changes nothing.
pub fn load<M: Model>(
    reader: impl Read,
    closures: Closures,
    trainer: &mut Trainer<M::Weights>,
    model: &mut M,
) -> Result<Saved, CheckpointError> {
    let contents = Contents::read(reader, KIND)?;
    let mut index = Index::of(&contents)?;
    CheckpointError::check_match("a run with", index.closures, closures)?;
    let lengths = Snapshot::of(model)?.lengths();
    CheckpointError::check_match("weights and buffers of the sizes", &index.lengths, &lengths)?;

    let mut rest = contents.attachment();
    let mut next = || {
        let list = |&length: &usize| {
            let numbers = rest.split_off(..8 * length)?.as_chunks().0.iter();
            Some(numbers.copied().map(f64::from_le_bytes).collect())
        };
        let lists = lengths.iter().map(list).collect::<Option<_>>();
        lists.map(Snapshot).ok_or_else(|| CheckpointError::Corrupt("it lacks weights".to_owned()))
    };
    let present = next()?;
    for (snapshot, is_there) in index.state.snapshots().into_iter().zip(index.snapshots) {
        *snapshot = is_there.then(&mut next).transpose()?;
    }
    let (weights, layout) = model.weights()?;
    trainer.load_from(rest, &weights, &layout, |inner_state| {
        model.load_inner_state(inner_state)?;
        Ok(present.restore(model)?)
    })?;
    reseed(trainer, model);
    Ok(index.state)
}

/// These are not generic, so serde's code is compiled here, and not in a user's program.
impl Index {
    fn to_json(&self) -> Result<serde_json::Value, CheckpointError> {
        to_json(self)
    }

    fn of(contents: &Contents) -> Result<Self, CheckpointError> {
        parse(&contents.header.state)
    }
}

/// The file that a run saves itself to, and when that is due.
pub struct Autosave {
    path: PathBuf,
    /// When it was last read or written. It is `None` until it has been looked for.
    touched_at: Option<Instant>,
    /// Whether the next save must not wait.
    is_urgent: bool,
}

impl Autosave {
    pub fn new(path: PathBuf) -> Self {
        Self { path, touched_at: None, is_urgent: false }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_unread(&self) -> bool {
        self.touched_at.is_none()
    }

    pub fn hurry(&mut self) {
        self.is_urgent = true;
    }

    pub fn is_due(&self, period: Duration, ranks: &Ranks) -> bool {
        ranks.any(self.is_urgent || self.touched_at.is_none_or(|then| then.elapsed() >= period))
    }

    /// The file holds the run as it stands.
    pub fn note_current(&mut self) {
        (self.touched_at, self.is_urgent) = (Some(Instant::now()), false);
    }
}
