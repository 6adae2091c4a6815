//! Helpers that need no framework.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Both frameworks have one random generator for the process, and every step reseeds it.
pub fn alone() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Fixed numbers that look random, and that f32 holds exactly.
pub fn numbers(key: usize, count: usize) -> Vec<f64> {
    (0..count)
        .map(|index| f64::from((0.8 * ((index * index + 31 * key + 1) as f64).sin()) as f32))
        .collect()
}
