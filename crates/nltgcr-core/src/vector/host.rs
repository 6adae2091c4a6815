//! Runs a pass on vectors in main memory.
//!
//! The entries are cut into stripes, and the stripes into blocks that fit the cache. All the
//! operations are done on one block before the next is touched. The cuts depend on the sizes
//! alone, so the sums do not depend on how many threads share the stripes.

#![allow(unsafe_code)]

use std::ops::Range;

use super::kernels;
use super::pass::{Operation, Pass, Slot};
use super::scalar::{Precision, Scalar};
use super::table::{Access, Address, STRIPES, Table, padded};

/// Long enough for the prefetcher to get going, and short enough for a window to stay in L2.
const BLOCK_BYTES: usize = 16 << 10;
/// In f32, up to this many inner products in a row are taken together if they share a vector.
const GROUP: usize = 4;
/// Waking a thread costs about as much as a pass over this much of each vector. The `kernels`
/// benchmark measures it.
pub(super) const PARALLEL_BYTES: usize = 1 << 20;

/// A vector in main memory, made of one or more contiguous pieces.
pub trait Pieces<T: 'static> {
    /// The pieces, in order.
    fn pieces(&self) -> impl Iterator<Item = &[T]>;

    /// The same pieces, to be written.
    fn pieces_mut(&mut self) -> impl Iterator<Item = &mut [T]>;
}

impl<T: 'static> Pieces<T> for Vec<T> {
    fn pieces(&self) -> impl Iterator<Item = &[T]> {
        std::iter::once(self.as_slice())
    }

    fn pieces_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        std::iter::once(self.as_mut_slice())
    }
}

/// [`Vector::run`](super::Vector::run) for vectors in main memory, with SIMD and threads.
///
/// # Panics
///
/// If the vectors that the pass names are not cut into pieces of the same lengths.
pub fn run_on_host<T: Scalar, P: Pieces<T>>(vectors: &mut [P], pass: &mut Pass) {
    let mut table = std::mem::take(&mut pass.table);
    plan(&mut table, pass, vectors.len());
    for (slot, vector) in vectors.iter_mut().enumerate() {
        match table.access[slot] {
            Access::Unused => {}
            Access::Read => table
                .bind(slot, vector.pieces().map(|piece| (piece.as_ptr().cast_mut(), piece.len()))),
            Access::Write => {
                table.bind(slot, vector.pieces_mut().map(|piece| (piece.as_mut_ptr(), piece.len())))
            }
        }
    }
    pass.table = table;
    sweep_bound(pass, T::PRECISION);
}

/// Notes which vectors the pass reads, and which it writes.
fn plan(table: &mut Table, pass: &Pass, slots: usize) {
    table.clear(slots);
    for operation in pass.operations() {
        match operation {
            Operation::Combine { target, terms, .. } => {
                table.need(target, Access::Write);
                terms.iter().for_each(|&(_, slot)| table.need(slot, Access::Read));
            }
            Operation::Dot(left, right) => {
                table.need(left, Access::Read);
                table.need(right, Access::Read);
            }
        }
    }
}

/// Runs a pass whose table points into vectors that the caller has borrowed. It is not generic,
/// so that the loops are compiled once, at this crate's optimisation level.
#[inline(never)]
fn sweep_bound(pass: &mut Pass, precision: Precision) {
    match precision {
        Precision::F32 => sweep::<f32>(pass),
        Precision::F64 => sweep::<f64>(pass),
    }
}

fn sweep<T: Scalar>(pass: &mut Pass) {
    let total: usize = pass.table.lengths.iter().sum();
    let stripes = if total * size_of::<T>() < PARALLEL_BYTES { 1 } else { STRIPES };
    let width = total.div_ceil(stripes).next_multiple_of(BLOCK_BYTES / size_of::<T>());
    let room = padded(pass.results.len());
    let mut sums = std::mem::take(&mut pass.table.partial_sums);
    sums.clear();
    sums.resize(stripes * room, 0.0);

    let shared = &*pass;
    let work = |(stripe, sums): (usize, &mut [f64])| {
        let entries = stripe * width..(stripe + 1) * width;
        kernels::dispatch(
            #[inline(always)]
            || run_stripe::<T>(shared, entries, sums),
        );
    };
    #[cfg(feature = "threads")]
    if stripes > 1 && crate::base::threads::count() > 1 {
        use rayon::prelude::*;
        crate::base::threads::install(|| sums.par_chunks_mut(room).enumerate().for_each(work));
    } else {
        sums.chunks_mut(room).enumerate().for_each(work);
    }
    #[cfg(not(feature = "threads"))]
    sums.chunks_mut(room).enumerate().for_each(work);

    for (index, result) in pass.results.iter_mut().enumerate() {
        *result = sums.iter().skip(index).step_by(room).sum();
    }
    pass.table.partial_sums = sums;
}

