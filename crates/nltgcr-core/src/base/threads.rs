//! The threads that the kernels share their work among.

#[cfg(feature = "threads")]
use std::cell::Cell;
#[cfg(feature = "threads")]
use std::sync::{Mutex, PoisonError};

#[cfg(feature = "threads")]
thread_local! {
    static LIMIT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// While it lives, the kernels that this thread calls use so many threads, in place of rayon's pool.
/// Use it to match a framework's own limit. No result depends on it.
#[derive(Debug)]
#[must_use]
pub struct ThreadLimit {
    #[cfg(feature = "threads")]
    earlier: Option<usize>,
    /// It belongs to the thread that made it.
    thread: std::marker::PhantomData<*const ()>,
}

impl ThreadLimit {
    /// At least one is used.
    #[cfg_attr(not(feature = "threads"), allow(unused_variables))]
    pub fn new(threads: usize) -> Self {
        Self {
            #[cfg(feature = "threads")]
            earlier: LIMIT.replace(Some(threads.max(1))),
            thread: std::marker::PhantomData,
        }
    }
}

#[cfg(feature = "threads")]
impl Drop for ThreadLimit {
    fn drop(&mut self) {
        LIMIT.set(self.earlier);
    }
}

/// How many there are.
#[cfg(feature = "threads")]
pub fn count() -> usize {
    LIMIT.get().unwrap_or_else(rayon::current_num_threads)
}

/// Runs work that calls rayon, on a pool of that many.
#[cfg(feature = "threads")]
pub fn install<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    match LIMIT.get().filter(|&limit| limit != rayon::current_num_threads()).and_then(pool) {
        Some(pool) => pool.install(work),
        None => work(),
    }
}

/// One for each size, for the life of the process.
#[cfg(feature = "threads")]
fn pool(threads: usize) -> Option<&'static rayon::ThreadPool> {
    static POOLS: Mutex<Vec<&rayon::ThreadPool>> = Mutex::new(Vec::new());
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    if pools.iter().all(|pool| pool.current_num_threads() != threads) {
        pools.push(Box::leak(Box::new(
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().ok()?,
        )));
    }
    pools.iter().copied().find(|pool| pool.current_num_threads() == threads)
}

#[cfg(all(test, feature = "threads"))]
mod tests {
    use super::*;

    #[test]
    fn a_limit_holds_inside_the_work_and_ends_with_its_guard() {
        let before = count();
        for threads in [1, 3] {
            let _limit = ThreadLimit::new(threads);
            assert_eq!([count(), install(count)], [threads; 2]);
        }
        assert_eq!(count(), before);
    }
}
