//! Shares out work that is cut in halves. The cuts never depend on the threads, so neither do the
//! results.

/// Waking a thread costs about as much as this many multiplications and additions in a product.
const PARALLEL_WORK: usize = 1 << 22;
/// A formula's work on one entry takes about as long as this many of them.
pub const ENTRY_WORK: usize = 32;

/// Runs both halves, side by side if `work` in all repays that.
#[cfg_attr(not(feature = "threads"), allow(unused_variables))]
pub fn join<R: Send>(
    work: usize,
    first: impl FnOnce() -> R + Send,
    second: impl FnOnce() -> R + Send,
) -> (R, R) {
    #[cfg(feature = "threads")]
    if is_worth_sharing(work) && crate::base::threads::count() > 1 {
        return crate::base::threads::install(|| rayon::join(first, second));
    }
    (first(), second())
}

pub fn is_worth_sharing(work: usize) -> bool {
    work >= PARALLEL_WORK
}
