//! SOAP's checkpoints: its settings and shapes in the header, and its numbers as the attachment.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::path::Path;

use super::error::{CheckpointError, corrupt};
use super::files::{load_file, save_file};
use super::format::{self, Contents};
use super::state::parse;
use crate::base::stored::stored;
use crate::soap::config::SoapConfig;
use crate::soap::host::HostStack;
use crate::soap::slices::Soap;
use crate::soap::{Stack, States, TensorState};
use crate::vector::Workspace;

const KIND: &str = "soap";

stored! {
    struct Index {
        config as "config": SoapConfig,
        tensors as "tensors": Vec<Entry>,
    }

    struct Entry {
        name as "name": String,
        steps as "steps": u64,
        shapes as "shapes": Vec<[usize; 3]>,
    }
}

impl<S: Stack> States<S> {
    /// Writes a checkpoint.
    pub fn save_to(&self, writer: impl Write) -> Result<(), CheckpointError> {
        let tensors = self.tensors.iter().map(|(name, state)| Entry {
            name: name.clone(),
            steps: state.steps(),
            shapes: state.parts().map(Stack::shape).collect(),
        });
        let index = Index { config: self.config(), tensors: tensors.collect() };
        let entries = self.tensors.values().flat_map(TensorState::parts).flat_map(Stack::entries);
        let numbers: Vec<u8> = entries.flat_map(f64::to_le_bytes).collect();
        let no_vectors = Workspace::new(&Vec::<f64>::new(), 1, 0);
        format::write(writer, KIND, &index, &no_vectors, 0..0, &numbers)
    }

    /// Reads a checkpoint of the same settings, into stacks like `template`. A failed load changes
    /// nothing.
    pub fn load_from(&mut self, reader: impl Read, template: &S) -> Result<(), CheckpointError> {
        let contents = Contents::read(reader, KIND)?;
        let Index { config, tensors } = parse(&contents.header.state)?;
        CheckpointError::check_match("the settings", config, self.config())?;

        let mut rest = contents.attachment();
        let mut read_stack = |shape: [usize; 3]| {
            let bytes =
                shape.into_iter().try_fold(8, usize::checked_mul).filter(|&bytes| bytes > 0);
            let numbers = rest.split_off(..bytes?)?.as_chunks().0.iter().copied();
            let entries: Vec<f64> = numbers.map(f64::from_le_bytes).collect();
            entries.iter().all(|entry| entry.is_finite()).then(|| template.like(&entries, shape))
        };
        let states = tensors.into_iter().map(|Entry { name, steps, shapes }| {
            let parts = shapes.into_iter().map(&mut read_stack).collect::<Option<_>>()?;
            Some((
                name,
                TensorState::from_parts(steps, parts).filter(|state| state.suits(&config))?,
            ))
        });
        let states = states.collect::<Option<_>>().filter(|_| rest.is_empty());
        self.tensors = states.ok_or_else(|| corrupt("its numbers do not fit its header"))?;
        Ok(())
    }

    /// Fails if it has the state of a parameter that is not among these, by name and shape.
    pub fn check_belongs_to<'a>(
        &self,
        parameters: impl Iterator<Item = (&'a str, [usize; 3])>,
    ) -> Result<(), CheckpointError> {
        let shapes: HashMap<_, _> = parameters.collect();
        self.tensors.iter().try_for_each(|(name, state)| {
            let current = shapes.get(name.as_str()).map(|&shape| (name, shape));
            CheckpointError::check_match("the parameter", Some((name, state.shape())), current)
        })
    }
}

impl Soap {
    /// Writes the state, atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        save_file(path.as_ref(), |writer| self.save_to(writer))
    }

    /// Continues from saved state, bit for bit. The optimizer must have the settings that it was
    /// saved with. A failed load changes nothing.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        load_file(path.as_ref(), |reader| self.load_from(reader))
    }

    /// [`save`](Self::save) to any writer.
    pub fn save_to(&self, writer: impl Write) -> Result<(), CheckpointError> {
        self.states.save_to(writer)
    }

    /// [`load`](Self::load) from any reader.
    pub fn load_from(&mut self, reader: impl Read) -> Result<(), CheckpointError> {
        self.states.load_from(reader, &HostStack { entries: Vec::new(), shape: [0; 3] })
    }
}
