//! Channels, locks and timers.

use std::collections::HashSet;
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use greenfork::par;
use greenfork::sync::{RwLock, Scratch, channel};

use super::CROWD;
use super::threads::{spawn_all, timed};
use crate::contenders::{Blocking, Greenfork, Threads};
use crate::process;
use crate::sample::{Sample, Sampler, median, nanoseconds};

/// The sleep whose precision is measured. `go/` has the same.
pub(super) const NAP: Duration = Duration::from_millis(1);

/// Sends a count to a thread that adds one and sends it back, `trips` times.
pub fn round_trip<P: Blocking>(pool: P, trips: u64) -> Sampler {
    timed(pool, trips, |trips| {
        let (ask, questions) = P::channel();
        let (reply, replies) = P::channel();
        let echo = P::spawn(move || {
            while let Some(count) = P::receive(&questions) {
                P::send(&reply, count + 1);
            }
            0
        });
        let count = (0..trips).fold(0, |count, _| {
            P::send(&ask, count);
            P::receive(&replies).expect("the echo replies")
        });
        drop(ask);
        P::wait(echo);
        count
    })
}

fn count_up<P: Blocking>(counter: &P::Counter, times: u64) -> u64 {
    (0..times).fold(0, |_, _| P::add(counter, 1))
}

/// A crowd of threads locks one mutex `total` times between them.
pub fn shared_mutex<P: Blocking>(pool: P, total: u64) -> Sampler {
    timed(pool, total, |total| {
        let counter = Arc::new(P::Counter::default());
        let shared = Arc::clone(&counter);
        spawn_all::<P>(CROWD, move || count_up::<P>(&shared, total / CROWD));
        P::add(&counter, 0)
    })
}

/// One thread locks a mutex `times` times.
pub fn uncontended_mutex<P: Blocking>(pool: P, times: u64) -> Sampler {
    timed(pool, times, |times| {
        count_up::<P>(black_box(&P::Counter::default()), times)
    })
}

/// A parallel loop of `item_count` items looks up a shared set, and one in `write_period` inserts into it.
fn intern_keys(
    item_count: u64,
    write_period: u64,
    contains: impl Fn(u64) -> bool + Sync,
    insert: impl Fn(u64) -> bool + Sync,
) -> u64 {
    let intern = |index: usize| {
        let index: u64 = index as u64;
        let key: u64 = index * u64::from(index.is_multiple_of(write_period));
        // A lost race to insert still leaves the key in the set.
        u64::from(contains(key) || insert(key) || contains(key))
    };
    par::map_reduce(0..item_count as usize, || 0, intern, |a: u64, b: u64| a + b)
}

/// Interns keys under greenfork's `RwLock`.
pub fn intern_with_green_rwlock<const WRITE_PERIOD: u64>(
    pool: Greenfork,
    item_count: u64,
) -> Sampler {
    timed(pool, item_count, |item_count| {
        let set: RwLock<HashSet<u64>> = RwLock::default();
        let contains = |key: u64| set.read().contains(&key);
        let insert = |key: u64| set.write().insert(key);
        intern_keys(item_count, WRITE_PERIOD, contains, insert)
    })
}

/// Interns keys under the standard library's `RwLock`.
pub fn intern_with_std_rwlock<const WRITE_PERIOD: u64>(
    pool: Greenfork,
    item_count: u64,
) -> Sampler {
    timed(pool, item_count, |item_count| {
        let set: std::sync::RwLock<HashSet<u64>> = std::sync::RwLock::default();
        let contains = |key: u64| set.read().expect("no item panics").contains(&key);
        let insert = |key: u64| set.write().expect("no item panics").insert(key);
        intern_keys(item_count, WRITE_PERIOD, contains, insert)
    })
}

/// Every worker takes a value from one `Scratch` and gives it back, `times` times.
pub fn scratch(pool: Greenfork, times: u64) -> Sampler {
    timed(pool, times, |times| {
        let values: Scratch<bool> = Scratch::new(|| true);
        let take = |_: &u64| *black_box(&mut *values.take());
        let part = |_: usize| (0..times).filter(take).count() as u64;
        par::map_reduce(0..greenfork::worker_count(), || times, part, u64::min)
    })
}

