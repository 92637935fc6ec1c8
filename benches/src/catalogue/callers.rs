//! Loops and joins that a plain OS thread calls through the free functions.

use std::time::Duration;

use crate::benchmark::{Benchmark, Group, Machine, Section, Workers};
use crate::contenders::{
    Contender, GREENFORK, GREENFORK_FROM_MAIN, Host, MICROPOOL, RAYON, RAYON_FROM_MAIN, SERIAL,
    TOKIO,
};
use crate::statistic::Statistic::{self, Mean, Median, P99};
use crate::target::{Target, Unit};
use crate::workloads::callers::{self, Schedule};
use crate::workloads::fork_join::fibonacci;
use crate::workloads::frame;
use crate::workloads::sweeps::Split;

const WORKER_COUNT: usize = 2;

/// The statistics that a target bounds, unless it is about the tail.
const AVERAGES: &[Statistic] = &[Median, Mean];

const DENSE: Schedule = Schedule {
    call_count: 200,
    gap: Duration::ZERO,
};
const SPARSE: Schedule = Schedule {
    call_count: 20,
    gap: Duration::from_millis(2),
};

const SPARSE_LOOP_MICROS: [u64; 5] = [1, 5, 20, 100, 400];

/// Long enough for a p99: about 200 calls remain after the warm-up, at 3 ms for each.
const LONG_SAMPLING: Duration = Duration::from_millis(900);

/// Adds the columns of the global pools and of serial code, each with its instance of `$workload`.
macro_rules! add_columns {
    ($benchmark:expr, $workload:expr) => {
        $benchmark
            .with(GREENFORK_FROM_MAIN, $workload)
            .with(RAYON_FROM_MAIN, $workload)
            .with(SERIAL, $workload)
    };
}

pub fn create_sections() -> Vec<Section> {
    vec![
        Section {
            title: "Loops from `main`, back to back",
            benchmarks: [1, 5, 20].map(create_dense_loop).into(),
        },
        Section {
            title: "Loops from `main`, 2 ms apart",
            benchmarks: SPARSE_LOOP_MICROS.map(create_sparse_loop).into(),
        },
        Section {
            title: "Joins from `main`, 2 ms apart",
            benchmarks: [50, 100, 300, 1_000].map(create_sparse_join).into(),
        },
        Section {
            title: "Small `join` trees from `main`",
            benchmarks: [12, 20].map(create_join_tree).into(),
        },
        Section {
            title: "A library's loops, called by every worker of another pool",
            benchmarks: create_library_loops(RAYON)
                .into_iter()
                .chain(create_library_loops(TOKIO))
                .collect(),
        },
        Section {
            title: "A game's frames from `main`, 3 ms apart",
            benchmarks: vec![create_frame()],
        },
        Section {
            title: "A join of 20 µs from `main`, beside busy processes",
            benchmarks: [1, 2].into_iter().flat_map(create_busy_joins).collect(),
        },
        Section {
            title: "A loop of 16 µs from `main`, 200 µs apart",
            benchmarks: create_light_load(),
        },
    ]
}

fn create_benchmark(name: &str, size: u64) -> Benchmark {
    Benchmark::new(format!("caller/{name}"), size).workers(Workers::Exactly(WORKER_COUNT))
}

fn create_rayon_target(ratio: f64) -> Target {
    Target::ratio(ratio, &[RAYON.column])
}

/// The side of the grid whose serial sweep takes about `micros`.
fn compute_side(micros: u64) -> u64 {
    (1_475 * micros).isqrt()
}

fn create_sweeps(name: &str, micros: u64, split: Split, schedule: Schedule) -> Benchmark {
    add_columns!(
        create_benchmark(name, compute_side(micros)),
        move |pool, side: u64| callers::time_sweeps(pool, side, split, schedule)
    )
}

fn create_dense_loop(micros: u64) -> Benchmark {
    let target: Target = Target::ratio(1.25, &[SERIAL.column]);
    create_sweeps(
        &format!("dense/loop-{micros}us"),
        micros,
        Split::Loop,
        DENSE,
    )
    .add_call_rows(&format!("Loop of {micros} µs"), &target, AVERAGES)
}

fn create_sparse_loop(micros: u64) -> Benchmark {
    let name: String = format!("sparse/loop-{micros}us");
    let mut benchmark: Benchmark = create_sweeps(&name, micros, Split::Loop, SPARSE)
        .sampled_for(LONG_SAMPLING)
        .add_call_rows(
            &format!("Loop of {micros} µs"),
            &create_rayon_target(1.0),
            AVERAGES,
        );
    benchmark.group = Some(Group {
        member_count: SPARSE_LOOP_MICROS.len(),
        target: create_rayon_target(0.3),
    });
    benchmark
}

