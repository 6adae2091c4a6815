//! Saves and loads a [`Trainer`].

use std::io::{Read, Write};
use std::sync::PoisonError;

use serde_json::Value;

use super::format::{self, Contents};
use super::migrations;
use super::soap::SoapContext;
use super::state::{check_state, parse, to_json};
use crate::base::checkpoint_error::CheckpointError;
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
        // SOAP's own checkpoint comes before the caller's attachment.
        let mut attachments = Vec::new();
        if let Rule::Soap(_) = memory.config {
            let soap = self.soap.lock().unwrap_or_else(PoisonError::into_inner).on_host();
            soap.save_to(&mut attachments, SoapContext::default())?;
        }
        attachments.extend(attachment);
        format::write(
            writer,
            "trainer",
            memory.to_json()?,
            space,
            memory.config.slots().0,
            &attachments,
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
        let mut memory = TrainerState::from_json(&contents.header.state)?;
        let (stored, current) = (memory.layout.parameters(), layout.parameters());
        stored.iter().zip(current).try_for_each(|(stored, current)| {
            CheckpointError::check_match("the parameter", stored, current)
        })?;
        CheckpointError::check_match("the parameter count", stored.len(), current.len())?;
        let rule = self.rule().sized_for(x);
        migrations::to_rule(&mut memory, rule, contents.attachment())?;
        let (_, mut space) = self.fresh(x, layout);
        memory.check_against_config()?;
        contents.check_fits(&space, rule.slots().0)?;
        contents.fill(&mut space, rule.slots().0);
        let soap = self.soap.get_mut().unwrap_or_else(PoisonError::into_inner);
        let mut attachment = contents.attachment();
        let stored_soap = match rule {
            Rule::Soap(_) => Some(soap.on_host().loaded_from(&mut attachment)?.0),
            _ => None,
        };
        let result = attached(attachment)?;
        stored_soap.into_iter().for_each(|stored| soap.replace(stored));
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
