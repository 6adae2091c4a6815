//! Refuses a method whose storage cannot be had. A failed allocation would abort the process.

use crate::base::error::InputError;
use crate::vector::{Precision, Vector};

/// Less than this is not worth asking the system about.
const SMALL_BYTES: usize = 64 << 20;

/// Fails unless main memory has room for a workspace of so many slots, and `matrix_bytes` besides.
/// `window` is the setting that the vectors' number depends on, if there is one.
pub fn check<V: Vector>(
    x: &V,
    slots: usize,
    matrix_bytes: usize,
    window: Option<usize>,
) -> Result<(), InputError> {
    let width = if x.precision() == Precision::F32 { 4 } else { 8 };
    let on_host = if x.is_in_main_memory() { x.dimension() } else { 0 };
    // One slot is for x, which is there already.
    let vector_bytes = on_host.saturating_mul(width).saturating_mul(slots - 1);
    let bytes = vector_bytes.saturating_add(matrix_bytes);
    if bytes < SMALL_BYTES || is_available(bytes) {
        return Ok(());
    }
    let window = window.filter(|_| vector_bytes >= matrix_bytes);
    Err(InputError::OutOfMemory { bytes, window })
}

/// Fails unless main memory has room for a Jacobian of so many bytes.
pub fn check_bytes(bytes: usize) -> Result<(), InputError> {
    if bytes < SMALL_BYTES || is_available(bytes) {
        Ok(())
    } else {
        Err(InputError::JacobianTooLarge { bytes })
    }
}

fn is_available(bytes: usize) -> bool {
    // Reserving touches no page, so it is quick. The black box keeps it from being optimised away.
    let mut trial = Vec::<u8>::new();
    let is_granted = trial.try_reserve_exact(bytes).is_ok();
    std::hint::black_box(&trial);
    is_granted && container_limit().is_none_or(|limit| bytes <= limit)
}

/// Linux grants more than a container may use, and kills the process once it does use it.
fn container_limit() -> Option<usize> {
    let files = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    files.iter().find_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok())
}
