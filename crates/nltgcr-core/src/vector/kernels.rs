//! The inner loops. They are plain Rust, written so that the compiler vectorises them for
//! whichever instruction set [`dispatch`] picks. The order of the arithmetic is fixed and nothing
//! is fused into an FMA, so every CPU gives the same bits.

use super::scalar::Scalar;

/// Independent partial sums: enough to fill four AVX-512 registers.
const LANES: usize = 32;
/// The partial sums of each inner product in a group, so that a group of four fits AVX2's registers.
const GROUP_LANES: usize = 8;
/// How far ahead a group asks for memory. Its arithmetic then overlaps the wait.
const AHEAD_BYTES: usize = 1 << 10;

/// Runs `work` compiled for the best instruction set of this CPU. Everything that it calls must
/// be `#[inline(always)]`.
#[inline(always)]
pub fn dispatch<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Multiplies and sums in f64, so that f32 entries neither overflow nor lose digits.
#[inline(always)]
pub fn dot<T: Scalar>(left: &[T], right: &[T]) -> f64 {
    let (left_chunks, left_tail) = left.as_chunks::<LANES>();
    let (right_chunks, right_tail) = right.as_chunks::<LANES>();
    let mut tail = 0.0;
    for (a, b) in left_tail.iter().zip(right_tail) {
        tail += a.to_f64() * b.to_f64();
    }
    if left_chunks.is_empty() {
        return tail;
    }
    let mut sums = [0.0; LANES];
    for (a, b) in left_chunks.iter().zip(right_chunks) {
        for lane in 0..LANES {
            sums[lane] += a[lane].to_f64() * b[lane].to_f64();
        }
    }
    // Keeps the compiler from reshaping the loop above to suit the sum below.
    let sums = std::hint::black_box(sums);
    let eight: [f64; 8] =
        std::array::from_fn(|i| (sums[i] + sums[i + 8]) + (sums[i + 16] + sums[i + 24]));
    let four: [f64; 4] = std::array::from_fn(|i| eight[i] + eight[i + 4]);
    (four[0] + four[2]) + (four[1] + four[3]) + tail
}

/// Several vectors' inner products with one. Widening to f64 is most of the work in f32, and
/// here the shared vector is widened once.
#[inline(always)]
pub fn dots<T: Scalar, const N: usize>(lefts: [&[T]; N], right: &[T]) -> [f64; N] {
    let (right_chunks, right_tail) = right.as_chunks::<LANES>();
    let left_chunks = lefts.map(|left| &left.as_chunks::<LANES>().0[..right_chunks.len()]);
    let mut sums = [[0.0; GROUP_LANES]; N];
    for (index, b) in right_chunks.iter().enumerate() {
        for left in left_chunks {
            prefetch_ahead(&left[index]);
        }
        for first in (0..LANES).step_by(GROUP_LANES) {
            for (sums, left) in sums.iter_mut().zip(left_chunks) {
                for lane in 0..GROUP_LANES {
                    sums[lane] += left[index][first + lane].to_f64() * b[first + lane].to_f64();
                }
            }
        }
    }
    let sums = std::hint::black_box(sums);
    std::array::from_fn(|which| {
        let left_tail = &lefts[which][right.len() - right_tail.len()..];
        sums[which].iter().sum::<f64>() + dot(left_tail, right_tail)
    })
}

#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
fn prefetch_ahead<T>(chunk: &[T; LANES]) {
    const LINE_BYTES: usize = 64;
    for line in (0..size_of_val(chunk)).step_by(LINE_BYTES) {
        let address = chunk.as_ptr().cast::<i8>().wrapping_add(AHEAD_BYTES + line);
        #[cfg(target_arch = "x86_64")]
        #[allow(unsafe_code)]
        // SAFETY: every x86-64 has SSE, and a prefetch is a hint that cannot fault at any address.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(address);
        }
    }
}

/// `target = keep * target + sum of coefficient * source`, summed from the left.
#[inline(always)]
pub fn combine<T: Scalar, const N: usize>(
    target: &mut [T],
    keep: Option<T>,
    terms: [(T, &[T]); N],
) {
    let length = target.len();
    for (_, source) in &terms {
        assert!(source.len() == length);
    }
    // Indexing `terms` lets these loops vectorise. Iterating over it by value does not.
    let term = |which: usize, index: usize| terms[which].0 * terms[which].1[index];
    match keep {
        Some(keep) => {
            for (index, entry) in target.iter_mut().enumerate() {
                let mut sum = keep * *entry;
                for which in 0..N {
                    sum = sum + term(which, index);
                }
                *entry = sum;
            }
        }
        None if N == 0 => target.fill(T::default()),
        None => {
            for (index, entry) in target.iter_mut().enumerate() {
                let mut sum = term(0, index);
                for which in 1..N {
                    sum = sum + term(which, index);
                }
                *entry = sum;
            }
        }
    }
}
