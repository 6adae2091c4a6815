//! How a distributed vector is divided.

use crate::base::peers::Peers;

/// The processes that share a vector, and how many entries each holds.
#[derive(Clone, Copy, Debug)]
pub struct Shards<'a> {
    pub(crate) peers: &'a dyn Peers,
    pub(crate) lengths: &'a [usize],
}

impl<'a> Shards<'a> {
    /// `lengths` has an entry for each rank, in order, and is the same on all of them.
    pub fn new(peers: &'a dyn Peers, lengths: &'a [usize]) -> Self {
        Self { peers, lengths }
    }

    /// The place of this process's first entry in the whole vector.
    pub(crate) fn offset(self) -> usize {
        self.lengths.iter().take(self.peers.rank()).sum()
    }
}
