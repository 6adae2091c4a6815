//! Saves and loads a [`Trainer`].

use std::io::{Read, Write};

use serde_json::Value;

use super::error::CheckpointError;
use super::format::{self, Contents};
use super::state::{check_state, parse, to_json};
use crate::base::error::InputError;
use crate::train::rule::Rule;
use crate::train::trainer::{Trainer, TrainerState};
use crate::vector::{Layout, Weights};

impl<V: Weights> Trainer<V> {
    /// Writes the state for weights like `x`, with an attachment of the caller's own. The weights
    /// themselves are not written. [`save_file`](super::save_file) gives a safe writer.
    pub fn save_to(
        &self,
        writer: impl Write,
        x: &V,
        layout: &Layout,
        attachment: &[u8],
    ) -> Result<(), CheckpointError> {
        self.check(x, layout)?;
        let fresh = (!self.fits(x, layout)).then(|| self.fresh(x, layout));
        let current = self.memory.as_ref().zip(self.space.as_ref());
        let (memory, space) = fresh
            .as_ref()
            .map(|(memory, space)| (memory, space))
            .or(current)
            .ok_or(InputError::NoParameters)?;
        format::write(
            writer,
            "trainer",
            memory.to_json()?,
            space,
            memory.config.slots().0,
            attachment,
        )
    }

    /// Continues from saved state, bit for bit, on the device of `x`. The rule, the layout and the
    /// float type must be the saved ones.
    ///
    /// `attached` gets the attachment once everything else has proved sound. If it fails, the
    /// trainer is unchanged.
    pub fn load_from<T>(
        &mut self,
        reader: impl Read,
        x: &V,
        layout: &Layout,
        attached: impl FnOnce(&[u8]) -> Result<T, CheckpointError>,
    ) -> Result<T, CheckpointError> {
        self.check(x, layout)?;
        let contents = Contents::read(reader, "trainer")?;
        let memory = TrainerState::from_json(&contents.header.state)?;
        let (stored, current) = (memory.layout.parameters(), layout.parameters());
        stored.iter().zip(current).try_for_each(|(stored, current)| {
            CheckpointError::check_match("the parameter", stored, current)
        })?;
        CheckpointError::check_match("the parameter count", stored.len(), current.len())?;
        let rule = self.rule().sized_for(x);
        if memory.config != with_first_defaults(rule) {
            CheckpointError::check_match("the rule", memory.config, rule)?;
        }
        let (_, mut space) = self.fresh(x, layout);
        memory.check_against_config()?;
        contents.check_fits(&space, rule.slots().0)?;
        contents.fill(&mut space, rule.slots().0);
        let result = attached(contents.attachment())?;
        (self.memory, self.space, self.is_compared) = (Some(memory), Some(space), false);
        Ok(result)
    }
}

/// These are not generic, so serde's code for every rule is compiled here, and not in a user's program.
impl TrainerState {
    fn to_json(&self) -> Result<Value, CheckpointError> {
        to_json(self)
    }

    fn from_json(state: &Value) -> Result<Self, CheckpointError> {
        parse(state)
    }

    fn check_against_config(&self) -> Result<(), CheckpointError> {
        check_state(&self.state, &self.config.state())
    }
}

/// A run that was saved under an earlier release's defaults goes on under them.
fn with_first_defaults(rule: Rule) -> Rule {
    match rule {
        Rule::FullBatch(config) => config.with_method(config.method.with_first_defaults()).into(),
        other => other,
    }
}
