//! Optimizer state in a file. `docs/checkpoints.md` in the repository describes the format.

mod format;
mod solver;

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::InputError;
use crate::train::Trainer;
use crate::vector::{Layout, Weights};
use format::Contents;

/// Why state could not be saved or loaded. A failed load changes nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointError {
    /// The file system refused.
    #[error("cannot read or write the checkpoint{}: {cause}", quoted(path))]
    #[non_exhaustive]
    Io {
        /// The file, unless a reader or writer was given.
        path: Option<PathBuf>,
        /// The system's error.
        cause: std::io::Error,
    },
    /// The file is something else.
    #[error("this is not an nltgcr checkpoint")]
    Foreign,
    /// The file comes from a later release.
    #[error(
        "the checkpoint has format {found}, and this release reads up to {supported}; upgrade nltgcr"
    )]
    #[non_exhaustive]
    Newer {
        /// The file's format.
        found: u32,
        /// The latest format that this release knows.
        supported: u32,
    },
    /// The file ends early.
    #[error("the checkpoint is truncated: it has {found} of {expected} bytes")]
    #[non_exhaustive]
    Truncated {
        /// The size that it should have.
        expected: u64,
        /// The size that it has.
        found: u64,
    },
    /// The file's contents are damaged.
    #[error("the checkpoint is corrupt: {0}")]
    Corrupt(String),
    /// The file is sound, but belongs to another optimizer or model.
    #[error("the checkpoint has {what} {stored}, but here it is {current}")]
    #[non_exhaustive]
    Mismatch {
        /// What differs.
        what: &'static str,
        /// What the file has.
        stored: String,
        /// What this optimizer or model has.
        current: String,
    },
    /// This rank's part of a distributed solver is sound, and another's is not.
    #[error("the checkpoint failed on rank {rank}")]
    #[non_exhaustive]
    Rank {
        /// The lowest rank that failed.
        rank: usize,
    },
    /// The optimizer or the model cannot be used at all.
    #[error(transparent)]
    Input(#[from] InputError),
}

fn quoted(path: &Option<PathBuf>) -> String {
    path.as_ref().map(|path| format!(" `{}`", path.display())).unwrap_or_default()
}

impl From<std::io::Error> for CheckpointError {
    fn from(cause: std::io::Error) -> Self {
        Self::Io { path: None, cause }
    }
}

impl CheckpointError {
    /// Names the file in an [`Io`](Self::Io), and keeps any other error.
    fn in_file(self, path: &Path) -> Self {
        match self {
            Self::Io { cause, .. } => Self::Io { path: Some(path.to_owned()), cause },
            other => other,
        }
    }

    /// A [`Mismatch`](Self::Mismatch), for an adapter or an inner optimizer to return.
    pub fn mismatch(
        what: &'static str,
        stored: impl Into<String>,
        current: impl Into<String>,
    ) -> Self {
        Self::Mismatch { what, stored: stored.into(), current: current.into() }
    }

    /// Fails with [`Mismatch`](Self::Mismatch) unless the two are equal.
    pub fn check_match<T: PartialEq + std::fmt::Debug>(
        what: &'static str,
        stored: T,
        current: T,
    ) -> Result<(), Self> {
        if stored == current {
            return Ok(());
        }
        Err(Self::mismatch(what, format!("{stored:?}"), format!("{current:?}")))
    }
}

/// Writes a checkpoint with [`write_atomically`]. A file error names the path.
pub fn save_file(
    path: &Path,
    save_to: impl FnOnce(&mut dyn Write) -> Result<(), CheckpointError>,
) -> Result<(), CheckpointError> {
    write_atomically(path, save_to).map_err(|error| error.in_file(path))
}

/// Opens a checkpoint for `load_from`. A file error names the path.
pub fn load_file<T>(
    path: &Path,
    load_from: impl FnOnce(&mut dyn Read) -> Result<T, CheckpointError>,
) -> Result<T, CheckpointError> {
    let file = File::open(path).map_err(CheckpointError::from);
    file.and_then(|file| load_from(&mut BufReader::new(file))).map_err(|error| error.in_file(path))
}

/// Writes a file so that its path always holds either the old contents or all of the new.
pub fn write_atomically<E: From<std::io::Error>>(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Created by hand, so that the file gets the usual permissions and not a temporary file's.
    let create = |path: &Path| File::create_new(path);
    let mut file = tempfile::Builder::new().make_in(folder, create)?;
    let mut writer = BufWriter::new(file.as_file_mut());
    write(&mut writer)?;
    writer.flush()?;
    drop(writer);
    file.as_file().sync_all()?;
    file.persist(path).map_err(|failure| failure.error)?;
    Ok(())
}

impl<V: Weights> Trainer<V> {
    /// Writes the state for weights like `x`, with an attachment of the caller's own. The weights
    /// themselves are not written. [`save_file`] gives a safe writer.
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
        format::write(writer, "trainer", memory, space, self.rule().slots().0, attachment)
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
        let memory: crate::train::Memory = parse(&contents.header.state)?;
        CheckpointError::check_match("the rule", memory.config, self.rule())?;
        let (stored, current) = (memory.layout.parameters(), layout.parameters());
        stored.iter().zip(current).try_for_each(|(stored, current)| {
            CheckpointError::check_match("the parameter", stored, current)
        })?;
        CheckpointError::check_match("the parameter count", stored.len(), current.len())?;
        let (fresh, mut space) = self.fresh(x, layout);
        check_state(&memory.state, &fresh.state)?;
        contents.check_fits(&space, self.rule().slots().0)?;
        contents.fill(&mut space, self.rule().slots().0);
        let result = attached(contents.attachment())?;
        (self.memory, self.space, self.is_compared) = (Some(memory), Some(space), false);
        Ok(result)
    }
}

fn corrupt(cause: impl ToString) -> CheckpointError {
    CheckpointError::Corrupt(cause.to_string())
}

fn parse<T: DeserializeOwned>(state: &Value) -> Result<T, CheckpointError> {
    T::deserialize(state).map_err(corrupt)
}

/// A state's settings and the lengths of its lists are fixed by its config, and are used as
/// indices. They must be those of a fresh state.
fn check_state<T: Serialize>(stored: &T, fresh: &T) -> Result<(), CheckpointError> {
    fn fits(stored: &Value, fresh: &Value) -> bool {
        match (stored, fresh) {
            (Value::Array(stored), Value::Array(fresh)) => stored.len() == fresh.len(),
            (Value::Object(stored), Value::Object(fresh)) => {
                fresh.iter().all(|(key, fresh)| match (key.as_str(), stored.get(key)) {
                    ("config", stored) => stored == Some(fresh),
                    ("phase", _) => true,
                    (_, stored) => stored.is_some_and(|stored| fits(stored, fresh)),
                })
            }
            _ => true,
        }
    }
    let [stored, fresh] = [stored, fresh].map(|state| serde_json::to_value(state).map_err(corrupt));
    if fits(&stored?, &fresh?) {
        Ok(())
    } else {
        Err(corrupt("the state does not fit its settings"))
    }
}
