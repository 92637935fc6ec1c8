//! Results, order and the window.

use std::collections::HashSet;
use std::hint::black_box;
use std::time::Duration;

use greenfork::{Runtime, exclusive, join, par, sim};
use greenfork_tests::{
    Counter, Flag, fibonacci, on_each_runtime, on_each_scheduler, on_sequential, on_workers,
    panic_message_of, watchdog,
};

use crate::WARM_UP;

/// Mostly nothing, and now and then a long computation, a yield or a sleep.
fn dawdle(seed: usize) {
    match seed.wrapping_mul(0x9e37_79b9) % 1009 {
        0 => greenfork::sleep(Duration::from_micros(300)),
        1..4 => greenfork::yield_now(),
        4..8 => _ = black_box(fibonacci(12)),
        _ => {}
    }
}

fn running_totals(count: usize, window: usize) {
    let (read, done, mut total) = (Counter::new(), Counter::new(), 0);
    let source = (0..count).inspect(|&item| {
        assert!(
            read.increment() <= done.get().saturating_add(window),
            "too many in flight"
        );
        dawdle(item);
    });
    let mut expected = (0..count).scan(0, |total, item| {
        *total += item * 3 + 1;
        Some(total.to_string())
    });
    par::pipeline(source)
        .window(window)
        .map(|item| (dawdle(item + 1), item * 3).1)
        .map(|item| (dawdle(item + 2), Box::new(item + 1)).1)
        .map_serial(|item| {
            dawdle(total);
            total += *item;
            total
        })
        .map(|total| total.to_string())
        .for_each(|text| {
            assert_eq!(Some(text), expected.next());
            done.increment();
        });
    assert_eq!(done.get(), count);
}

#[test]
fn items_come_out_as_in_a_plain_loop_and_keep_to_the_window() {
    on_each_runtime(|runtime| {
        for window in [1, 2, 3, 8, 100, usize::MAX] {
            for count in [0, 1, 5, 4000] {
                runtime.run(|| running_totals(count, window));
            }
        }
    });
}

#[test]
fn every_scheduler_runs_a_pipeline() {
    // SAFETY: the stages hold nothing of their kernel thread's.
    unsafe { on_each_scheduler(|runtime| runtime.run(|| running_totals(WARM_UP, 16))) };
}

#[test]
fn a_plain_os_thread_runs_a_pipeline() {
    watchdog(|| running_totals(1000, 8));
}

#[test]
fn a_simulation_replays_a_pipeline() {
    let run = |seed| {
        sim::run(seed, || {
            let turn = Counter::new();
            let stage = |item| (greenfork::yield_now(), (item, turn.increment())).1;
            par::pipeline(0..30).map(stage).collect::<Vec<_>>()
        })
    };
    let runs: Vec<_> = watchdog(|| (0..20).map(|seed| [run(seed), run(seed)]).collect());
    for [first, again] in &runs {
        assert!(first.iter().map(|(item, _)| *item).eq(0..30));
        assert_eq!(first, again);
    }
    assert!(runs.iter().collect::<HashSet<_>>().len() > 1);
}

#[test]
fn the_default_window_is_a_few_for_each_worker() {
    on_workers(2, |runtime| {
        let (read, mut done) = (Counter::new(), 0);
        runtime.run(|| {
            par::pipeline((0..100).inspect(|_| _ = read.increment())).for_each(|_| {
                greenfork_tests::yield_until(|| read.get() >= 100.min(done + 8));
                assert_eq!(read.get(), 100.min(done + 8));
                done += 1;
            });
        });
    });
}

#[test]
fn a_window_of_zero_is_refused() {
    let message = panic_message_of(|| par::pipeline(0..1).window(0));
    assert!(message.contains("at least one item"), "{message}");
}

#[test]
fn the_source_is_not_read_past_its_end() {
    on_each_runtime(|runtime| {
        let mut calls = 0;
        let source = std::iter::from_fn(|| {
            calls += 1;
            (calls != WARM_UP).then_some(())
        });
        let units: Vec<()> = runtime.run(|| par::pipeline(source).window(64).collect());
        assert_eq!((units.len(), calls), (WARM_UP - 1, WARM_UP));
    });
}

#[test]
fn sequential_mode_takes_each_item_to_the_end_before_the_next() {
    on_sequential(|runtime| {
        let log = greenfork_tests::Log::new();
        runtime.run(|| {
            par::pipeline((0..3).inspect(|&item| log.push(('r', item))))
                .map(|item| (log.push(('m', item)), item).1)
                .for_each(|item| log.push(('w', item)));
        });
        let expected = (0..3).flat_map(|item| ['r', 'm', 'w'].map(|stage| (stage, item)));
        assert!(log.entries().into_iter().eq(expected));
    });
}

#[test]
fn stages_may_fork_loop_and_nest() {
    on_each_runtime(|runtime| {
        let sums: Vec<u64> = runtime.run(|| {
            par::pipeline(0..40)
                .map(|n| join(|| n, || par::pipeline(0..n).collect::<Vec<u64>>()))
                .map_serial(|(n, below)| {
                    n + par::map_reduce(0..below.len(), || 0, |i| below[i], |a, b| a + b)
                })
                .collect()
        });
        assert!(sums.into_iter().eq((0..40).map(|n| n * (n + 1) / 2)));
    });
}

#[test]
fn a_pipeline_inside_exclusive_needs_no_other_worker() {
    on_each_runtime(|runtime| runtime.run(|| exclusive(|| running_totals(500, 8))));
    on_workers(2, |runtime: &Runtime| {
        let (has_begun, is_over) = (Flag::new(), Flag::new());
        let hog = || {
            has_begun.set();
            is_over.spin_until_set();
        };
        let stream = || {
            has_begun.spin_until_set();
            exclusive(|| running_totals(500, 8));
            is_over.set();
        };
        runtime.run(|| join(stream, hog));
    });
}
