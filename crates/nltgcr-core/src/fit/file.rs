//! A `Fit` in one file: its state in the header, and as the attachment the model's numbers and the
//! optimizer's own checkpoint.

use std::io::{Read, Write};

use super::snapshot::Snapshot;
use super::state::{Snapshots, State};
use crate::base::stored::stored;
use crate::checkpoint::CheckpointError;
use crate::checkpoint::format::{self, Contents};
use crate::checkpoint::state::{parse, to_json};
use crate::train::model::{Model, reseed};
use crate::train::trainer::Trainer;
use crate::vector::Workspace;

const KIND: &str = "fit";

stored! {
    /// What a run has besides its loss. A resumed one must have the same.
    #[derive(Copy, PartialEq)]
    pub struct Closures {
        pub validates: bool,
        pub redraws: bool,
    }

    struct Index {
        state: State,
        closures: Closures,
        /// Of the lists in each snapshot.
        lengths: Vec<usize>,
        /// Whether the best, the last and the drawn snapshot follow the model's own.
        snapshots: [bool; 3],
    }
}

pub fn save<M: Model>(
    writer: impl Write,
    (state, closures): (&State, Closures),
    trainer: &Trainer<M::Weights>,
    model: &M,
) -> Result<(), CheckpointError> {
    let (present, Snapshots { best, last, drawn }) = (Snapshot::of(model)?, &state.snapshots);
    let others = [best, last, drawn];
    let snapshots = [&present].into_iter().chain(others.into_iter().flatten());
    let numbers = snapshots.flat_map(|snapshot| snapshot.0.iter().flatten());
    let mut attachment: Vec<u8> = numbers.flat_map(|number| number.to_le_bytes()).collect();
    let (weights, layout) = model.weights()?;
    trainer.save_to(&mut attachment, &weights, &layout, &[])?;

    let state = State { snapshots: Snapshots::default(), history: state.history.clone(), ..*state };
    let (lengths, snapshots) = (present.lengths(), others.map(Option::is_some));
    let no_vectors = Workspace::new(&Vec::<f64>::new(), 1, 0);
    let index = Index { state, closures, lengths, snapshots };
    format::write(writer, KIND, to_json(&index)?, &no_vectors, 0..0, &attachment)
}

/// Loads the trainer and the model, and returns the state. A failed load changes nothing.
pub fn load<M: Model>(
    reader: impl Read,
    closures: Closures,
    trainer: &mut Trainer<M::Weights>,
    model: &mut M,
) -> Result<State, CheckpointError> {
    let contents = Contents::read(reader, KIND)?;
    let index: Index = parse(&contents.header.state)?;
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
    let [best, last, drawn] = index.snapshots.map(|is_there| is_there.then(&mut next).transpose());
    let snapshots = Snapshots { best: best?, last: last?, drawn: drawn? };

    let (weights, layout) = model.weights()?;
    trainer.load_from(rest, &weights, &layout, |_| Ok(present.restore(model)?))?;
    reseed(trainer, model);
    Ok(State { snapshots, ..index.state })
}
