//! Programs that a plain work stealer serves badly. Each is the reason for one of the heuristics.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use greenfork::sync::{Barrier, channel};
use greenfork::{join, par};

use super::scheduling::{beside_hogs, compute, compute_for};
use super::threads::{spawn_all, spawn_many, timed};
use crate::contenders::{ForkJoin, Greenfork, Threads};
use crate::process;
use crate::sample::{Sample, Sampler, median, nanoseconds};

/// A chain of `depth` joins, whose innermost leaf takes as long as all the branches that it hides.
pub fn long_leaf<P: ForkJoin>(pool: P, depth: u64) -> Sampler {
    const BRANCH_MICROS: u64 = 100;

    fn chain<P: ForkJoin>(scope: &mut P::Scope<'_>, depth: u64, leaf_micros: u64) -> u64 {
        if depth == 0 {
            compute_for(leaf_micros);
            return 0;
        }
        let rest = |scope: &mut P::Scope<'_>| chain::<P>(scope, depth - 1, leaf_micros);
        P::join(scope, rest, |_| compute_for(BRANCH_MICROS)).0 + 1
    }

    Box::new(move || {
        pool.enter(|scope| Sample::time(|| chain::<P>(scope, depth, depth * BRANCH_MICROS)))
    })
}

/// `count` threads all wait before any computes, so they have to be spread while they cost nothing.
/// Their spawner is busy for `busy_micros` meanwhile, which is not timed.
pub fn wait_then_compute(pool: Greenfork, count: u64, busy_micros: u64) -> Sampler {
    let job = move || {
        let start = Arc::new(Barrier::new(count as usize + 1));
        let theirs = Arc::clone(&start);
        let join_all = spawn_many::<Greenfork>(count, move || {
            theirs.wait();
            compute_for(8_000 / count);
            1
        });
        compute_for(busy_micros);
        Sample::time(|| {
            start.wait();
            join_all()
        })
    };
    Box::new(move || pool.run(job))
}

/// One long-lived thread sleeps while `count` short ones come and go, so many `at_once`.
pub fn batches_beside_a_sleeper(pool: Greenfork, count: u64, at_once: u64) -> Sampler {
    let job = move || {
        let (_stop, stopped) = channel::bounded::<()>(1);
        greenfork::spawn(move || stopped.recv());
        greenfork::yield_now();
        let short = || {
            compute_for(100);
            1
        };
        (0..count / at_once)
            .map(|_| spawn_all::<Greenfork>(at_once, short))
            .sum()
    };
    Box::new(move || pool.run(move || Sample::time(job)))
}

/// The median time of `count` calls.
fn median_time(count: u64, call: impl Fn()) -> Sample {
    let time = |_| {
        let start = Instant::now();
        call();
        nanoseconds(start.elapsed())
    };
    Sample::new(count, median((0..count).map(time)).expect("it is called"))
}

const HOGS: u64 = 8;

/// Runs `count` empty jobs from outside while long ones take turns. The figure is the median wait.
pub fn job_beside_hogs(pool: Greenfork, count: u64) -> Sampler {
    let pool = Arc::new(pool);
    Box::new(move || {
        let inner = Arc::clone(&pool);
        let outside = move || {
            // So that every hog has started.
            std::thread::sleep(Duration::from_millis(2 * HOGS));
            median_time(count, || inner.run(|| ()))
        };
        pool.run(move || beside_hogs(HOGS, || greenfork::blocking(outside)).0)
    })
}

/// The same for `count` joins, in each of which the first closure waits for the second.
pub fn branch_beside_hogs(pool: Greenfork, count: u64) -> Sampler {
    let observe = move || {
        greenfork::yield_now();
        median_time(count, || {
            let (sender, receiver) = channel::bounded(1);
            let (received, _) = join(|| receiver.recv(), || sender.send(()));
            received.expect("the branch sends");
        })
    };
    Box::new(move || pool.run(move || beside_hogs(HOGS, observe).0))
}

/// A loop of `count` items that each sleep. The figures are its time, and its growth in memory by
/// when the last item starts.
pub fn sleeping_loop(pool: Greenfork, count: u64) -> Sampler {
    Box::new(move || {
        let (before, started, peak) = (process::memory(), AtomicU64::new(0), AtomicU64::new(0));
        let item = |_| {
            if started.fetch_add(1, Relaxed) + 1 == count {
                peak.store(process::memory() as u64, Relaxed);
            }
            greenfork::sleep(Duration::from_millis(5));
        };
        let mut sample = Sample::time(|| {
            pool.enter(|()| par::for_each(0..count as usize, item));
            started.load(Relaxed)
        });
        sample.figures.push(peak.into_inner() as f64 - before);
        sample
    })
}

/// A loop whose `count` items all meet at a barrier.
pub fn meeting_loop(pool: Greenfork, count: u64) -> Sampler {
    timed(pool, count, |count| {
        let all = Barrier::new(count as usize);
        let meet = |_| {
            all.wait();
            1
        };
        par::map_reduce(0..count as usize, || 0, meet, |a, b| a + b)
    })
}

/// `count` threads each `wait` for a moment, while one more computes and makes no call.
pub fn waits_beside_a_long_leaf(pool: Greenfork, count: u64, wait: fn(Duration)) -> Sampler {
    let job = move || {
        let is_over = Arc::new(AtomicBool::new(false));
        let is_needed = {
            let is_over = Arc::clone(&is_over);
            move |_: &u32| !is_over.load(Relaxed)
        };
        let leaf = Greenfork::spawn(|| {
            greenfork::sleep(Duration::from_micros(100));
            (0..50_000).take_while(is_needed).for_each(|_| compute());
            0
        });
        let waited = spawn_all::<Greenfork>(count, move || {
            wait(Duration::from_millis(1));
            1
        });
        is_over.store(true, Relaxed);
        waited + Greenfork::wait(leaf)
    };
    Box::new(move || pool.run(move || Sample::time(job)))
}
