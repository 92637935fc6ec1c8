//! tokio's side of the thread workloads, under the same names.
//!
//! The work starts in a spawned task, not in `block_on`, so that tokio's local queues and its
//! last-in slot serve it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use tokio::runtime::Runtime;
use tokio::sync::{Mutex, Notify, Semaphore, mpsc};
use tokio::task::{JoinHandle, spawn, yield_now};
use tokio::time::sleep;

use super::blocking::{NAP, cpu_time_of, lateness, long_sleep, median_lateness};
use super::footprint::time_and_memory;
use super::{CROWD, FAN_OUT};
use crate::process;
use crate::sample::{Sample, Sampler, nanoseconds};

fn run<T: Send + 'static>(runtime: &Runtime, job: impl Future<Output = T> + Send + 'static) -> T {
    runtime
        .block_on(runtime.spawn(job))
        .expect("the task finishes")
}

fn timed<F>(runtime: Runtime, size: u64, work: fn(u64) -> F) -> Sampler
where
    F: Future<Output = u64> + Send + 'static,
{
    Box::new(move || {
        run(&runtime, async move {
            let start = Instant::now();
            let answer = work(size).await;
            Sample::new(answer, nanoseconds(start.elapsed()))
        })
    })
}

async fn wait(handle: JoinHandle<u64>) -> u64 {
    handle.await.expect("the task finishes")
}

async fn wait_for_all(handles: impl IntoIterator<Item = JoinHandle<u64>>) -> u64 {
    let mut total = 0;
    for handle in handles {
        total += wait(handle).await;
    }
    total
}

fn spawn_all<F>(count: u64, body: impl Fn(u64) -> F) -> Vec<JoinHandle<u64>>
where
    F: Future<Output = u64> + Send + 'static,
{
    (0..count).map(|index| spawn(body(index))).collect()
}

async fn yield_repeatedly(times: u64) -> u64 {
    for _ in 0..times {
        yield_now().await;
    }
    times
}

/// See [`super::threads::one_at_a_time`].
pub fn one_at_a_time(runtime: Runtime, count: u64) -> Sampler {
    timed(runtime, count, |count| {
        wait_for_all((0..count).map(|_| spawn(async { 1 })))
    })
}

/// See [`super::threads::all_at_once`].
pub fn all_at_once(runtime: Runtime, count: u64) -> Sampler {
    timed(runtime, count, |count| {
        wait_for_all(spawn_all(count, |_| async { 1 }))
    })
}

/// See [`super::threads::chain`].
pub fn chain(runtime: Runtime, length: u64) -> Sampler {
    // Spawning from a plain function lets these futures recurse without a box.
    fn spawn_link(remaining: u64) -> JoinHandle<u64> {
        spawn(link(remaining))
    }
    async fn link(remaining: u64) -> u64 {
        if remaining == 0 {
            return 0;
        }
        1 + wait(spawn_link(remaining - 1)).await
    }
    timed(runtime, length, link)
}

/// See [`super::threads::fib`].
pub fn fib(runtime: Runtime, n: u64) -> Sampler {
    fn spawn_fib(n: u64) -> JoinHandle<u64> {
        spawn(fib(n))
    }
    async fn fib(n: u64) -> u64 {
        if n < 2 {
            return n;
        }
        let (left, right) = (spawn_fib(n - 1), spawn_fib(n - 2));
        wait(left).await + wait(right).await
    }
    timed(runtime, n, fib)
}

/// See [`super::threads::wide_tree`].
pub fn wide_tree(runtime: Runtime, leaves: u64) -> Sampler {
    fn spawn_children(leaves: u64) -> Vec<JoinHandle<u64>> {
        spawn_all(FAN_OUT, |_| count(leaves / FAN_OUT))
    }
    async fn count(leaves: u64) -> u64 {
        if leaves == 1 {
            return 1;
        }
        wait_for_all(spawn_children(leaves)).await
    }
    timed(runtime, leaves, count)
}

