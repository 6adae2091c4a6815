//! The running means of AdamW, Muon and momentum, as the attachment of a trainer's checkpoint.

use std::collections::BTreeMap;

use super::arrays::{read_array, write_array};
use crate::base::checkpoint_error::{CheckpointError, corrupt};
use crate::first_order::optimizer::FirstOrderOptimizer;
use crate::first_order::state::ParameterState;
use crate::vector::Precision;
use crate::vector::blocks::matrix::Matrix;

impl<R, M: Matrix> FirstOrderOptimizer<R, M> {
    /// The rule's tag, then for each tensor: its name's length, its steps, its number of means,
    /// their length and their bytes an entry, as five `u64`; its name; and its means.
    pub fn save_moments(&self, tag: &str) -> Vec<u8> {
        let mut bytes = tag.as_bytes().to_vec();
        for (name, ParameterState { steps, shape: [rows, columns], moments, .. }) in &self.states {
            let width = if moments[0].view().precision() == Precision::F64 { 8 } else { 4 };
            let [length, count, size] =
                [name.len(), moments.len(), rows * columns].map(|n| n as u64);
            bytes.extend(
                [length, *steps, count, size, width].into_iter().flat_map(u64::to_le_bytes),
            );
            bytes.extend(name.as_bytes());
            moments.iter().for_each(|moment| write_array(&mut bytes, moment.view()));
        }
        bytes
    }

    /// Restores what [`save_moments`](Self::save_moments) returned, or fails and changes nothing.
    pub fn load_moments(&mut self, tag: &str, bytes: &[u8]) -> Result<(), CheckpointError> {
        let Some(mut rest) = bytes.strip_prefix(tag.as_bytes()) else {
            let stored = String::from_utf8_lossy(&bytes[..bytes.len().min(4)]).into_owned();
            return Err(CheckpointError::mismatch("the inner optimizer", stored, tag));
        };
        let mut states = BTreeMap::new();
        while !rest.is_empty() {
            let malformed = || corrupt("the inner optimizer's state is malformed");
            let (name, state) = read_state(&mut rest).ok_or_else(malformed)?;
            states.insert(name, state);
        }
        self.states = states;
        Ok(())
    }
}

fn read_state<M>(rest: &mut &[u8]) -> Option<(String, ParameterState<M>)> {
    let sizes = rest.split_off(..40)?.as_chunks().0;
    let [length, steps, count @ 1..=2, size @ 1..=u64::MAX, width @ (4 | 8)] =
        std::array::from_fn(|index| u64::from_le_bytes(sizes[index]))
    else {
        return None;
    };
    let name = String::from_utf8(rest.split_off(..usize::try_from(length).ok()?)?.to_vec()).ok()?;
    let (size, precision) =
        (usize::try_from(size).ok()?, if width == 8 { Precision::F64 } else { Precision::F32 });
    let moments = (0..count).map(|_| read_array(rest, size, precision)).collect::<Option<_>>()?;
    let state = ParameterState {
        steps,
        shape: [1, size],
        moments,
        bases: [None, None],
        product_rounding: None,
    };
    (steps < u64::MAX / 2).then_some((name, state))
}
