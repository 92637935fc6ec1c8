//! The timed benchmarks under Criterion, named `benchmark/column/workers`.
//!
//! may's worker count is fixed for the life of a process, so a run has just one: greenfork's
//! default, which `GREENFORK_WORKERS` overrides.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use greenfork_benches::benchmark::{Benchmark, Entry, Program, Workers};
use greenfork_benches::catalogue;
use greenfork_benches::contenders::MAY;

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    let workers = greenfork::Runtime::new()
        .expect("greenfork starts")
        .run(greenfork::worker_count);

    let sections = catalogue::timings();
    let mut entries: Vec<(&Benchmark, &Entry)> = sections
        .iter()
        .flat_map(|section| &section.benchmarks)
        .flat_map(|benchmark| {
            benchmark
                .entries
                .iter()
                .map(move |entry| (benchmark, entry))
        })
        .collect();
    // may's pool never ends, and polls while idle. It goes last so that it disturbs no other.
    entries.sort_by_key(|(_, entry)| entry.library == MAY.library);
    for (benchmark, entry) in entries {
        measure(&mut criterion, benchmark, entry, workers);
    }
    criterion.final_summary();
}

fn measure(criterion: &mut Criterion, benchmark: &Benchmark, entry: &Entry, workers: usize) {
    let Program::Rust(prepare) = &entry.program else {
        return;
    };
    let workers = match benchmark.workers {
        Workers::Exactly(count) if entry.library != MAY.library => count,
        _ => workers,
    };
    let mut group = criterion.benchmark_group(&benchmark.name);
    group.sampling_mode(SamplingMode::Flat);
    group.throughput(Throughput::Elements(benchmark.rows[0].operations));
    // Set up on first use, so that what a filter leaves out costs nothing.
    let mut sampler = None;
    group.bench_function(BenchmarkId::new(entry.column, workers), |bencher| {
        let sampler = sampler.get_or_insert_with(|| prepare(workers));
        bencher.iter_custom(|iterations| {
            let time_one = |_| {
                let sample = sampler();
                benchmark.check(&sample).expect("the result is right");
                Duration::from_nanos(sample.figures[0] as u64)
            };
            (0..iterations).map(time_one).sum()
        });
    });
    group.finish();
}
