//! SOAP's checkpoints: its settings and shapes in the header, and its numbers as the attachment.

use std::collections::{BTreeMap, HashMap};
use std::io::{Read, Write};
use std::path::Path;

use super::arrays::{read_array, write_array};
use super::files::{load_file, save_file};
use super::format::{self, Contents};
use super::migrations;
use super::state::{parse, to_json};
use crate::base::checkpoint_error::{CheckpointError, corrupt};
use crate::base::stored::stored;
use crate::first_order::groups::Groups;
use crate::first_order::optimizer::FirstOrderOptimizer;
use crate::first_order::soap::blocks::matrix_shape;
use crate::first_order::soap::config::SoapConfig;
use crate::first_order::soap::slices::{Soap, difference};
use crate::first_order::state::ParameterState;
use crate::vector::blocks::matrix::Matrix;
use crate::vector::{Layout, Parameter, Precision, Workspace};

const KIND: &str = "soap";

stored! {
    struct Index {
        config: SoapConfig,
        tensors: Vec<Entry>,
        groups: Option<Groups>,
        #[cfg_attr(feature = "serde", serde(default))]
        context: SoapContext,
    }

    struct Entry {
        name: String,
        steps: u64,
        shapes: Vec<[usize; 3]>,
        rotated_sides: Option<[bool; 2]>,
        /// Without it the numbers are f64.
        precision: Option<Precision>,
    }

    /// What a checkpoint of SOAP holds about its run, where the one who saved it knew.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct SoapContext {
        /// The rate of the steps to come.
        pub rate: Option<f64>,
        /// Every tensor of the model, whether or not it has been stepped.
        pub model: Option<Layout>,
        /// The float type of the weights.
        pub precision: Option<Precision>,
    }
}

impl<M: Matrix> FirstOrderOptimizer<SoapConfig, M> {
    /// Writes a checkpoint.
    pub fn save_to(&self, writer: impl Write, context: SoapContext) -> Result<(), CheckpointError> {
        let (mut tensors, mut numbers) = (Vec::new(), Vec::new());
        for (name, state) in &self.states {
            state.parts().for_each(|(_, array)| write_array(&mut numbers, array));
            tensors.push(Entry {
                name: name.clone(),
                steps: state.steps(),
                shapes: state.parts().map(|(shape, _)| shape).collect(),
                rotated_sides: Some(state.rotated_sides()),
                precision: Some(state.moments[0].view().precision()),
            });
        }
        let index =
            Index { config: self.rule, tensors, groups: Some(self.groups.clone()), context };
        let no_vectors = Workspace::new(&Vec::<f64>::new(), 1, 0);
        format::write(writer, KIND, to_json(&index)?, &no_vectors, 0..0, &numbers)
    }

    /// The optimizer in a checkpoint of the same settings. It has the stored groups, and its state
    /// waits on the host until a step shows where each tensor lives.
    pub fn loaded_from(&self, reader: impl Read) -> Result<(Self, SoapContext), CheckpointError> {
        let contents = Contents::read(reader, KIND)?;
        let Index { config, tensors, groups, context } = parse(&contents.header.state)?;
        let mut loaded = Self::new(migrations::soap_settings(config, groups.is_some(), self.rule)?);
        loaded.groups = groups.unwrap_or_else(|| self.groups.clone());
        loaded.groups.iter().try_for_each(|group| loaded.check_group(group)).map_err(corrupt)?;
        loaded.states = read_states(tensors, contents.attachment())
            .ok_or_else(|| corrupt("its numbers do not fit its header"))?;
        Ok((loaded, context))
    }

    /// Fails if it has the state of a tensor that is not in this model, by name and shape.
    pub fn check_belongs_to(&self, model: &Layout) -> Result<(), CheckpointError> {
        let fold = |own: &Parameter| matrix_shape(own.shape());
        let shapes: HashMap<_, _> =
            model.parameters().iter().map(|it| (it.name(), fold(it))).collect();
        self.states.iter().try_for_each(|(name, state)| {
            let current = shapes.get(name.as_str()).map(|&shape| (name, shape));
            CheckpointError::check_match("the parameter", Some((name, state.shape)), current)
        })
    }
}

fn read_states<M: Matrix>(
    entries: Vec<Entry>,
    mut numbers: &[u8],
) -> Option<BTreeMap<String, ParameterState<M>>> {
    let mut states = BTreeMap::new();
    for Entry { name, steps, shapes, rotated_sides, precision } in entries {
        let parts = shapes.into_iter().map(|shape| {
            let size = shape.into_iter().try_fold(1, usize::checked_mul)?;
            let array = read_array(&mut numbers, size, precision.unwrap_or(Precision::F64))?;
            array.view().is_finite().then_some((shape, array))
        });
        states.insert(
            name,
            ParameterState::of_soap(steps, rotated_sides, parts.collect::<Option<_>>()?)?,
        );
    }
    numbers.is_empty().then_some(states)
}

impl Soap {
    /// Writes the state and the groups, atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        save_file(path.as_ref(), |writer| self.save_to(writer))
    }

    /// Continues from saved state, bit for bit. The optimizer must have the settings that it was
    /// saved with, and takes the stored groups. A failed load changes nothing.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        load_file(path.as_ref(), |reader| self.load_from(reader))
    }

    /// [`save`](Self::save) to any writer.
    pub fn save_to(&self, writer: impl Write) -> Result<(), CheckpointError> {
        // One optimizer may step several layouts in turn, and then has no one model.
        let is_one_model = self.keys.len() == self.optimizer.states.len();
        let model = self.loaded.clone().or(self.layout.clone().filter(|_| is_one_model));
        self.optimizer.save_to(writer, SoapContext { model, ..SoapContext::default() })
    }

    /// [`load`](Self::load) from any reader.
    pub fn load_from(&mut self, reader: impl Read) -> Result<(), CheckpointError> {
        let (optimizer, SoapContext { model, .. }) = self.optimizer.loaded_from(reader)?;
        let both = model.as_ref().zip(self.layout.as_ref());
        if let Some([stored, current]) = both.and_then(|(stored, own)| difference(stored, own)) {
            CheckpointError::check_match("the parameter", stored, current)?;
        }
        (self.optimizer, self.loaded) = (optimizer, model);
        Ok(())
    }
}
