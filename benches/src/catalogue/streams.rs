//! Pipelines, pools of consumers and channels between cores.

use crate::benchmark::{Benchmark, GO, Section, TBB, Workers};
use crate::contenders::{CROSSBEAM, GREENFORK, KANAL, SERIAL};
use crate::target::Target;
use crate::workloads::streams::{self, Stages};

/// Steps of work that take about 50 ns, 1 µs and 50 µs.
const LIGHT: u64 = 32;
const MIDDLING: u64 = 640;
const HEAVY: u64 = 32_000;

/// Two heavy stages among light ones, named by their places.
const SHAPES: [(&str, Stages); 3] = [
    ("1 and 3", [HEAVY, LIGHT, HEAVY, LIGHT]),
    ("2 and 3", [LIGHT, HEAVY, HEAVY, LIGHT]),
    ("1 and 4", [HEAVY, LIGHT, LIGHT, HEAVY]),
];

const WIDE: &str = "window of 1,024";

fn on_two_workers(name: impl Into<String>, size: u64, title: impl Into<String>) -> Benchmark {
    Benchmark::new(name, size)
        .workers(Workers::Exactly(2))
        .time_each(title)
}

fn pipeline(name: &str, count: u64, title: &str, stages: Stages) -> Benchmark {
    let steps = stages.map(|steps| steps.to_string()).join(",");
    on_two_workers(format!("pipeline/{}", name.replace(' ', "-")), count, title)
        .with(GREENFORK, move |pool, count| {
            streams::pipeline(pool, count, stages, None)
        })
        .with(GREENFORK.named(WIDE), move |pool, count| {
            streams::pipeline(pool, count, stages, Some(1024))
        })
        .with(SERIAL, move |pool, count| {
            streams::plain_loop(pool, count, stages)
        })
        .with_go(format!("pipeline:{steps}"))
        .with_tbb(steps)
}

pub fn pipelines() -> Section {
    let heavy = SHAPES.map(|(places, stages)| {
        pipeline(places, 400, &format!("Stages {places} of 50 µs"), stages)
            .target(Target::speedup(1.85, SERIAL.column))
            .target(Target::ratio(1.0, &[GO, TBB]))
    });
    let even = [
        pipeline("1us", 4_000, "All of 1 µs", [MIDDLING; 4]),
        pipeline("50ns", 50_000, "All of 50 ns", [LIGHT; 4])
            .target(Target::ratio(1.3, &[SERIAL.column])),
    ];
    Section {
        title: "Pipelines of four serial stages, per item",
        benchmarks: heavy.into_iter().chain(even).collect(),
    }
}

pub fn between_cores() -> Section {
    let near_kernel_threads = || Target::ratio(1.1, &[CROSSBEAM.column]);
    // Each light stage shares a worker with the heavy one that it does not follow or feed, where it can.
    let homes = [[0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]];
    let threads = SHAPES
        .into_iter()
        .zip(homes)
        .map(|((places, stages), homes)| {
            let name = format!("stages/{}", places.replace(' ', "-"));
            on_two_workers(
                name,
                400,
                format!("Four threads in a line, {places} heavy, per item"),
            )
            .target(near_kernel_threads())
            .with(GREENFORK, move |pool, count| {
                streams::threads(pool, count, stages, homes)
            })
            .with(CROSSBEAM, move |pool, count| {
                streams::threads(pool, count, stages, homes)
            })
        });
    let consumers = [2, 16].map(|at_once| {
        let title = format!("8 consumers, {at_once} jobs of 50 µs at a time, per job");
        on_two_workers(format!("consumers/{at_once}"), 400, title)
            .target(near_kernel_threads())
            .with(GREENFORK, move |pool, count| {
                streams::consumers(pool, count, HEAVY, at_once)
            })
            .with(CROSSBEAM, move |pool, count| {
                streams::consumers(pool, count, HEAVY, at_once)
            })
    });
    let channels = [
        on_two_workers(
            "channel/stream-1",
            400_000,
            "Channel of 1,024, one thread at each end",
        )
        .target(Target::ratio(1.0, &[KANAL.column]))
        .with(GREENFORK, streams::stream::<_, 1>)
        .with(CROSSBEAM, streams::stream::<_, 1>)
        .with(KANAL, streams::stream::<_, 1>),
        on_two_workers("channel/stream-4", 400_000, "The same with four")
            .target(Target::ratio(1.0, &[KANAL.column]))
            .with(GREENFORK, streams::stream::<_, 4>)
            .with(CROSSBEAM, streams::stream::<_, 4>)
            .with(KANAL, streams::stream::<_, 4>),
        on_two_workers("channel/across", 10_000, "Round trip between two cores")
            .target(Target::ratio(1.0, &[CROSSBEAM.column]))
            .with(GREENFORK, streams::across::<_, 1>)
            .with(CROSSBEAM, streams::across::<_, 1>),
        on_two_workers("channel/rendezvous", 5_000, "The same by rendezvous")
            .target(Target::ratio(1.0, &[CROSSBEAM.column]))
            .with(GREENFORK, streams::across::<_, 0>)
            .with(CROSSBEAM, streams::across::<_, 0>),
    ];
    Section {
        title: "Threads that talk across cores",
        benchmarks: threads.chain(consumers).chain(channels).collect(),
    }
}
