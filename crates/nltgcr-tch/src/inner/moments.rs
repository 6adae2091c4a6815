//! The running means that the inner optimizers keep, and their bytes.

use std::collections::BTreeMap;

use nltgcr_core::checkpoint::CheckpointError;
use tch::{Device, Kind, TchError, Tensor};

#[derive(Debug)]
pub struct Entry {
    pub steps: u64,
    pub means: Vec<Tensor>,
}

/// An [`Entry`] for each parameter, by name.
#[derive(Debug, Default)]
pub struct Moments(BTreeMap<String, Entry>);

impl Moments {
    /// Counts a step for the parameter, and returns its `count` means, shaped and placed like it.
    pub fn advance(
        &mut self,
        name: &str,
        parameter: &Tensor,
        count: usize,
    ) -> Result<&mut Entry, TchError> {
        let entry = self.0.entry(name.to_owned()).or_insert(Entry { steps: 0, means: Vec::new() });
        entry.means.resize_with(count, || parameter.zeros_like());
        for mean in &mut entry.means {
            if mean.dim() != parameter.dim()
                || mean.kind() != parameter.kind()
                || mean.device() != parameter.device()
            {
                *mean = mean
                    .f_reshape_as(parameter)?
                    .f_to_kind(parameter.kind())?
                    .f_to_device(parameter.device())?;
            }
        }
        entry.steps += 1;
        Ok(entry)
    }

    /// The tag, then for each parameter: its name's length, its steps, its number of means, their
    /// length and their bytes an entry, as five `u64`; its name; and its means.
    pub fn save(&self, tag: &str) -> Result<Vec<u8>, CheckpointError> {
        let mut bytes = tag.as_bytes().to_vec();
        for (name, Entry { steps, means }) in &self.0 {
            let (length, width) = (means[0].numel(), means[0].kind().elt_size_in_bytes());
            let sizes =
                [name.len() as u64, *steps, means.len() as u64, length as u64, width as u64];
            bytes.extend(sizes.into_iter().flat_map(u64::to_le_bytes));
            bytes.extend(name.as_bytes());
            for mean in means {
                let start = bytes.len();
                bytes.resize(start + length * width, 0);
                mean.to_device(Device::Cpu)
                    .contiguous()
                    .f_copy_data_u8(&mut bytes[start..], length)
                    .map_err(crate::error::framework)?;
            }
        }
        Ok(bytes)
    }

    pub fn load(tag: &str, bytes: &[u8]) -> Result<Self, CheckpointError> {
        let Some(mut rest) = bytes.strip_prefix(tag.as_bytes()) else {
            let stored = String::from_utf8_lossy(&bytes[..bytes.len().min(4)]).into_owned();
            return Err(CheckpointError::mismatch("the inner optimizer", stored, tag));
        };
        let mut moments = Self::default();
        while !rest.is_empty() {
            let (name, entry) = read_entry(&mut rest).ok_or_else(|| {
                CheckpointError::Corrupt("the inner optimizer's state is malformed".to_owned())
            })?;
            moments.0.insert(name, entry);
        }
        Ok(moments)
    }
}

fn read_entry(rest: &mut &[u8]) -> Option<(String, Entry)> {
    let mut take = |count: u64| rest.split_off(..usize::try_from(count).ok()?);
    let sizes: Vec<u64> = take(40)?.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
    let &[name_length, steps, count @ 1..=2, length @ 1..=u64::MAX, width @ (4 | 8)] =
        sizes.as_slice()
    else {
        return None;
    };
    let name = String::from_utf8(take(name_length)?.to_vec()).ok()?;
    let kind = if width == 8 { Kind::Double } else { Kind::Float };
    let mean = |_| {
        Tensor::f_from_data_size(take(length.checked_mul(width)?)?, &[length as i64], kind).ok()
    };
    Some((name, Entry { steps, means: (0..count).map(mean).collect::<Option<_>>()? }))
}