/// Makes `times` calls to `blocking` that do nothing.
pub fn empty_blocking(pool: Greenfork, times: u64) -> Sampler {
    timed(pool, times, |times| {
        (0..times).map(|_| greenfork::blocking(|| 1)).sum()
    })
}

/// Makes `times` calls to `timeout` that end at once.
pub fn empty_timeout(pool: Greenfork, times: u64) -> Sampler {
    timed(pool, times, |times| {
        let call = |_: u64| greenfork::timeout(Duration::from_secs(3600), || 1).unwrap_or(0);
        (0..times).map(call).sum()
    })
}

/// By how many nanoseconds a sleep of `duration` that began at `start` has overrun.
pub(super) fn lateness(start: Instant, duration: Duration) -> f64 {
    nanoseconds(
        start
            .elapsed()
            .checked_sub(duration)
            .expect("a sleep never ends early"),
    )
}

/// The sample of a run of sleeps: their number and their median lateness.
pub(super) fn median_lateness(latenesses: Vec<f64>) -> Sample {
    Sample::new(
        latenesses.len() as u64,
        median(latenesses).expect("there was a sleep"),
    )
}

pub(super) fn take_naps<P: Blocking>(count: u64) -> Sample {
    let nap = |_| {
        let start = Instant::now();
        P::sleep(NAP);
        lateness(start, NAP)
    };
    median_lateness((0..count).map(nap).collect())
}

/// Sleeps for a millisecond, `count` times. The figure is the median lateness.
pub fn sleep_precision<P: Blocking>(pool: P, count: u64) -> Sampler {
    Box::new(move || pool.run(move || take_naps::<P>(count)))
}

/// How long the `index`th of many sleepers sleeps: until the others have begun, and out of order.
/// `go/` has the same.
pub(super) fn long_sleep(index: u64) -> Duration {
    Duration::from_micros(700_000 + index * 7_919 % 100_000)
}

/// The CPU time of the whole process while `work` runs.
pub(super) fn cpu_time_of(work: impl FnOnce() -> u64) -> Sample {
    let before = process::cpu_time();
    let answer = work();
    Sample::new(answer, nanoseconds(process::cpu_time() - before))
}

/// `count` threads sleep at once. The figure is CPU time, from the first spawn to the last join.
pub fn sleepers<P: Blocking>(pool: P, count: u64) -> Sampler {
    let sleep_all = move || {
        let sleeper = |index| {
            P::spawn(move || {
                P::sleep(long_sleep(index));
                1
            })
        };
        let handles: Vec<_> = (0..count).map(sleeper).collect();
        handles.into_iter().map(P::wait).sum()
    };
    Box::new(move || cpu_time_of(|| pool.run(sleep_all)))
}

/// Round trips in which both sides wait with a timeout, while `pending` other timers are set.
pub fn timeouts(pool: Greenfork, trips: u64, pending: u64) -> Sampler {
    const NEVER: Duration = Duration::from_secs(3_600);

    fn round_trips(trips: u64) -> u64 {
        let (ask, questions) = Greenfork::channel();
        let (reply, replies) = Greenfork::channel();
        let echo = Greenfork::spawn(move || {
            while let Ok(count) = questions.recv_timeout(NEVER) {
                Greenfork::send(&reply, count + 1);
            }
            0
        });
        let count = (0..trips).fold(0, |count, _| {
            Greenfork::send(&ask, count);
            replies.recv_timeout(NEVER).expect("the echo replies")
        });
        drop(ask);
        Greenfork::wait(echo);
        count
    }

    Box::new(move || {
        pool.run(move || {
            let (release, released) = channel::bounded::<()>(1);
            let (announce, arrivals) = channel::unbounded();
            for index in 0..pending {
                let (announce, released) = (announce.clone(), released.clone());
                // Half are due before the timeouts that are measured, and half after them.
                let timeout = NEVER / 2 + NEVER.mul_f64(index as f64 / pending as f64);
                greenfork::spawn(move || {
                    announce.send(()).expect("the root waits");
                    released.recv_timeout(timeout).expect_err("nothing is sent");
                });
            }
            (0..pending).for_each(|_| arrivals.recv().expect("the thread starts"));
            let sample = Sample::time(|| round_trips(trips));
            drop(release);
            sample
        })
    })
}
