//! A global allocator that does what tracking allocators do: it takes a `std` lock, uses
//! thread-locals, and asks which worker it is on. The runtime allocates in the scheduler, between
//! threads and as workers start and end, so all that has to be safe in each of those places.

// Elsewhere a `std` lock may itself allocate.
#![cfg(any(target_os = "linux", windows))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use greenfork::sync::channel;
use greenfork::{Handle, Runtime, current_worker, exclusive, join, scope, sleep, spawn, thread};
use greenfork_tests::*;

const MOST_WORKERS: usize = 8;

/// The calls from each worker, and last those from plain OS threads.
static CALLS: Mutex<[usize; MOST_WORKERS + 1]> = Mutex::new([0; MOST_WORKERS + 1]);
/// Calls that began inside another, as they would if `current_worker` allocated or switched.
static NESTED_CALLS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static IS_TRACKING: Cell<bool> = const { Cell::new(false) };
    static LAST_WORKER: Cell<Option<usize>> = const { Cell::new(None) };
}

#[inline(never)]
fn track() {
    if IS_TRACKING.replace(true) {
        NESTED_CALLS.fetch_add(1, Relaxed);
        return;
    }
    let mut calls = CALLS.lock().unwrap_or_else(PoisonError::into_inner);
    let worker = current_worker();
    calls[worker.unwrap_or(MOST_WORKERS)] += 1;
    LAST_WORKER.set(worker);
    IS_TRACKING.set(false);
}

struct Tracking;

#[global_allocator]
static ALLOCATOR: Tracking = Tracking;

// SAFETY: every request goes to `System` unchanged.
unsafe impl GlobalAlloc for Tracking {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        track();
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        track();
        // SAFETY: the caller's promise, and the block came from `System`.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Allocates, and checks that the allocator put it down to this worker.
#[inline(never)]
fn allocate() {
    LAST_WORKER.set(None);
    drop(black_box(Box::new(0)));
    assert_eq!(LAST_WORKER.get(), Some(current_worker().unwrap()));
}

fn spawn_and_join() {
    let threads: Vec<_> = (0..300).map(|n| spawn(move || vec![n])).collect();
    for (n, thread) in threads.into_iter().enumerate() {
        assert_eq!(thread.join().unwrap(), [n]);
    }
    for_each(0..100, &|_| allocate());
}

fn pass_messages() {
    for (sender, receiver) in [channel::bounded(0), channel::unbounded()] {
        let send = move || (0..100).for_each(|n| sender.send(Box::new(n)).unwrap());
        let ((), sum) = join(send, || receiver.iter().map(|n| *n).sum::<u32>());
        assert_eq!(sum, 4950);
    }
}

fn set_timers() {
    let nap = |micros| (sleep(Duration::from_micros(micros)), allocate());
    scope(|s| (0..50).for_each(|n| _ = s.spawn(move || nap(n * 10))));
}

fn take_a_dump() {
    let (own, dump) = (thread::current().id(), Handle::current().dump());
    assert!(dump.threads().iter().any(|thread| thread.id() == own));
}

fn keep_the_worker() {
    let nap = || (sleep(Duration::from_micros(100)), allocate());
    exclusive(|| join(nap, nap));
    assert_eq!(exclusive(|| greenfork::blocking(|| vec![7])), [7]);
}

fn unwind() {
    let parked = spawn(|| {
        let _waits = OnDrop::new(|| sleep(Duration::from_micros(100)));
        park_forever();
    });
    sleep(Duration::from_micros(100));
    parked.cancel();
    assert!(parked.join().unwrap_err().is_cancelled());
}

fn mixed_workload(runtime: &Runtime) {
    let jobs: [fn(); 6] = [
        spawn_and_join,
        pass_messages,
        set_timers,
        take_a_dump,
        keep_the_worker,
        unwind,
    ];
    let repeat = |job: fn()| (0..5).for_each(|_| job());
    runtime.run(|| scope(|s| jobs.map(|job| _ = s.spawn(move || repeat(job)))));
    assert_eq!(NESTED_CALLS.load(Relaxed), 0);
}

#[test]
fn it_works_at_each_worker_count() {
    on_each_runtime(mixed_workload);
}

#[test]
fn it_works_under_each_scheduler() {
    // SAFETY: the workload uses thread-locals and a `std` lock only in functions that are never
    // inlined, and do not suspend.
    unsafe { on_each_scheduler(mixed_workload) };
}

#[test]
fn it_works_on_runtimes_that_run_side_by_side_on_short_slices() {
    let on_short_slices = |workers| {
        let builder = Runtime::builder().time_slice(Duration::from_micros(100));
        on_runtime(
            "short slices",
            builder.workers(workers).build(),
            mixed_workload,
        );
    };
    std::thread::scope(|s| {
        for workers in 1..=3 {
            s.spawn(move || on_short_slices(workers));
        }
    });
}
