//! What can be wrong with a checkpoint.

use std::fmt::{Debug, Display, Formatter};
use std::path::{Path, PathBuf};

use crate::base::error::InputError;

/// Why state could not be saved or loaded. A failed load changes nothing.
#[derive(thiserror::Error)]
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

/// The message, since this is what `unwrap` and a failing `main` print.
impl Debug for CheckpointError {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        Display::fmt(self, formatter)
    }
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
    pub(crate) fn in_file(self, path: &Path) -> Self {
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
    pub fn check_match<T: PartialEq + Debug>(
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

pub(crate) fn corrupt(cause: impl ToString) -> CheckpointError {
    CheckpointError::Corrupt(cause.to_string())
}
