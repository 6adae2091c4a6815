//! A block of vector operations, recorded to be carried out together.

use std::ops::Range;

use super::table::Table;

/// The position of a vector in the list given to [`Vector::run`](super::Vector::run).
pub type Slot = usize;

/// One operation of a [`Pass`]. The list is closed, since every [`Vector`](super::Vector) must
/// carry out all of it.
#[derive(Clone, Copy, Debug)]
pub enum Operation<'a> {
    /// `target = keep * target + sum of coefficient * vector`.
    Combine {
        /// The vector to write. It is not among the terms.
        target: Slot,
        /// `None` if the old entries must not be read, since they may be NaN.
        keep: Option<f64>,
        /// The coefficients and their vectors.
        terms: &'a [(f64, Slot)],
    },
    /// The inner product of two vectors, as they stand at this point of the pass.
    Dot(Slot, Slot),
}

#[derive(Clone, Debug)]
enum Recorded {
    Combine { target: Slot, keep: Option<f64>, terms: Range<usize> },
    Dot(Slot, Slot),
}

/// Linear combinations and inner products, to be carried out in order.
#[derive(Debug)]
pub struct Pass {
    recorded: Vec<Recorded>,
    terms: Vec<(f64, Slot)>,
    dots: usize,
    pub(super) results: Vec<f64>,
    pub(super) table: Table,
}

impl Pass {
    /// Reserves what any solver records over this many vectors, so that the loop never allocates.
    pub(crate) fn for_slots(slots: usize) -> Self {
        let operations = 4 * slots + 16;
        Self {
            recorded: Vec::with_capacity(operations),
            terms: Vec::with_capacity(2 * operations),
            dots: 0,
            results: Vec::with_capacity(operations),
            table: Table::for_slots(slots, operations),
        }
    }

    /// The operations, in order.
    pub fn operations(&self) -> impl Iterator<Item = Operation<'_>> {
        self.recorded.iter().map(|recorded| match recorded {
            Recorded::Combine { target, keep, terms } => Operation::Combine {
                target: *target,
                keep: *keep,
                terms: &self.terms[terms.clone()],
            },
            Recorded::Dot(left, right) => Operation::Dot(*left, *right),
        })
    }

    /// Where the inner products go: one entry for each [`Operation::Dot`], in order.
    pub fn results_mut(&mut self) -> &mut [f64] {
        &mut self.results
    }

    pub(crate) fn combine(&mut self, target: Slot, terms: impl IntoIterator<Item = (f64, Slot)>) {
        let start = self.terms.len();
        let mut keep = None;
        for (coefficient, slot) in terms {
            if slot == target {
                *keep.get_or_insert(0.0) += coefficient;
            } else {
                self.terms.push((coefficient, slot));
            }
        }
        self.recorded.push(Recorded::Combine { target, keep, terms: start..self.terms.len() });
    }

    pub(crate) fn dot(&mut self, left: Slot, right: Slot) {
        self.recorded.push(Recorded::Dot(left, right));
        self.dots += 1;
    }

    pub(crate) fn dots(&self) -> usize {
        self.dots
    }

    /// Whether any operation reads or writes the slot.
    pub(crate) fn names(&self, slot: Slot) -> bool {
        self.operations().any(|operation| match operation {
            Operation::Combine { target, terms, .. } => {
                target == slot || terms.iter().any(|term| term.1 == slot)
            }
            Operation::Dot(left, right) => left == slot || right == slot,
        })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.recorded.is_empty()
    }

    pub(crate) fn zero_results(&mut self) {
        self.results.clear();
        self.results.resize(self.dots, 0.0);
    }

    /// Forgets the operations, and keeps their results.
    pub(crate) fn clear(&mut self) {
        self.recorded.clear();
        self.terms.clear();
        self.dots = 0;
    }
}
