//! Keeps the ranks' copies of the weights identical, on devices that round differently.
//!
//! The workspace gives every rank the first one's inner products, so all take the same branches.
//! What a device computes entry by entry, or in an inner optimizer, can still differ in its last
//! bits. That is put right here, at the end of each step.

use std::ops::Range;

use crate::base::noise;
use crate::base::peers::{Peers, follow_first};
use crate::vector::{Slot, Vector, Workspace};

/// Weights that differ by more than this many roundings came from stored vectors that differ.
const ROUNDINGS: f64 = 16.0;

/// Gives every rank the first one's weights, and its `stored` vectors and matrices too if those have drifted.
/// Ranks that agree already pay one short message.
pub(super) fn reconcile<V: Vector>(x: &mut V, space: &mut Workspace<V>, stored: Range<Slot>) {
    let Some(peers) = space.replicas() else { return };
    let own = x.entries();
    let checksums = peers.gather(checksum(&own));
    if checksums.iter().all(|&checksum| checksum == checksums[0]) {
        return;
    }
    copy_first(&*peers, x);
    let (mut squared_gap, mut squared_size) = (0.0, 0.0);
    for (own, first) in own.into_iter().zip(x.entries()) {
        squared_gap += (own - first).powi(2);
        squared_size += first.powi(2);
    }
    let is_close = squared_gap <= (ROUNDINGS * x.precision().epsilon()).powi(2) * squared_size;
    if peers.gather(f64::from(is_close)).contains(&0.0) {
        stored.for_each(|slot| copy_first(&*peers, space.get_mut(slot)));
        if space.matrices.count() > 0 {
            let mut entries = space.matrices.entries();
            follow_first(&*peers, &mut entries);
            space.matrices.assign(&entries);
        }
    }
}

/// A hash of every bit, short enough for an f64 to hold.
fn checksum(entries: &[f64]) -> f64 {
    let hashes = entries.iter().zip(0..).map(|(entry, index)| noise::mix(entry.to_bits(), index));
    (hashes.fold(0, u64::wrapping_add) >> 12) as f64
}

fn copy_first<V: Vector>(peers: &dyn Peers, vector: &mut V) {
    let mut entries = vector.entries();
    follow_first(peers, &mut entries);
    vector.assign(&mut entries.into_iter());
}
