//! Channels, locks and timers.

use crate::benchmark::{Benchmark, GO, Section, Workers};
use crate::contenders::{
    GREENFORK, Greenfork, MAY, MIGRATING, OS_THREADS, RAYON, SMALL_STACKS, TOKIO, TOKIO_WITH_TIMERS,
};
use crate::target::{Target, Unit};
use crate::workloads::{blocking, once, tasks};

/// Threads that only talk to each other are fastest on one worker, where only migration can bring
/// them. So on several workers the `targets` are migration's, and the default is held to tokio.
fn with_targets(benchmark: Benchmark, targets: &[Target]) -> Benchmark {
    let alone = targets
        .iter()
        .map(|target| target.clone().when(|workers| workers == 1));
    let migrating = targets
        .iter()
        .map(|target| target.clone().of(MIGRATING.column));
    let several = migrating.chain([Target::ratio(1.0, &[TOKIO.column])]);
    alone
        .chain(several.map(|target| target.when(|workers| workers > 1)))
        .fold(benchmark, Benchmark::target)
}

/// A read-mostly parallel loop, in which one item in `WRITE_PERIOD` writes.
fn create_rwlock_benchmark<const WRITE_PERIOD: u64>() -> Benchmark {
    const STD_LOCK: &str = "std's lock";
    let title: String = format!("Loop on one `RwLock`, 1 write in {WRITE_PERIOD}, per item");
    Benchmark::new(format!("rwlock/write-1-in-{WRITE_PERIOD}"), 300_000)
        .workers(Workers::Several)
        .time_each(&title)
        .target(Target::ratio(1.0, &[STD_LOCK]))
        .with(
            GREENFORK,
            blocking::intern_with_green_rwlock::<WRITE_PERIOD>,
        )
        .with(
            GREENFORK.named(STD_LOCK),
            blocking::intern_with_std_rwlock::<WRITE_PERIOD>,
        )
}

pub fn channels_and_locks() -> Section {
    let channel = Benchmark::new("channel/round-trip", 20_000)
        .time_each("Channel round trip")
        .with(GREENFORK, blocking::round_trip)
        .with(MIGRATING, blocking::round_trip)
        .with(TOKIO, tasks::round_trip)
        .with_go("round_trip")
        .with(MAY, blocking::round_trip)
        .with(OS_THREADS, blocking::round_trip);
    let mutex = Benchmark::new("mutex/crowd", 1_000_000)
        .time_each("100 threads on one mutex, per lock")
        .with(GREENFORK, blocking::shared_mutex)
        .with(MIGRATING, blocking::shared_mutex)
        .with(TOKIO, tasks::shared_mutex)
        .with_go("shared_mutex")
        .with(MAY, blocking::shared_mutex)
        .with(OS_THREADS, blocking::shared_mutex);
    let uncontended = Benchmark::new("mutex/uncontended", 1_000_000)
        .workers(Workers::Exactly(1))
        .time_each("Uncontended lock")
        .with(GREENFORK, blocking::uncontended_mutex)
        .with(MAY, blocking::uncontended_mutex)
        .with(OS_THREADS, blocking::uncontended_mutex);
    let benchmarks = vec![
        with_targets(
            channel,
            &[Target::ratio(0.4, &[GO, TOKIO.column, MAY.column])],
        ),
        with_targets(
            mutex,
            &[
                Target::ratio(1.0, &[GO]),
                Target::ratio(1.0, &[MAY.column, OS_THREADS.column]),
            ],
        ),
        uncontended,
        create_rwlock_benchmark::<10>(),
        create_rwlock_benchmark::<50>(),
        create_rwlock_benchmark::<1000>(),
    ];
    Section {
        title: "Channels and locks",
        benchmarks,
    }
}

pub fn single_calls() -> Section {
    let call = |name: &str, times: u64, title: &str| {
        Benchmark::new(format!("call/{name}"), times)
            .workers(Workers::Several)
            .time_each(title)
    };
    Section {
        title: "Single calls",
        benchmarks: vec![
            call(
                "scratch",
                500_000,
                "`Scratch::take` and its return, on every worker at once",
            )
            .target(Target::at_most(10.0))
            .with(GREENFORK, blocking::scratch),
            call("timeout", 10_000, "`timeout` around nothing")
                .with(GREENFORK, blocking::empty_timeout),
            call("blocking", 200, "`blocking` around nothing")
                .with(GREENFORK, blocking::empty_blocking),
            Benchmark::new("call/first-join", 2)
                .workers(Workers::Several)
                .row(
                    "The first `join`, beside 2 other kernel threads",
                    Unit::Time,
                    1,
                )
                .in_fresh_process()
                .target(Target::ratio(1.0, &[RAYON.column]))
                .with(GREENFORK.unstarted(), once::first_join::<Greenfork>)
                .with(RAYON.unstarted(), once::first_join::<rayon::ThreadPool>),
            Benchmark::new("call/dump", 100_000)
                .workers(Workers::Exactly(1))
                .row("A dump of 100,000 threads, as text", Unit::Time, 1)
                .in_fresh_process()
                .target(Target::at_most(1e9))
                .with(GREENFORK, once::dump),
        ],
    }
}

pub fn sleeps() -> Section {
    let benchmarks = vec![
        Benchmark::new("timers/precision", 40)
            .row("Lateness of a 1 ms sleep", Unit::Time, 1)
            .target(Target::ratio(1.2, &[OS_THREADS.column]))
            .with(GREENFORK, blocking::sleep_precision)
            .with(TOKIO_WITH_TIMERS, tasks::sleep_precision)
            .with_go("sleep_precision")
            .with(MAY, blocking::sleep_precision)
            .with(OS_THREADS, blocking::sleep_precision),
        Benchmark::new("timers/sleepers", 100_000)
            .workers(Workers::Several)
            .time_each("100,000 sleepers, CPU time each from spawn to join")
            .with(SMALL_STACKS, blocking::sleepers)
            .with(TOKIO_WITH_TIMERS, tasks::sleepers)
            .with_go("sleepers"),
    ];
    Section {
        title: "Sleeping",
        benchmarks,
    }
}

pub fn timeouts() -> Section {
    let (none, many) = ("no other timer", "100,000 timers");
    let benchmark = Benchmark::new("timers/pending", 50_000)
        .workers(Workers::Exactly(1))
        .in_fresh_process()
        .time_each("Channel round trip with two timeouts")
        .target(Target::ratio(2.0, &[none]).of(many))
        .with(SMALL_STACKS.named(none), |pool, trips| {
            blocking::timeouts(pool, trips, 0)
        })
        .with(SMALL_STACKS.named(many), |pool, trips| {
            blocking::timeouts(pool, trips, 100_000)
        });
    Section {
        title: "Pending timers",
        benchmarks: vec![benchmark],
    }
}
