//! Asks Linux to back long vectors with huge pages.
//!
//! A solver's vectors are new, and the first write to each 4 KiB of them is a page fault. On ten
//! million variables those faults are a third of a short run.

/// A huge page on x86-64 and most of ARM, and a multiple of every ordinary page size.
#[cfg(target_os = "linux")]
const HUGE_PAGE_BYTES: usize = 2 << 20;

/// Advises the kernel on the whole huge pages inside `entries`. It changes no value.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub fn prefer_huge_pages<T>(entries: &mut [T]) {
    let start = entries.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE_BYTES);
    let pages = size_of_val(entries).saturating_sub(skipped) / HUGE_PAGE_BYTES;
    if pages > 0 {
        // SAFETY: the range is inside `entries`, and this advice leaves its contents alone. A
        // kernel that refuses it goes on with ordinary pages, so the result is of no interest.
        unsafe {
            libc::madvise(start.add(skipped).cast(), pages * HUGE_PAGE_BYTES, libc::MADV_HUGEPAGE);
        }
    }
}

/// Other systems take no such advice.
#[cfg(not(target_os = "linux"))]
pub fn prefer_huge_pages<T>(_entries: &mut [T]) {}
