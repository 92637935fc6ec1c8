//! What a runtime takes from the machine while it has little or nothing to do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use greenfork::thread;

use super::fork_join::{SMALL_TREE, Tree};
use crate::contenders::{ForkJoin, Greenfork, Threads};
use crate::process;
use crate::sample::{Sample, Sampler, nanoseconds};

/// How long a runtime is given to go idle and give memory back. `go/` has the same.
const SETTLE: Duration = Duration::from_millis(100);

/// Sums a tree of `nodes`, then leaves the pool alone. The figure is its wake-ups per second.
pub fn idle<P: ForkJoin>(pool: P, nodes: u64) -> Sampler {
    const WATCH: Duration = Duration::from_millis(400);
    let tree = Tree::balanced(nodes);
    Box::new(move || {
        let answer = pool.enter(|scope| tree.sum::<P>(scope));
        sleep(SETTLE);
        let before = process::context_switches_of_other_threads();
        sleep(WATCH);
        let wake_ups = process::context_switches_of_other_threads() - before;
        Sample::new(answer, wake_ups as f64 / WATCH.as_secs_f64())
    })
}

/// Sums a small tree every 10 ms, `jobs` times. The answer is the total, and the figure is the
/// share of a core that the process uses.
pub fn trickle<P: ForkJoin>(pool: P, jobs: u64) -> Sampler {
    let tree = Tree::balanced(SMALL_TREE);
    Box::new(move || {
        let job = |_| {
            sleep(Duration::from_millis(10));
            pool.enter(|scope| tree.sum::<P>(scope))
        };
        let (start, cpu_before) = (Instant::now(), process::cpu_time());
        let answer = (0..jobs).map(job).sum();
        Sample::new(
            answer,
            (process::cpu_time() - cpu_before).div_duration_f64(start.elapsed()),
        )
    })
}

/// The sample of `work`, which returns its answer and the process's memory at its peak. The
/// figures are the time, the growth up to the peak, and the growth that is left afterwards.
pub(super) fn time_and_memory(work: impl FnOnce() -> (u64, f64)) -> Sample {
    let before = process::memory();
    let start = Instant::now();
    let (answer, peak) = work();
    let time = nanoseconds(start.elapsed());
    sleep(SETTLE);
    Sample {
        answer,
        figures: vec![time, peak - before, process::memory() - before],
    }
}

/// Parks `count` threads at once, then wakes and joins them. The figures are the time, the memory
/// while they are parked, and the memory that is left afterwards.
pub fn parked(pool: Greenfork, count: u64) -> Sampler {
    struct Gate {
        arrived: AtomicU64,
        open: AtomicBool,
        keeper: thread::Thread,
    }

    let park_all = move || {
        let gate = Arc::new(Gate {
            arrived: AtomicU64::new(0),
            open: AtomicBool::new(false),
            keeper: thread::current(),
        });
        let waiter = |_| {
            let gate = Arc::clone(&gate);
            Greenfork::spawn(move || {
                if gate.arrived.fetch_add(1, Ordering::Relaxed) + 1 == count {
                    gate.keeper.unpark();
                }
                while !gate.open.load(Ordering::Relaxed) {
                    thread::park();
                }
                1
            })
        };
        let handles: Vec<_> = (0..count).map(waiter).collect();
        while gate.arrived.load(Ordering::Relaxed) < count {
            thread::park();
        }
        let peak = process::memory();
        gate.open.store(true, Ordering::Relaxed);
        handles.iter().for_each(|handle| handle.thread().unpark());
        (handles.into_iter().map(Greenfork::wait).sum(), peak)
    };
    Box::new(move || time_and_memory(|| pool.run(park_all)))
}
