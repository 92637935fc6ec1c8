//! Timeouts and cancellation in a loaded or large runtime.

use std::sync::Arc;
use std::time::Duration;

use greenfork::sync::Barrier;
use greenfork::{JoinError, JoinHandle, thread};

use super::fork_join::compute_fib;
use super::scheduling::{beside_hogs, compute};
use super::threads::timed;
use crate::contenders::{FromMain, Greenfork, Threads};
use crate::sample::{Sample, Sampler};

/// Times a timeout of `millis` around `body`. The answer is 1 if it expires.
fn time_expiry<T: Send>(millis: u64, body: impl FnOnce() -> T + Send) -> Sample {
    Sample::time(|| {
        greenfork::timeout(Duration::from_millis(millis), body)
            .is_err()
            .into()
    })
}

fn park_forever() {
    loop {
        thread::park();
    }
}

/// Cancels and joins `threads`. Returns how many ended by cancellation.
fn cancel_threads(threads: Vec<JoinHandle<()>>) -> u64 {
    threads.iter().for_each(JoinHandle::cancel);
    let errors = threads
        .into_iter()
        .filter_map(|thread: JoinHandle<()>| thread.join().err());
    errors.filter(JoinError::is_cancelled).count() as u64
}

/// `main` queues `job_count` jobs of about 1 ms, and then waits for a timeout of 10 ms.
pub fn time_expiry_behind_jobs(_global_pool: FromMain<Greenfork>, job_count: u64) -> Sampler {
    let run_job = || {
        for _ in 0..1_000 {
            compute();
            greenfork::checkpoint();
        }
    };
    Box::new(move || {
        let jobs: Vec<JoinHandle<()>> = (0..job_count).map(|_| greenfork::spawn(run_job)).collect();
        let sample: Sample = time_expiry(10, park_forever);
        cancel_threads(jobs);
        sample
    })
}

/// A timeout of 20 ms ends a `join` tree, while `thread_count` other threads compute.
pub fn time_expiry_beside_threads(pool: Greenfork, thread_count: u64) -> Sampler {
    let observe = move || -> Sample {
        // Long enough for every thread to have used a time slice.
        greenfork::sleep(Duration::from_millis(5 * thread_count));
        time_expiry(20, || compute_fib::<Greenfork>(&mut (), 90))
    };
    Box::new(move || pool.run(move || beside_hogs(thread_count, observe).0))
}

/// Nests `depth` timeouts, none of which expires.
pub fn time_nested_timeouts(pool: Greenfork, depth: u64) -> Sampler {
    fn nest_timeouts(depth: u64) -> u64 {
        match depth {
            0 => 0,
            _ => greenfork::timeout(Duration::from_secs(3_600), || 1 + nest_timeouts(depth - 1))
                .unwrap_or(0),
        }
    }
    timed(pool, depth, nest_timeouts)
}

/// Cancels and joins `thread_count` threads that have all started, and wait.
pub fn time_cancellation(pool: Greenfork, thread_count: u64) -> Sampler {
    let job = move || -> Sample {
        let started: Arc<Barrier> = Arc::new(Barrier::new(thread_count as usize + 1));
        let spawn_thread = |_: u64| -> JoinHandle<()> {
            let started: Arc<Barrier> = Arc::clone(&started);
            greenfork::spawn(move || {
                started.wait();
                park_forever();
            })
        };
        let threads: Vec<JoinHandle<()>> = (0..thread_count).map(spawn_thread).collect();
        started.wait();
        // Lets the threads leave the barrier and park.
        greenfork::sleep(Duration::from_millis(20));
        Sample::time(|| cancel_threads(threads))
    };
    Box::new(move || pool.run(job))
}