#[inline(always)]
fn run_stripe<T: Scalar>(pass: &Pass, entries: Range<usize>, sums: &mut [f64]) {
    let block = BLOCK_BYTES / size_of::<T>();
    let mut piece_start = 0;
    for (piece, &length) in pass.table.lengths.iter().enumerate() {
        let end = length.min(entries.end.saturating_sub(piece_start));
        let mut start = entries.start.saturating_sub(piece_start);
        while start < end {
            let length = block.min(end - start);
            Block { table: &pass.table, piece, start, length }.run::<T>(pass, sums);
            start += length;
        }
        piece_start += length;
    }
}

/// The same range of entries in every vector. It lies inside one piece, and no other thread has it.
struct Block<'a> {
    table: &'a Table,
    piece: usize,
    start: usize,
    length: usize,
}

impl Block<'_> {
    #[inline(always)]
    fn run<T: Scalar>(&self, pass: &Pass, sums: &mut [f64]) {
        let (mut operations, mut next_sum) = (pass.operations().peekable(), 0);
        while let Some(operation) = operations.next() {
            match operation {
                Operation::Dot(left, right) => {
                    let (mut lefts, mut count) = ([left; GROUP], 1);
                    while T::PRECISION == Precision::F32
                        && count < GROUP
                        && let Some(&Operation::Dot(left, shared)) = operations.peek()
                        && shared == right
                    {
                        (lefts[count], count) = (left, count + 1);
                        operations.next();
                    }
                    self.add_dots::<T>(&lefts[..count], right, &mut sums[next_sum..]);
                    next_sum += count;
                }
                Operation::Combine { target, keep, terms } => {
                    // SAFETY: `plan` had the target bound for writing, the range is inside its
                    // piece, and `Pass::combine` keeps the target out of the terms.
                    let target = unsafe {
                        std::slice::from_raw_parts_mut(self.address::<T>(target), self.length)
                    };
                    self.combine(target, keep.map(T::from_f64), terms);
                }
            }
        }
    }

    #[inline(always)]
    fn add_dots<T: Scalar>(&self, lefts: &[Slot], right: Slot, sums: &mut [f64]) {
        let shared = self.read::<T>(right);
        let found: &[f64] = match *lefts {
            // Naming one slice twice lets the compiler read it once.
            [a] if a == right => &[kernels::dot(shared, shared)],
            [a] => &[kernels::dot(self.read(a), shared)],
            [a, b] => &kernels::dots([self.read(a), self.read(b)], shared),
            [a, b, c] => &kernels::dots([self.read(a), self.read(b), self.read(c)], shared),
            [a, b, c, d] => {
                &kernels::dots([self.read(a), self.read(b), self.read(c), self.read(d)], shared)
            }
            _ => unreachable!("a group has one to four inner products"),
        };
        sums.iter_mut().zip(found).for_each(|(sum, found)| *sum += found);
    }

    #[inline(always)]
    fn combine<T: Scalar>(&self, target: &mut [T], mut keep: Option<T>, mut terms: &[(f64, Slot)]) {
        while let [a, b, c, d, rest @ ..] = terms {
            kernels::combine(
                target,
                keep,
                [self.term(a), self.term(b), self.term(c), self.term(d)],
            );
            if rest.is_empty() {
                return;
            }
            (keep, terms) = (Some(T::from_f64(1.0)), rest);
        }
        match terms {
            [a, b, c] => kernels::combine(target, keep, [self.term(a), self.term(b), self.term(c)]),
            [a, b] => kernels::combine(target, keep, [self.term(a), self.term(b)]),
            [a] => kernels::combine(target, keep, [self.term(a)]),
            _ => kernels::combine(target, keep, []),
        }
    }

    #[inline(always)]
    fn term<T: Scalar>(&self, &(coefficient, slot): &(f64, Slot)) -> (T, &[T]) {
        (T::from_f64(coefficient), self.read(slot))
    }

    #[inline(always)]
    fn read<T>(&self, slot: Slot) -> &[T] {
        // SAFETY: `plan` had the slot bound, the range is inside its piece, and the only mutable
        // slice alive is of another slot.
        unsafe { std::slice::from_raw_parts(self.address(slot), self.length) }
    }

    #[inline(always)]
    fn address<T>(&self, slot: Slot) -> *mut T {
        let Address(piece) = self.table.addresses[self.table.first_piece[slot] + self.piece];
        piece.cast::<T>().wrapping_add(self.start)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::vector::Workspace;

    /// Pieces that start at odd addresses inside their buffers.
    struct Skewed<T>(Vec<Vec<T>>, usize);

    impl<T: 'static> Pieces<T> for Skewed<T> {
        fn pieces(&self) -> impl Iterator<Item = &[T]> {
            self.0.iter().map(|piece| &piece[self.1..])
        }

        fn pieces_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
            self.0.iter_mut().map(|piece| &mut piece[self.1..])
        }
    }

    fn entry(slot: usize, index: usize) -> f64 {
        ((slot * 7919 + index) as f64 * 0.37).sin()
    }

    fn matches_scalar_code<T: Scalar>(lengths: &[usize], terms: usize, keep: bool) {
        let make = |slot: usize| {
            let piece =
                |&length| (0..length + slot).map(|index| T::from_f64(entry(slot, index))).collect();
            Skewed::<T>(lengths.iter().map(piece).collect(), slot)
        };
        let flat = |vector: &Skewed<T>| vector.pieces().flatten().copied().collect::<Vec<T>>();
        let mut vectors: Vec<_> = (0..=terms).map(make).collect();
        let before: Vec<_> = vectors.iter().map(flat).collect();
        let used = || (usize::from(!keep)..=terms).map(|slot| (0.5 - slot as f64, slot));

        let mut pass = Pass::for_slots(terms + 1);
        pass.combine(0, used());
        (0..=terms).for_each(|slot| pass.dot(slot, terms));
        pass.zero_results();
        run_on_host(&mut vectors, &mut pass);

        let after: Vec<_> = vectors.iter().map(flat).collect();
        for (index, actual) in after[0].iter().enumerate() {
            let add = |sum, (coefficient, slot): (f64, usize)| {
                sum + T::from_f64(coefficient) * before[slot][index]
            };
            assert_eq!(actual.to_f64(), used().fold(T::default(), add).to_f64());
        }
        for (left, result) in after.iter().zip(&pass.results) {
            let products = || left.iter().zip(&after[terms]).map(|(a, b)| a.to_f64() * b.to_f64());
            let (dot, size): (f64, f64) = (products().sum(), products().map(f64::abs).sum());
            assert!((result - dot).abs() <= 1e-12 * size);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn awkward_lengths_and_alignments(
            lengths in prop::collection::vec(0usize..2200, 1..4), terms in 0usize..10, keep: bool,
        ) {
            matches_scalar_code::<f32>(&lengths, terms, keep);
            matches_scalar_code::<f64>(&lengths, terms, keep);
        }
    }

    #[test]
    fn stripes_cross_pieces() {
        matches_scalar_code::<f32>(&[100_003, 1, 0, 250_001], 5, true);
        matches_scalar_code::<f64>(&[100_003, 1, 0, 250_001], 2, false);
    }

    fn squared_norm<T: Scalar>(mut vector: Vec<T>) -> f64 {
        let mut workspace = Workspace::new(&vector, 1, 0);
        workspace.exchange(0, &mut vector);
        workspace.dot(0, 0)
    }

    #[test]
    fn ten_million_f32_entries_sum_accurately() {
        let exact = 1e7 * f64::from(0.1f32).powi(2);
        assert!((squared_norm(vec![0.1f32; 10_000_000]) / exact - 1.0).abs() < 1e-12);
    }

    #[test]
    fn f32_squares_neither_overflow_nor_vanish() {
        for size in [1e30f32, 1e-30] {
            let exact = 100.0 * f64::from(size).powi(2);
            assert!((squared_norm(vec![size; 100]) / exact - 1.0).abs() < 1e-12);
        }
    }

    #[cfg(feature = "threads")]
    #[test]
    fn sums_do_not_depend_on_the_thread_count() {
        let vector: Vec<f64> = (0..1_000_003).map(|index| entry(0, index)).collect();
        let sums = [1, 2, 5].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| squared_norm(vector.clone()))
        });
        assert_eq!(sums, [sums[0]; 3]);
    }

    #[cfg(feature = "threads")]
    #[test]
    fn grouped_sums_do_not_depend_on_the_thread_count() {
        let make = |slot| (0..400_003).map(|index| entry(slot, index) as f32).collect();
        let mut vectors: Vec<Vec<f32>> = (0..3).map(make).collect();
        let sums = [1, 2, 5].map(|threads| {
            let mut pass = Pass::for_slots(3);
            (0..3).for_each(|slot| pass.dot(slot, 0));
            pass.zero_results();
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| run_on_host(&mut vectors, &mut pass));
            pass.results
        });
        assert!(sums[0] == sums[1] && sums[0] == sums[2]);
    }
}
