//! The addresses of the vectors in a pass on main memory.

#![allow(unsafe_code)]

/// A long vector is cut into this many stripes, which threads share.
pub const STRIPES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Access {
    Unused,
    Read,
    Write,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Address(pub *mut ());

// SAFETY: an address is only followed while its vector is borrowed, and threads follow it to
// disjoint ranges.
unsafe impl Send for Address {}
// SAFETY: as above.
unsafe impl Sync for Address {}

/// Where each piece of each vector starts. It is kept between passes only for its capacity.
#[derive(Debug, Default)]
pub(super) struct Table {
    pub access: Vec<Access>,
    pub first_piece: Vec<usize>,
    pub addresses: Vec<Address>,
    pub lengths: Vec<usize>,
    pub partial_sums: Vec<f64>,
}

impl Table {
    pub fn for_slots(slots: usize, dots: usize) -> Self {
        Self {
            access: Vec::with_capacity(slots + 1),
            first_piece: Vec::with_capacity(slots + 1),
            addresses: Vec::with_capacity(slots + 1),
            lengths: Vec::with_capacity(1),
            partial_sums: Vec::with_capacity(STRIPES * padded(dots)),
        }
    }

    /// Forgets the last pass.
    pub fn clear(&mut self, slots: usize) {
        self.access.clear();
        self.access.resize(slots, Access::Unused);
        self.first_piece.resize(slots, 0);
        self.addresses.clear();
        self.lengths.clear();
    }

    pub fn need(&mut self, slot: usize, access: Access) {
        if self.access[slot] < access {
            self.access[slot] = access;
        }
    }

    pub fn bind<T>(&mut self, slot: usize, pieces: impl Iterator<Item = (*mut T, usize)>) {
        let first = self.addresses.len();
        self.first_piece[slot] = first;
        for (index, (address, length)) in pieces.enumerate() {
            if first == 0 {
                self.lengths.push(length);
            }
            assert_eq!(
                self.lengths.get(index),
                Some(&length),
                "the vectors of a pass differ in shape"
            );
            self.addresses.push(Address(address.cast()));
        }
        let count = self.addresses.len() - first;
        assert!(count > 0 && count == self.lengths.len(), "the vectors of a pass differ in shape");
    }
}

/// Room for one stripe's sums, on cache lines of its own.
pub fn padded(dots: usize) -> usize {
    dots.next_multiple_of(8) + 8
}
