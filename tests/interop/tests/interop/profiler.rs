//! `pprof`, with the unwinder that the documentation tells users to choose.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]

use std::hint::black_box;

use greenfork::{spawn, yield_now};
use greenfork_tests::*;
use pprof::{ProfilerGuard, Report};

/// Enough for many to land in mid-switch.
const SAMPLES: isize = 1_500;

#[inline(never)]
fn switch_many_times() {
    for _ in 0..50_000 {
        spawn(yield_now).join().unwrap();
    }
    black_box(());
}

fn has_frame(report: &Report, function: &str) -> bool {
    let mut symbols = report.data.keys().flat_map(|stack| &stack.frames).flatten();
    symbols.any(|symbol| symbol.name().contains(function))
}

#[test]
fn samples_in_mid_switch_are_harmless_and_the_others_show_green_stacks() {
    in_child_process(|| {
        on_workers(2, |rt| {
            let profiler = ProfilerGuard::new(999).unwrap();
            let samples = || {
                profiler
                    .report()
                    .build_unresolved()
                    .unwrap()
                    .data
                    .into_values()
                    .sum::<isize>()
            };
            while samples() < SAMPLES {
                rt.run(switch_many_times);
            }
            assert!(has_frame(
                &profiler.report().build().unwrap(),
                "switch_many_times"
            ));
        });
    });
}
