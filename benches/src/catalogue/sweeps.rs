//! Short parallel steps, repeated as a solver repeats them.

use std::time::Duration;

use crate::benchmark::{Benchmark, Machine, OPENMP, Section, Workers};
use crate::contenders::{GREENFORK, GREENFORK_FROM_MAIN, RAYON, RAYON_FROM_MAIN, SERIAL};
use crate::target::{Target, Unit};
use crate::workloads::sweeps::{Plan, STEPS_PER_MICROSECOND, Split, sweeps};

/// About how many microseconds a serial sweep takes, and the side of its grid.
const SIZES: [(u64, u64); 6] = [
    (1, 38),
    (5, 86),
    (20, 172),
    (50, 272),
    (100, 384),
    (500, 840),
];

/// Serial work between sweeps.
#[derive(Clone, Copy)]
struct Gap {
    micros: u64,
    steps: u64,
}

impl Gap {
    const NONE: Self = Self::of(0);

    const fn of(micros: u64) -> Self {
        Self {
            micros,
            steps: STEPS_PER_MICROSECOND * micros,
        }
    }
}

/// Where the sweeps are called from.
#[derive(Clone, Copy)]
enum Caller {
    Pool,
    Main,
}

fn level_with_rayon() -> Target {
    Target::ratio(1.0, &[RAYON.column])
}

/// The sections in which each worker has a core.
pub fn with_cores_to_spare() -> Vec<Section> {
    let in_pool = beside_openmp("pool", Caller::Pool, Gap::NONE).map(|(micros, benchmark)| {
        let baseline = if micros < 20 { SERIAL.column } else { OPENMP };
        benchmark
            .target(Target::ratio(1.1, &[baseline]))
            .target(level_with_rayon())
    });
    let from_main = beside_openmp("main", Caller::Main, Gap::NONE)
        // `caller/dense` has the shorter loops.
        .filter(|(micros, benchmark): &(u64, Benchmark)| {
            *micros > 20 || benchmark.name.contains("join")
        })
        .map(|(_, benchmark)| benchmark.target(Target::ratio(0.9, &[RAYON.column])));
    let with_gaps = |title, name, caller, micros| Section {
        title,
        benchmarks: beside_openmp(name, caller, Gap::of(micros))
            .map(|(_, benchmark)| benchmark.target(level_with_rayon()))
            .collect(),
    };
    vec![
        Section {
            title: "Sweeps in the pool",
            benchmarks: in_pool.collect(),
        },
        Section {
            title: "Sweeps from `main`",
            benchmarks: from_main.collect(),
        },
        with_gaps(
            "Sweeps in the pool, 30 µs apart",
            "gap30us/pool",
            Caller::Pool,
            30,
        ),
        with_gaps(
            "Sweeps from `main`, 30 µs apart",
            "gap30us/main",
            Caller::Main,
            30,
        ),
        with_gaps(
            "Sweeps in the pool, 100 µs apart",
            "gap100us/pool",
            Caller::Pool,
            100,
        ),
        with_gaps(
            "Sweeps in the pool, 1 ms apart",
            "gap1ms/pool",
            Caller::Pool,
            1_000,
        ),
    ]
}

/// The sections in which threads compete for two cores.
pub fn short_of_cores() -> Vec<Section> {
    let section = |title, name, caller, machine, workers| {
        let benchmark = |(split, size @ (micros, _))| {
            // Many of the kernel's time slices, or the median sample would miss every stall.
            let plan = Plan {
                split,
                gap: 0,
                sweeps: 30_000 / micros,
            };
            beside_rayon(name, caller, size, plan)
                .workers(Workers::Exactly(workers))
                .on(machine)
                .sampled_for(Duration::from_millis(80))
                .target(level_with_rayon())
        };
        let cases = cases().filter(|(_, (micros, _))| [20, 100, 500].contains(micros));
        // `caller/busy` has that case.
        let is_distinct = |benchmark: &Benchmark| benchmark.name != "sweep/busy/main/join-20us";
        Section {
            title,
            benchmarks: cases.map(benchmark).filter(is_distinct).collect(),
        }
    };
    let (busy, crowded) = (Machine::TwoCpusAndBusyProcesses(1), Machine::TwoCpus);
    vec![
        section(
            "Sweeps in the pool, beside a busy process",
            "busy/pool",
            Caller::Pool,
            busy,
            2,
        ),
        section(
            "Sweeps from `main`, beside a busy process",
            "busy/main",
            Caller::Main,
            busy,
            2,
        ),
        section(
            "Sweeps in the pool, with more workers than cores",
            "crowded/pool",
            Caller::Pool,
            crowded,
            8,
        ),
        section(
            "Sweeps from `main`, with more workers than cores",
            "crowded/main",
            Caller::Main,
            crowded,
            8,
        ),
    ]
}

fn cases() -> impl Iterator<Item = (Split, (u64, u64))> {
    [Split::Loop, Split::Join]
        .into_iter()
        .flat_map(|split| SIZES.map(|size| (split, size)))
}

/// The split in a name, and in a title.
fn words(split: Split) -> (&'static str, &'static str) {
    match split {
        Split::Loop => ("loop", "Loop"),
        Split::Join => ("join", "Join"),
    }
}

/// A benchmark for each case, with the microseconds of its serial sweep.
fn beside_openmp(name: &str, caller: Caller, gap: Gap) -> impl Iterator<Item = (u64, Benchmark)> {
    cases().map(move |(split, size @ (micros, side))| {
        let plan = Plan {
            split,
            gap: gap.steps,
            sweeps: (3_000 / (micros + gap.micros)).max(4),
        };
        let numbers = [side, plan.gap, plan.sweeps].map(|number| number.to_string());
        let benchmark = beside_rayon(name, caller, size, plan)
            .with_openmp(
                [words(split).0.to_owned()]
                    .into_iter()
                    .chain(numbers)
                    .collect(),
            )
            .with(SERIAL, move |pool, side| sweeps(pool, side, plan))
            .workers(Workers::Several)
            .sampled_for(Duration::from_millis(24));
        (micros, benchmark)
    })
}

fn beside_rayon(name: &str, caller: Caller, (micros, side): (u64, u64), plan: Plan) -> Benchmark {
    let (split, title) = words(plan.split);
    let benchmark = Benchmark::new(format!("sweep/{name}/{split}-{micros}us"), side).row(
        format!("{title} of {micros} µs"),
        Unit::Time,
        plan.sweeps,
    );
    match caller {
        Caller::Pool => benchmark
            .with(GREENFORK, move |pool, side| sweeps(pool, side, plan))
            .with(RAYON, move |pool, side| sweeps(pool, side, plan)),
        Caller::Main => benchmark
            .with(GREENFORK_FROM_MAIN, move |pool, side| {
                sweeps(pool, side, plan)
            })
            .with(RAYON_FROM_MAIN, move |pool, side| sweeps(pool, side, plan)),
    }
}
