//! The bytes of a checkpoint.

use std::io::{Read, Write};
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::migrations;
use crate::base::checkpoint_error::{CheckpointError, corrupt};
use crate::problem::slots::X_TRIAL;
use crate::vector::{Precision, Slot, Vector, Workspace};

const MAGIC: &[u8; 8] = b"\x89nltgcr\n";
const VERSION: u32 = 1;
/// The magic, the version, and the lengths of the header, the vectors and the attachment.
const PREFIX: usize = 8 + 4 + 3 * 8;
const CHECKSUM: usize = 4;

/// The strings are the names in users' files, and never change.
#[derive(Serialize, Deserialize)]
pub struct Header {
    #[serde(rename = "kind")]
    kind: String,
    #[serde(rename = "precision")]
    precision: Precision,
    #[serde(rename = "vectors")]
    vectors: usize,
    #[serde(rename = "length")]
    length: usize,
    #[serde(rename = "shard", default, skip_serializing_if = "Option::is_none")]
    shard: Option<Shard>,
    /// How many f64 numbers follow the vectors.
    #[serde(rename = "matrix_entries", default, skip_serializing_if = "is_zero")]
    matrix_entries: usize,
    #[serde(rename = "tiles", default, skip_serializing_if = "Vec::is_empty")]
    tiles: Vec<[usize; 2]>,
    #[serde(rename = "state")]
    pub state: Value,
}

/// Which part of a distributed vector a file holds.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Shard {
    #[serde(rename = "offset")]
    offset: usize,
    #[serde(rename = "dimension")]
    dimension: usize,
}

impl Shard {
    fn of<V: Vector>(space: &Workspace<V>) -> Option<Self> {
        Some(Self { offset: space.get(X_TRIAL).shards()?.offset(), dimension: space.dimension })
    }
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

fn width(precision: Precision) -> usize {
    match precision {
        Precision::F32 => 4,
        Precision::F64 => 8,
    }
}

pub fn write<V: Vector>(
    mut writer: impl Write,
    kind: &str,
    state: Value,
    space: &Workspace<V>,
    slots: Range<Slot>,
    attachment: &[u8],
) -> Result<(), CheckpointError> {
    let (precision, vectors) = (space.precision, slots.len());
    let mut entries = slots.map(|slot| space.get(slot).entries()).peekable();
    let length = entries.peek().map_or(0, Vec::len);
    let matrices = space.matrices.entries();
    let header = serde_json::to_vec(&Header {
        kind: kind.to_owned(),
        precision,
        vectors,
        length,
        shard: Shard::of(space),
        matrix_entries: matrices.len(),
        tiles: space.matrices.tiles(),
        state,
    })
    .map_err(corrupt)?;

    let mut checksum = crc32fast::Hasher::new();
    let mut put = |bytes: &[u8]| {
        checksum.update(bytes);
        writer.write_all(bytes)
    };
    put(MAGIC)?;
    put(&VERSION.to_le_bytes())?;
    let numbers = vectors * length * width(precision) + size_of_val(matrices.as_slice());
    for size in [header.len(), numbers, attachment.len()] {
        put(&(size as u64).to_le_bytes())?;
    }
    put(&header)?;
    for vector in entries {
        put(&match precision {
            Precision::F32 => {
                vector.iter().flat_map(|&entry| (entry as f32).to_le_bytes()).collect::<Vec<u8>>()
            }
            Precision::F64 => vector.iter().flat_map(|entry| entry.to_le_bytes()).collect(),
        })?;
    }
    for chunk in matrices.chunks(1 << 16) {
        put(&chunk.iter().flat_map(|entry| entry.to_le_bytes()).collect::<Vec<u8>>())?;
    }
    put(attachment)?;
    Ok(writer.write_all(&checksum.finalize().to_le_bytes())?)
}

/// A file that has passed its checksum.
pub struct Contents {
    pub header: Header,
    bytes: Vec<u8>,
    vectors: Range<usize>,
}

impl Contents {
    /// Memory grows with the bytes that really arrive, never with a length that the file claims.
    pub fn read(mut reader: impl Read, kind: &str) -> Result<Self, CheckpointError> {
        let mut bytes = Vec::new();
        let mut read_to = |bytes: &mut Vec<u8>, expected: u64| {
            reader.by_ref().take(expected - bytes.len() as u64).read_to_end(bytes)?;
            let found = bytes.len() as u64;
            if !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
                return Err(CheckpointError::Foreign);
            }
            if found < expected {
                Err(CheckpointError::Truncated { expected, found })
            } else {
                Ok(())
            }
        };
        let number = |bytes: &[u8]| {
            bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
        };

