//! A failure that every rank learns of.

use std::fmt::{Debug, Display, Formatter};

/// Something failed on some rank. Every rank gets this error from the same call.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RankError<E> {
    /// The lowest rank that failed.
    pub rank: usize,
    /// This rank's own error, if it had one.
    pub cause: Option<E>,
}

impl<E: Display> Display for RankError<E> {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "rank {} failed", self.rank)?;
        self.cause.iter().try_for_each(|cause| write!(formatter, "; on this rank, {cause}"))
    }
}

impl<E: Debug + Display> std::error::Error for RankError<E> {}
