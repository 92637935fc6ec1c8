//! Creating, joining and switching between threads.

use std::hint::black_box;

use super::{CROWD, FAN_OUT};
use crate::contenders::Threads;
use crate::sample::{Sample, Sampler};

/// Times `work(size)` on one of the pool's threads.
pub(super) fn timed<P: Threads>(pool: P, size: u64, work: fn(u64) -> u64) -> Sampler {
    Box::new(move || pool.run(move || Sample::time(|| work(black_box(size)))))
}

/// Spawns `count` threads. The returned call joins them and adds up their results.
pub(super) fn spawn_many<P: Threads>(
    count: u64,
    body: impl FnOnce() -> u64 + Clone + Send + 'static,
) -> impl FnOnce() -> u64 {
    let handles: Vec<_> = (0..count).map(|_| P::spawn(body.clone())).collect();
    || handles.into_iter().map(P::wait).sum()
}

/// The same, and joins them at once.
pub(super) fn spawn_all<P: Threads>(
    count: u64,
    body: impl FnOnce() -> u64 + Clone + Send + 'static,
) -> u64 {
    spawn_many::<P>(count, body)()
}

fn yield_repeatedly<P: Threads>(times: u64) -> u64 {
    (0..times).for_each(|_| P::yield_now());
    times
}

/// Spawns a thread and joins it, `count` times.
pub fn one_at_a_time<P: Threads>(pool: P, count: u64) -> Sampler {
    timed(pool, count, |count| {
        (0..count).map(|_| P::wait(P::spawn(|| 1))).sum()
    })
}

/// Spawns `count` threads before joining any.
pub fn all_at_once<P: Threads>(pool: P, count: u64) -> Sampler {
    timed(pool, count, |count| spawn_all::<P>(count, || 1))
}

/// Each of `length` threads spawns the next and joins it.
pub fn chain<P: Threads>(pool: P, length: u64) -> Sampler {
    fn link<P: Threads>(remaining: u64) -> u64 {
        if remaining == 0 {
            return 0;
        }
        1 + P::wait(P::spawn(move || link::<P>(remaining - 1)))
    }
    timed(pool, length, link::<P>)
}

/// Naive fib(`n`) with a thread for each of the two calls.
pub fn fib<P: Threads>(pool: P, n: u64) -> Sampler {
    fn fib<P: Threads>(n: u64) -> u64 {
        if n < 2 {
            return n;
        }
        let left = P::spawn(move || fib::<P>(n - 1));
        let right = P::spawn(move || fib::<P>(n - 2));
        P::wait(left) + P::wait(right)
    }
    timed(pool, n, fib::<P>)
}

/// A ten-way tree of threads. `leaves` is a power of ten.
pub fn wide_tree<P: Threads>(pool: P, leaves: u64) -> Sampler {
    fn count<P: Threads>(leaves: u64) -> u64 {
        if leaves == 1 {
            return 1;
        }
        let children =
            [(); FAN_OUT as usize].map(|()| P::spawn(move || count::<P>(leaves / FAN_OUT)));
        children.into_iter().map(P::wait).sum()
    }
    timed(pool, leaves, count::<P>)
}

/// A crowd of threads yields `total` times between them.
pub fn yielding<P: Threads>(pool: P, total: u64) -> Sampler {
    timed(pool, total, |total| {
        spawn_all::<P>(CROWD, move || yield_repeatedly::<P>(total / CROWD))
    })
}

/// As [`yielding`], but each thread spawns the next before it yields, and joins it afterwards.
pub fn cascade<P: Threads>(pool: P, total: u64) -> Sampler {
    fn level<P: Threads>(remaining: u64, yields: u64) -> u64 {
        if remaining == 0 {
            return 0;
        }
        let next = P::spawn(move || level::<P>(remaining - 1, yields));
        yield_repeatedly::<P>(yields) + P::wait(next)
    }
    timed(pool, total, |total| level::<P>(CROWD, total / CROWD))
}

/// The last thread of a chain of `length` joins yields. Only the yields are timed.
pub fn yielding_leaf<P: Threads>(pool: P, yields: u64, length: u64) -> Sampler {
    use std::sync::mpsc::{Sender, channel};

    fn link<P: Threads>(remaining: u64, yields: u64, report: Sender<Sample>) -> u64 {
        if remaining == 0 {
            // The joiners above suspend at the first yield, which is part of building the chain.
            yield_repeatedly::<P>(1);
            let sample = Sample::time(|| yield_repeatedly::<P>(yields));
            report.send(sample).expect("the sampler waits");
            return 0;
        }
        1 + P::wait(P::spawn(move || link::<P>(remaining - 1, yields, report)))
    }
    Box::new(move || {
        let (report, reports) = channel();
        assert_eq!(pool.run(move || link::<P>(length, yields, report)), length);
        reports.recv().expect("the leaf has reported")
    })
}