fn create_sparse_join(leaf_micros: u64) -> Benchmark {
    let title: String = format!("Two leaves of {leaf_micros} µs");
    let benchmark: Benchmark =
        create_benchmark(&format!("sparse/join-2x{leaf_micros}us"), leaf_micros)
            .answer(2 * SPARSE.call_count)
            .sampled_for(LONG_SAMPLING)
            .add_call_rows(&title, &create_rayon_target(1.0), AVERAGES);
    add_columns!(benchmark, |pool, micros: u64| callers::time_leaf_joins(
        pool, micros, SPARSE
    ))
}

fn create_join_tree(n: u64) -> Benchmark {
    const IN_POOL: &str = "in the pool";
    let benchmark: Benchmark = create_benchmark(&format!("tree/fib-{n}"), n)
        .answer(DENSE.call_count * fibonacci(n))
        .add_call_rows(
            &format!("fib({n})"),
            &Target::ratio(1.3, &[IN_POOL]),
            AVERAGES,
        );
    add_columns!(benchmark, |pool, n: u64| callers::time_fib_calls(
        pool, n, DENSE
    ))
    .with(GREENFORK.named(IN_POOL), |pool, n: u64| {
        callers::time_fib_calls(pool, n, DENSE)
    })
}

/// On rayon's workers, the library that uses rayon runs its loops in the pool of `host`.
fn create_library_loops<H: Host>(host: Contender<H>) -> [Benchmark; 3] {
    let Contender { library, start, .. }: Contender<H> = host;
    [1, 5, 50].map(|micros: u64| {
        // Samples of about 10 ms, so that the workers' calls overlap.
        let schedule: Schedule = Schedule {
            call_count: 10_000 / micros,
            ..DENSE
        };
        let title: String = format!("Loop of {micros} µs, from {library}");
        let benchmark: Benchmark = create_benchmark(
            &format!("library/{library}/loop-{micros}us"),
            compute_side(micros),
        )
        .sampled_for(Duration::from_millis(100))
        .add_call_rows(&title, &create_rayon_target(1.0), AVERAGES);
        add_columns!(benchmark, move |pool, side: u64| {
            callers::time_library_loops(pool, start(WORKER_COUNT), side, schedule)
        })
    })
}

fn create_frame() -> Benchmark {
    let benchmark: Benchmark = create_benchmark("frame", frame::list_loop_lengths().iter().sum())
        .sampled_for(Duration::from_millis(1_300))
        .add_call_rows(
            "50 loops of 1 to 100 µs",
            &create_rayon_target(0.7),
            &[Median, P99],
        );
    add_columns!(benchmark, frame::time_frames)
        .with(MICROPOOL, frame::time_frames)
        .with_openmp(frame::list_openmp_arguments())
}

fn create_busy_joins(busy_count: usize) -> [Benchmark; 2] {
    [
        ("dense", "back to back", DENSE),
        ("sparse", "2 ms apart", SPARSE),
    ]
    .map(|(name, spacing, schedule): (&str, &str, Schedule)| {
        let title: String = format!("Beside {busy_count}, {spacing}");
        create_sweeps(
            &format!("busy/{busy_count}/{name}"),
            20,
            Split::Join,
            schedule,
        )
        .on(Machine::TwoCpusAndBusyProcesses(busy_count))
        .sampled_for(LONG_SAMPLING)
        .add_call_rows(&title, &create_rayon_target(1.0), &[Median, Mean, P99])
    })
}

fn create_light_load() -> Vec<Benchmark> {
    const MICROS: u64 = 16;
    const SCHEDULE: Schedule = Schedule {
        call_count: 200,
        gap: Duration::from_micros(200),
    };
    const SAMPLING: Duration = Duration::from_millis(200);
    let target: Target = create_rayon_target(0.5);
    let latency: Benchmark = create_sweeps("light-load/latency", MICROS, Split::Loop, SCHEDULE)
        .sampled_for(SAMPLING)
        .add_call_rows("Time of a call", &target, &[]);
    let cpu_time: Benchmark = create_benchmark("light-load/cpu", compute_side(MICROS))
        .sampled_for(SAMPLING)
        .row("CPU time per call and gap", Unit::Time, SCHEDULE.call_count)
        .target(target);
    vec![
        latency,
        add_columns!(cpu_time, |pool, side: u64| callers::measure_cpu_time(
            pool, side, SCHEDULE
        )),
    ]
}
