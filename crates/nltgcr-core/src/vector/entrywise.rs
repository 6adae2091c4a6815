//! Work on single entries, which a pass cannot express. It is slow, and for rare occasions.

use super::pass::Slot;
use super::shards::Shards;
use super::traits::Vector;
use super::workspace::Workspace;

impl<V: Vector> Workspace<V> {
    /// Replaces each entry of `target` by `map` of it and of the same entry of `other`.
    pub fn map(&mut self, target: Slot, other: Slot, mut map: impl FnMut(f64, f64) -> f64) {
        let [target, other] = self.get_many([target, other]);
        target.map_with(other, &mut map);
    }

    /// Copies a short vector out, whole on every rank.
    pub fn gather(&mut self, slot: Slot, whole: &mut [f64]) {
        self.flush();
        let vector = self.get(slot);
        whole.fill(0.0);
        let mut own = whole.iter_mut().skip(vector.shards().map_or(0, Shards::offset));
        vector.visit(&mut |entry| own.next().into_iter().for_each(|place| *place = entry));
        if let Some(shards) = vector.shards() {
            shards.peers.sum(whole);
        }
    }

    /// The reverse of [`gather`](Self::gather).
    pub fn scatter(&mut self, slot: Slot, whole: impl Iterator<Item = f64>) {
        let vector = self.get_mut(slot);
        vector.assign(&mut whole.skip(vector.shards().map_or(0, Shards::offset)));
    }
}
