//! Checks that what the process holds does not grow with the number of programs.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use greenfork::Runtime;

use crate::verdict::check;

/// For the caches and tables that outlive a program, which grow to fit the largest so far.
const SPARE_BYTES: usize = 2 << 20;
/// For the global runtime's stacks, and those that the C library keeps of ended kernel threads.
const SPARE_MAPPINGS: usize = 512;
/// The C library makes up to eight arenas for each CPU, of two mappings each.
const SPARE_MAPPINGS_PER_CPU: usize = 16;

static HEAP_BYTES: AtomicUsize = AtomicUsize::new(0);

struct CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

// SAFETY: every request goes to `System` unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP_BYTES.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HEAP_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise, and the block came from `System`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Holdings {
    heap_bytes: usize,
    kernel_threads: usize,
    mappings: usize,
}

impl Holdings {
    pub fn now() -> Self {
        #[cfg(target_os = "linux")]
        let (kernel_threads, mappings) = (
            greenfork_tests::process::kernel_threads(),
            greenfork_tests::process::mappings(),
        );
        #[cfg(not(target_os = "linux"))]
        let (kernel_threads, mappings) = (0, 0);
        Self {
            heap_bytes: HEAP_BYTES.load(Relaxed),
            kernel_threads,
            mappings,
        }
    }

    /// Checks, between programs, that the process holds about as much as it did at `self`. Kernel
    /// threads that nobody joins have a period of `grace` in which to go.
    pub fn audit(self, grace: Duration) {
        // A shutdown sends away the idle threads of the blocking pool.
        drop(Runtime::sequential());
        let cpus = thread::available_parallelism().map_or(1, usize::from);
        let start = Instant::now();
        loop {
            let now = Self::now();
            if now.heap_bytes <= self.heap_bytes + SPARE_BYTES
                && now.kernel_threads <= self.kernel_threads
                && now.mappings <= self.mappings + SPARE_MAPPINGS + SPARE_MAPPINGS_PER_CPU * cpus
            {
                return;
            }
            check!(
                start.elapsed() < grace,
                "this program or those before it leaked: from {self:?} to {now:?}"
            );
            thread::sleep(Duration::from_millis(1));
        }
    }
}
