//! greenfork beside real neighbours.

mod abort;
mod epoch;
mod profiler;
#[cfg(feature = "python")]
mod python;
mod scoped;
mod stacks;

use std::time::{Duration, Instant};

use greenfork::{Runtime, checkpoint, join, par, scope, sleep, yield_now};
use greenfork_tests::*;

const SLICE: Duration = Duration::from_micros(100);

/// Calls `visit` again and again from more threads than there are workers, on short time slices.
/// Each thread passes its own number.
fn in_a_crowd(visit: impl Fn(usize) + Sync) {
    const THREADS: usize = 8;
    const VISITS: usize = 5;
    for workers in [1, 2, 4] {
        let runtime = Runtime::builder().workers(workers).time_slice(SLICE);
        on_runtime(&format!("{workers} workers"), runtime.build(), |rt| {
            let visitor = |number| {
                for _ in 0..VISITS {
                    visit(number);
                    yield_now();
                }
            };
            rt.run(|| scope(|s| (0..THREADS).for_each(|n| _ = s.spawn(move || visitor(n)))));
        });
    }
}

/// Makes each kind of call at which a thread can be switched out, and calls `check` after each.
/// Its branches only compute, so it may be called under a lock that blocks kernel threads.
fn at_every_switch(check: impl Fn()) {
    let calls: [fn(); 5] = [
        yield_now,
        || sleep(SLICE),
        outlast_a_slice,
        || _ = join(outlast_a_slice, || assert_eq!(fibonacci(12), 144)),
        || assert_eq!(par::map_reduce(0..100, || 0, |n| n, |a, b| a + b), 4950),
    ];
    for call in calls {
        call();
        check();
    }
}

fn outlast_a_slice() {
    let start = Instant::now();
    while start.elapsed() < SLICE * 3 {
        checkpoint();
    }
}
