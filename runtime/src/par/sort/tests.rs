//! Drives the merge sort directly, on inputs short enough to fail at every comparison in turn.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::*;

/// Counts its comparisons both inside and outside itself, so a stale copy shows as a mismatch.
struct Element<'a> {
    key: usize,
    compared: Cell<usize>,
    record: &'a Record,
}

#[derive(Default)]
struct Record {
    compared: AtomicUsize,
    dropped: AtomicUsize,
}

impl Drop for Element<'_> {
    fn drop(&mut self) {
        self.record.dropped.fetch_add(1, Relaxed);
    }
}

/// Sorts `keys` by `compare`, which is also told the number of the comparison, and checks that the
/// latest state of each element survives exactly once. Returns whether the sort ran to its end.
fn sort_and_audit(
    keys: &[usize],
    depth: u32,
    compare: impl Fn(usize, usize, usize) -> Ordering + Sync,
) -> bool {
    let records: Vec<Record> = keys.iter().map(|_| Record::default()).collect();
    let mut elements: Vec<Element> = (keys.iter().zip(&records))
        .map(|(&key, record)| Element {
            key,
            compared: Cell::new(0),
            record,
        })
        .collect();
    let comparisons = AtomicUsize::new(0);
    let counting = |a: &Element, b: &Element| {
        for element in [a, b] {
            element.compared.update(|count| count + 1);
            element.record.compared.fetch_add(1, Relaxed);
        }
        compare(comparisons.fetch_add(1, Relaxed), a.key, b.key)
    };
    let sort = || enter_pool(0, |_| merge_sort(&mut elements, depth, &counting));
    let finished = panic::catch_unwind(AssertUnwindSafe(sort)).is_ok();

    for element in elements {
        assert_eq!(
            element.compared.get(),
            element.record.compared.load(Relaxed)
        );
    }
    assert!(
        records
            .iter()
            .all(|record| record.dropped.load(Relaxed) == 1)
    );
    finished
}

/// Scattered, few-valued, half sorted and descending keys: the runs end up on different sides.
fn patterns(len: usize) -> [Vec<usize>; 4] {
    let scattered = |i: usize| i * 7919 % 61;
    [
        (0..len).map(scattered).collect(),
        (0..len).map(|i| scattered(i) % 3).collect(),
        (0..len)
            .map(|i| if i < len / 2 { i } else { scattered(i) })
            .collect(),
        (0..len).rev().collect(),
    ]
}

#[test]
fn every_length_and_depth_sorts_stably() {
    for len in 0..70 {
        for keys in patterns(len) {
            let input: Vec<(usize, usize)> = keys.into_iter().zip(0..).collect();
            let mut expected = input.clone();
            expected.sort();
            for depth in 0..6 {
                let mut pairs = input.clone();
                enter_pool(0, |_| merge_sort(&mut pairs, depth, &|a, b| a.0.cmp(&b.0)));
                assert_eq!(pairs, expected, "depth {depth}");
            }
        }
    }
}

#[test]
fn a_panic_at_any_comparison_keeps_every_element_once() {
    for keys in patterns(53) {
        for depth in 1..=4 {
            let survives_failure_at = |failing: usize| {
                sort_and_audit(&keys, depth, |number, a, b| {
                    if number == failing {
                        panic::resume_unwind(Box::new(()));
                    }
                    a.cmp(&b)
                })
            };
            let comparisons = (0..)
                .take_while(|&failing| !survives_failure_at(failing))
                .count();
            assert!(comparisons >= keys.len() - 1);
        }
    }
}

#[test]
fn an_inconsistent_order_keeps_every_element_once() {
    let keys: Vec<usize> = (0..101).collect();
    for seed in 0..500 {
        sort_and_audit(&keys, 4, |number, _, _| {
            let noise = (number + seed).pow(2) % 251;
            noise.cmp(&(seed % 251))
        });
    }
}

#[test]
fn depth_is_even_and_bounds_the_leaves() {
    for len in [SERIAL_LEN + 1, 100_000, 10_000_000] {
        for workers in [1, 2, 3, 64] {
            let depth = depth(len, workers);
            assert!(depth.is_multiple_of(2));
            assert!(len >> depth <= MAX_LEAF_LEN);
            assert!(workers == 1 || depth > 0);
        }
    }
}
