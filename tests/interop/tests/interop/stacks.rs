//! `stacker` makes deep recursion safe on a green thread too.
//!
//! An overflow aborts, so each test has a process of its own.

use std::hint::black_box;

use greenfork::{Runtime, exclusive};
use greenfork_tests::*;

use crate::{at_every_switch, in_a_crowd};

/// With a kibibyte in each frame, this is several times a thread's stack.
const DEPTH: usize = 8_000;

/// Calls `at_bottom` under `depth` frames, and counts those that are intact afterwards.
fn descend(depth: usize, at_bottom: &dyn Fn()) -> usize {
    stacker::maybe_grow(128 << 10, 1 << 20, || {
        if depth == 0 {
            at_bottom();
            return 0;
        }
        let frame = black_box([depth; 128]);
        descend(depth - 1, at_bottom) + usize::from(black_box(&frame)[127] == depth)
    })
}

#[test]
fn recursion_may_outgrow_the_stack() {
    in_child_process(|| {
        on_each_runtime(|rt| assert_eq!(rt.run(|| descend(DEPTH, &|| ())), DEPTH));
    });
}

/// stacker measures from the end of the kernel thread's stack. The buffer leaves a hole above that,
/// and a green stack in the hole would seem to reach all the way down.
#[test]
fn it_may_do_so_after_a_large_buffer_was_freed() {
    in_child_process(|| {
        // In pieces, which also fill any higher holes that the workers' own stacks could go in.
        let buffer: Vec<_> = (0..512).map(|_| black_box(vec![0_u8; 1 << 20])).collect();
        let runtime = Runtime::builder().workers(2).build().unwrap();
        drop(buffer);
        assert_eq!(runtime.run(|| descend(DEPTH, &|| ())), DEPTH);
    });
}

/// The end of the stack in use is a scoped thread-local of stacker's.
#[test]
fn a_thread_may_wait_on_a_grown_stack_inside_exclusive() {
    let at_bottom = || {
        let room = stacker::remaining_stack().unwrap();
        at_every_switch(|| assert!(stacker::remaining_stack().unwrap() < room));
    };
    in_child_process(|| {
        in_a_crowd(|_| {
            let depth = exclusive(|| stacker::grow(1 << 20, || descend(DEPTH, &at_bottom)));
            assert_eq!(depth, DEPTH);
        });
    });
}