        read_to(&mut bytes, 12)?;
        match number(&bytes[8..]) as u32 {
            VERSION => {}
            0 => return Err(corrupt("its format number is 0")),
            found => return Err(CheckpointError::Newer { found, supported: VERSION }),
        }
        read_to(&mut bytes, PREFIX as u64)?;
        let sizes = [12, 20, 28].map(|start| number(&bytes[start..start + 8]));
        read_to(
            &mut bytes,
            sizes
                .iter()
                .fold((PREFIX + CHECKSUM) as u64, |total, &size| total.saturating_add(size)),
        )?;
        let stored_checksum = number(&bytes.split_off(bytes.len() - CHECKSUM));
        if u64::from(crc32fast::hash(&bytes)) != stored_checksum {
            return Err(corrupt("its checksum is wrong"));
        }

        let start = PREFIX + sizes[0] as usize;
        let vectors = start..start + sizes[1] as usize;
        let header: Header = serde_json::from_slice(&bytes[PREFIX..start]).map_err(corrupt)?;
        CheckpointError::check_match("the state of a", header.kind.as_str(), kind)?;
        let in_vectors =
            header.vectors.saturating_mul(header.length).saturating_mul(width(header.precision));
        if in_vectors.saturating_add(header.matrix_entries.saturating_mul(8)) != vectors.len() {
            return Err(corrupt("its header and its vectors differ in size"));
        }
        Ok(Self { header, bytes, vectors })
    }

    /// Whether the vectors are those of these slots.
    pub fn check_fits<V: Vector>(
        &self,
        space: &Workspace<V>,
        mut slots: Range<Slot>,
    ) -> Result<(), CheckpointError> {
        let (header, count) = (&self.header, slots.len());
        CheckpointError::check_match("the float type", header.precision, space.precision)?;
        let length = slots.next().map_or(header.length, |slot| space.get(slot).entries().len());
        CheckpointError::check_match("the vector length", header.length, length)?;
        CheckpointError::check_match("the vector count", header.vectors, count)?;
        CheckpointError::check_match("the tensors", &header.tiles, &space.matrices.tiles())?;
        if migrations::other_tiling(&space.matrices, header.matrix_entries).is_none() {
            let (stored, current) = (header.matrix_entries, space.matrices.count());
            CheckpointError::check_match("the matrices' size", stored, current)?;
        }
        let Some(stored) = &header.shard else { return Ok(()) };
        let whole = Shard { offset: 0, dimension: space.dimension };
        CheckpointError::check_match("the part", stored, &Shard::of(space).unwrap_or(whole))
    }

    /// Copies vectors that have passed [`check_fits`](Self::check_fits).
    pub fn fill<V: Vector>(&self, space: &mut Workspace<V>, slots: Range<Slot>) {
        for (index, slot) in slots.enumerate() {
            space.get_mut(slot).assign(&mut self.vector(index));
        }
        let bytes =
            &self.bytes[self.vectors.end - 8 * self.header.matrix_entries..self.vectors.end];
        let entries: Vec<f64> =
            bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect();
        if let Some(tiling) = migrations::other_tiling(&space.matrices, entries.len()) {
            space.retile(X_TRIAL, tiling);
        }
        space.matrices.assign(&entries);
    }

    fn vector(&self, index: usize) -> impl Iterator<Item = f64> {
        let width = width(self.header.precision);
        let size = width * self.header.length;
        self.bytes[self.vectors.start + index * size..][..size].chunks_exact(width).map(|bytes| {
            match *bytes {
                [a, b, c, d] => f32::from_le_bytes([a, b, c, d]).into(),
                _ => f64::from_le_bytes(std::array::from_fn(|index| bytes[index])),
            }
        })
    }

    pub fn attachment(&self) -> &[u8] {
        &self.bytes[self.vectors.end..]
    }
}
