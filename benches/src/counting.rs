//! An allocator that counts the bytes in use. A benchmark that measures memory installs it.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// The system's allocator, with a count.
pub struct Counting;

// SAFETY: it passes every call to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, address: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(address, layout) }
    }
}

/// The memory taken since a moment, in f32 vectors of one length.
pub struct Watch {
    before: usize,
    length: usize,
}

impl Watch {
    /// Starts from now.
    pub fn new(length: usize) -> Self {
        let before = LIVE.load(Relaxed);
        PEAK.store(before, Relaxed);
        Self { before, length }
    }

    /// What is still in use.
    pub fn held(&self) -> f64 {
        self.in_vectors(&LIVE)
    }

    /// The most that was in use at once.
    pub fn peak(&self) -> f64 {
        self.in_vectors(&PEAK)
    }

    fn in_vectors(&self, bytes: &AtomicUsize) -> f64 {
        (bytes.load(Relaxed) as f64 - self.before as f64) / (size_of::<f32>() * self.length) as f64
    }
}
