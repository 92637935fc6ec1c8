//! The loops of `par` that map, search and scan, and its unstable sort.

use std::time::Duration;

use greenfork::par;

use super::with_commas;
use crate::benchmark::{Benchmark, Section, Workers};
use crate::contenders::{GREENFORK, RAYON, SERIAL};
use crate::target::{Target, Unit};
use crate::workloads::loops::{self, repeats, sorts};
use crate::workloads::slices::{Key, random};

const LENGTHS: [u64; 5] = [1_000, 10_000, 100_000, 1_000_000, 10_000_000];
/// Shorter than usual, as the rows are many and most samples take under a millisecond.
const SAMPLING: Duration = Duration::from_millis(25);

/// Enters greenfork, rayon and the serial loop, each with its own instance of a generic workload.
macro_rules! beside_rayon {
    ($benchmark:expr, $ratio:expr, $workload:expr) => {
        $benchmark
            .target(Target::ratio($ratio, &[RAYON.column]))
            .with(GREENFORK, $workload)
            .with(RAYON, $workload)
            .with(SERIAL, $workload)
    };
}

/// A row for one of the `times` runs in a sample. `title` has `{}` for the length.
fn timing(name: &str, title: &str, length: u64, times: u64) -> Benchmark {
    Benchmark::new(format!("loops/{name}/{length}"), length)
        .answer(times * length)
        .workers(Workers::Several)
        .sampled_for(SAMPLING)
        .row(title.replace("{}", &with_commas(length)), Unit::Time, times)
}

fn repeated(name: &str, title: &str, length: u64) -> Benchmark {
    timing(name, title, length, repeats(length))
}

pub fn maps_and_searches() -> Section {
    let kinds: [fn(u64) -> Benchmark; 5] = [
        |length| {
            beside_rayon!(
                repeated("map", "`map` of {} `u32`", length),
                1.0,
                loops::map
            )
        },
        |length| {
            let benchmark = repeated("try-map", "`try_map` of {} `u32`", length);
            beside_rayon!(benchmark, 1.0, loops::try_map)
        },
        |length| {
            let benchmark = repeated("try-for-each", "`try_for_each` of {} `u32`", length);
            beside_rayon!(benchmark, 1.0, loops::try_for_each)
        },
        |length| {
            let benchmark = repeated("rows", "`for_each_chunk_mut` of {} `u32`, by 100", length);
            beside_rayon!(benchmark, 1.0, loops::rows)
        },
        |length| search(length, 100),
    ];
    let mut benchmarks: Vec<_> = kinds.iter().flat_map(|kind| LENGTHS.map(kind)).collect();
    benchmarks.push(search(10_000_000, 10));
    Section {
        title: "Maps and searches",
        benchmarks,
    }
}

fn search(length: u64, percent: u64) -> Benchmark {
    let title = format!("`find_map` in {{}} `u32`, {percent}% along");
    let benchmark = repeated(&format!("find-map/{percent}%"), &title, length)
        .answer(repeats(length) * length * percent / 100);
    beside_rayon!(benchmark, 1.0, move |pool, length| loops::find_map(
        pool, length, percent
    ))
}

pub fn scans_and_sums() -> Section {
    let mut benchmarks = Vec::from(LENGTHS.map(scan));
    benchmarks.extend(LENGTHS.map(|length| {
        repeatable_sum::<f64>(
            "f64",
            length,
            |values| {
                par::map_reduce_repeatable(0..values.len(), || 0.0, |i| values[i], |a, b| a + b)
                    as u64
            },
            |values| par::map_reduce(0..values.len(), || 0.0, |i| values[i], |a, b| a + b) as u64,
        )
    }));
    // Unlike a sum of floats, this one is vectorised.
    benchmarks.extend(LENGTHS.map(|length| {
        repeatable_sum::<u32>(
            "u32",
            length,
            |values| {
                par::map_reduce_repeatable(
                    0..values.len(),
                    || 0,
                    |i| u64::from(values[i]),
                    |a, b| a + b,
                )
            },
            |values| {
                par::map_reduce(
                    0..values.len(),
                    || 0,
                    |i| u64::from(values[i]),
                    |a, b| a + b,
                )
            },
        )
    }));
    Section {
        title: "Scans and repeatable sums",
        benchmarks,
    }
}

fn scan(length: u64) -> Benchmark {
    let in_parallel = |values: &mut [u64]| par::scan(values, loops::multiply);
    repeated("scan", "`scan` of {} modular products", length)
        .target(Target::speedup(1.3, SERIAL.column))
        .with(GREENFORK, move |pool, length| {
            loops::scan(pool, length, in_parallel)
        })
        .with(SERIAL, |pool, length| {
            loops::scan(pool, length, loops::scan_serially)
        })
}

fn repeatable_sum<T: From<u8> + Clone + Sync + 'static>(
    term: &str,
    length: u64,
    repeatable: fn(&[T]) -> u64,
    plain: fn(&[T]) -> u64,
) -> Benchmark {
    const PLAIN: &str = "`map_reduce`";
    let title = format!("`map_reduce_repeatable` of {{}} `{term}`");
    repeated(&format!("repeatable/{term}"), &title, length)
        .target(Target::ratio(1.1, &[PLAIN]))
        .with(GREENFORK, move |pool, length| {
            loops::sum(pool, length, repeatable)
        })
        .with(GREENFORK.named(PLAIN), move |pool, length| {
            loops::sum(pool, length, plain)
        })
}

pub fn unstable_sorts() -> Section {
    const LENGTH: u64 = 1_000_000;
    let mut benchmarks =
        Vec::from(LENGTHS.map(|length| sort("random", "random `u64`", length, random)));
    benchmarks.extend([
        sort("sorted", "sorted `u64`", LENGTH, |index| index),
        sort("reversed", "reversed `u64`", LENGTH, |index| LENGTH - index),
        sort(
            "nearly-sorted",
            "`u64`, 1% out of place",
            LENGTH,
            |index| match random(index) % 100 {
                0 => random(!index) % LENGTH,
                _ => index,
            },
        ),
        sort("organ-pipe", "`u64` that rise and fall", LENGTH, |index| {
            index.min(LENGTH - index)
        }),
        sort("few-valued", "`u64` of 16 values", LENGTH, |index| {
            random(index) % 16
        }),
        sort("strings", "strings", 100_000, |index| {
            format!("{:x}", random(index))
        }),
    ]);
    Section {
        title: "Unstable sort",
        benchmarks,
    }
}

fn sort<K: Key>(name: &str, input: &str, length: u64, value_at: fn(u64) -> K) -> Benchmark {
    let (name, title) = (format!("sort-unstable/{name}"), format!("{{}} {input}"));
    beside_rayon!(
        timing(&name, &title, length, sorts(length)),
        0.8,
        move |pool, length| loops::sort_unstable(pool, length, value_at)
    )
}
