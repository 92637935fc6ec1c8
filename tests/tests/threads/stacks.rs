//! Stack sizes. What happens when stacks overflow or run out is in the `process` tests.

use std::hint::black_box;

use greenfork::{Runtime, scope, spawn, thread, yield_now};
use greenfork_tests::*;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Recurses until it is `bytes` deep, yields there, and checks each frame on the way back.
fn use_stack(bytes: usize, mark: u8) {
    fn descend(floor: usize, mark: u8) {
        let frame = [mark; 512];
        if black_box(&frame).as_ptr().addr() > floor {
            descend(floor, mark);
        } else {
            yield_now();
        }
        assert_eq!(black_box(&frame), &[mark; 512]);
    }
    descend(black_box(&raw const bytes).addr() - bytes, mark);
}

#[test]
fn the_default_stack_holds_about_two_mebibytes() {
    on_each_runtime(|rt| {
        rt.spawn(|| use_stack(2 * MIB - 32 * KIB, 1))
            .join()
            .unwrap()
    });
}

#[test]
fn the_runtimes_stack_size_applies_to_jobs_threads_and_stolen_branches() {
    let runtime = Runtime::builder().workers(2).stack_size(8 * MIB).build();
    on_runtime("large stacks", runtime, |rt| {
        rt.run(|| {
            for_each(0..4, &|_| use_stack(7 * MIB, 1));
            spawn(|| use_stack(7 * MIB, 2)).join().unwrap();
        });
    });
}

#[test]
fn a_thread_gets_the_size_it_asks_for_whatever_stacks_are_cached() {
    on_each_runtime(|rt| {
        rt.run(|| {
            for size in [64 * KIB, 5 * MIB, 100_001, MIB, 64 * KIB, 5 * MIB] {
                let builder = thread::Builder::new().stack_size(size);
                let handle = builder.spawn(move || use_stack(size - 32 * KIB, 1));
                handle.unwrap().join().unwrap();
            }
        });
    });
}

#[test]
fn a_tiny_size_is_rounded_up_and_the_largest_is_accepted() {
    on_sequential(|rt| {
        for size in [1, 1 << 30] {
            let builder = thread::Builder::new().stack_size(size);
            let handle = rt.run(|| builder.spawn(|| use_stack(4 * KIB, 1)));
            handle.unwrap().join().unwrap();
        }
    });
}

#[test]
fn suspended_threads_keep_their_frames_and_their_floating_point_values() {
    on_each_runtime(|rt| {
        rt.run(|| {
            scope(|scope| {
                for mark in 0..100 {
                    scope.spawn(move || {
                        let root = black_box(f64::from(mark)).sqrt();
                        use_stack(16 * KIB, mark);
                        assert_eq!(root, black_box(f64::from(mark)).sqrt());
                    });
                }
            });
        });
    });
}
