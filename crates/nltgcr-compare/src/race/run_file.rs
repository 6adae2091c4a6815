//! The file that lets a run resume.
//!
//! It is the magic, a SHA-256 of the rest, and then the record, the model and the optimizer, each
//! after its length. The optimizer is a `Fit`, which holds the weights, so the model is empty but in
//! an earlier release's file. One file, so that all are of the same step.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::record::Record;
use crate::error::{Cause, FileError};
use crate::report::folder::write_file;
use crate::report::run::Run;

const MAGIC: &[u8] = b"nltgcr run 1\n";
const LONGEST_STEM: usize = 40;

pub fn folder(parent: &Path) -> PathBuf {
    parent.join("runs")
}

pub fn path(parent: &Path, run: &Run, rank: usize) -> PathBuf {
    let rank = if rank == 0 { String::new() } else { format!("-rank{rank}") };
    let (name, rate) = (stem(&run.optimizer), run.lr.unwrap_or_default());
    folder(parent).join(format!("{name}-lr{rate:e}-seed{}{rank}.run", run.seed))
}

/// A name that any file system takes, and keeps apart from every other name.
fn stem(name: &str) -> String {
    let is_plain = |letter: &char| matches!(letter, 'a'..='z' | '0'..='9' | '-');
    let plain: String = name.chars().filter(is_plain).take(LONGEST_STEM).collect();
    if plain == name {
        return plain;
    }
    let digest = Sha256::digest(name);
    digest[..6].iter().fold(plain + "_", |stem, byte| stem + &format!("{byte:02x}"))
}

pub fn save(path: &Path, record: &Record, [model, optimizer]: [&[u8]; 2]) -> Result<(), FileError> {
    let record =
        serde_json::to_vec(record).map_err(|error| FileError::on("write", path)(error.into()))?;
    let mut body = Vec::new();
    for part in [record.as_slice(), model, optimizer] {
        body.extend((part.len() as u64).to_le_bytes());
        body.extend(part);
    }
    write_file(path, &[MAGIC, &Sha256::digest(&body), &body].concat())
}

/// The record, and the bytes of the model and of the optimizer.
pub fn load(path: &Path) -> Result<(Record, [Vec<u8>; 2]), Cause> {
    let bytes = std::fs::read(path)?;
    let rest = bytes.strip_prefix(MAGIC).ok_or("it is not a run file of this release")?;
    let (digest, mut body) = rest.split_at_checked(32).ok_or("it is truncated")?;
    if Sha256::digest(body)[..] != *digest {
        return Err("it is truncated or corrupt".into());
    }
    let mut next = || {
        let length = u64::from_le_bytes(*body.split_off(..8)?.first_chunk()?);
        body.split_off(..usize::try_from(length).ok()?)
    };
    let (Some(record), Some(model), Some(optimizer)) = (next(), next(), next()) else {
        return Err("it is malformed".into());
    };
    Ok((serde_json::from_slice(record)?, [model.to_vec(), optimizer.to_vec()]))
}

/// What the run that was last saved in a race's folder was run with. It starts with the protocol's
/// `identity`.
pub fn latest_identity(parent: &Path) -> Option<String> {
    let files = folder(parent).read_dir().ok()?.flatten();
    let runs = files.filter(|file| file.path().extension().is_some_and(|ending| ending == "run"));
    let latest = runs.max_by_key(|file| file.metadata().and_then(|data| data.modified()).ok())?;
    Some(load(&latest.path()).ok()?.0.identity)
}