/// See [`super::threads::yielding`].
pub fn yielding(runtime: Runtime, total: u64) -> Sampler {
    timed(runtime, total, |total| {
        wait_for_all(spawn_all(CROWD, |_| yield_repeatedly(total / CROWD)))
    })
}

/// See [`super::threads::cascade`].
pub fn cascade(runtime: Runtime, total: u64) -> Sampler {
    fn spawn_level(remaining: u64, yields: u64) -> JoinHandle<u64> {
        spawn(level(remaining, yields))
    }
    async fn level(remaining: u64, yields: u64) -> u64 {
        if remaining == 0 {
            return 0;
        }
        let next = spawn_level(remaining - 1, yields);
        yield_repeatedly(yields).await + wait(next).await
    }
    timed(runtime, total, |total| level(CROWD, total / CROWD))
}

/// See [`super::blocking::round_trip`]. The unbounded channel is tokio's faster one.
pub fn round_trip(runtime: Runtime, trips: u64) -> Sampler {
    timed(runtime, trips, |trips| async move {
        let (ask, mut questions) = mpsc::unbounded_channel::<u64>();
        let (reply, mut replies) = mpsc::unbounded_channel();
        let echo = spawn(async move {
            while let Some(count) = questions.recv().await {
                reply.send(count + 1).expect("the receiver is there");
            }
            0
        });
        let mut count = 0;
        for _ in 0..trips {
            ask.send(count).expect("the receiver is there");
            count = replies.recv().await.expect("the echo replies");
        }
        drop(ask);
        wait(echo).await;
        count
    })
}

/// See [`super::blocking::shared_mutex`]. Like the others', this lock suspends its waiters.
pub fn shared_mutex(runtime: Runtime, total: u64) -> Sampler {
    timed(runtime, total, |total| async move {
        let counter = Arc::new(Mutex::new(0));
        let handles = spawn_all(CROWD, |_| {
            let counter = Arc::clone(&counter);
            async move {
                for _ in 0..total / CROWD {
                    *counter.lock().await += 1;
                }
                0
            }
        });
        wait_for_all(handles).await;
        *counter.lock().await
    })
}

/// See [`super::blocking::sleep_precision`].
pub fn sleep_precision(runtime: Runtime, count: u64) -> Sampler {
    Box::new(move || {
        run(&runtime, async move {
            let mut latenesses = Vec::new();
            for _ in 0..count {
                let start = Instant::now();
                sleep(NAP).await;
                latenesses.push(lateness(start, NAP));
            }
            median_lateness(latenesses)
        })
    })
}

/// See [`super::blocking::sleepers`].
pub fn sleepers(runtime: Runtime, count: u64) -> Sampler {
    let sleeper = |index| async move {
        sleep(long_sleep(index)).await;
        1
    };
    Box::new(move || {
        cpu_time_of(|| {
            run(&runtime, async move {
                wait_for_all(spawn_all(count, sleeper)).await
            })
        })
    })
}

/// See [`super::footprint::parked`].
pub fn parked(runtime: Runtime, count: u64) -> Sampler {
    struct Gate {
        arrived: AtomicU64,
        all_arrived: Notify,
        open: Semaphore,
    }

    async fn park_all(count: u64) -> (u64, f64) {
        let gate = Arc::new(Gate {
            arrived: AtomicU64::new(0),
            all_arrived: Notify::new(),
            open: Semaphore::new(0),
        });
        let handles = spawn_all(count, |_| {
            let gate = Arc::clone(&gate);
            async move {
                if gate.arrived.fetch_add(1, Ordering::Relaxed) + 1 == count {
                    gate.all_arrived.notify_one();
                }
                u64::from(gate.open.acquire().await.is_err())
            }
        });
        gate.all_arrived.notified().await;
        let peak = process::memory();
        gate.open.close();
        (wait_for_all(handles).await, peak)
    }
    Box::new(move || time_and_memory(|| run(&runtime, park_all(count))))
}
