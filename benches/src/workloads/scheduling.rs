//! Time slices, policies and migration.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::blocking::take_naps;
use super::threads::{spawn_all, timed};
use crate::contenders::{Greenfork, Threads};
use crate::sample::{Sample, Sampler};

/// About a microsecond of arithmetic, with no runtime call.
#[inline(never)]
pub(super) fn compute() {
    let step = |state: u64, _| (state ^ (state >> 29)).wrapping_mul(0x2545_f491_4f6c_dd1d);
    black_box((0..600).fold(black_box(1), step));
}

/// The same for about that many microseconds.
pub(super) fn compute_for(micros: u64) {
    (0..micros).for_each(|_| compute());
}

/// Runs `observe` while `count` threads compute, and tells how far each of them got.
pub(super) fn beside_hogs<T>(count: u64, observe: impl FnOnce() -> T) -> (T, Vec<u64>) {
    let stop = Arc::new(AtomicBool::new(false));
    let hog = |_| {
        let stop = Arc::clone(&stop);
        Greenfork::spawn(move || {
            let mut progress = 0;
            while !stop.load(Ordering::Relaxed) {
                compute();
                greenfork::checkpoint();
                progress += 1;
            }
            progress
        })
    };
    let hogs: Vec<_> = (0..count).map(hog).collect();
    let observed = observe();
    stop.store(true, Ordering::Relaxed);
    (observed, hogs.into_iter().map(Greenfork::wait).collect())
}

/// Passes `count` checkpoints at which there is nothing to do.
pub fn checkpoints(pool: Greenfork, count: u64) -> Sampler {
    timed(pool, count, |count| {
        (0..count).for_each(|_| greenfork::checkpoint());
        count
    })
}

/// `hogs` equal threads compete. The figure is the least progress over the most.
pub fn fairness(pool: Greenfork, hogs: u64) -> Sampler {
    Box::new(move || {
        let contest = move || beside_hogs(hogs, || greenfork::sleep(Duration::from_millis(500)));
        let ((), mut progress) = pool.run(contest);
        progress.sort_unstable();
        let share = progress[0] as f64 / progress[progress.len() - 1] as f64;
        Sample::new(progress.len() as u64, share)
    })
}

/// A thread sleeps `naps` times beside `hogs` busy ones. The figure is its median lateness.
pub fn sleeper_beside_hogs(pool: Greenfork, naps: u64, hogs: u64) -> Sampler {
    let observe = move || {
        // A policy cannot tell a hog from a sleeper before it has seen it run.
        greenfork::sleep(Duration::from_millis(100));
        take_naps::<Greenfork>(naps)
    };
    Box::new(move || pool.run(move || beside_hogs(hogs, observe).0))
}

/// Four threads do `total` steps of computing between them, with a checkpoint after each.
pub fn sliced_throughput(pool: Greenfork, total: u64) -> Sampler {
    const THREADS: u64 = 4;
    timed(pool, total, |total| {
        spawn_all::<Greenfork>(THREADS, move || {
            for _ in 0..total / THREADS {
                compute();
                greenfork::checkpoint();
            }
            total / THREADS
        })
    })
}

/// Three threads take `total` turns between them: they compute for a while, then yield.
pub fn three_yielders(pool: Greenfork, total: u64) -> Sampler {
    const THREADS: u64 = 3;
    timed(pool, total, |total| {
        spawn_all::<Greenfork>(THREADS, move || {
            for _ in 0..total / THREADS {
                compute_for(50);
                greenfork::yield_now();
            }
            total / THREADS
        })
    })
}
