//! The parallel sorts, at the sizes where they fork.

use std::cell::Cell;
use std::cmp::Ordering;
use std::panic::{self, AssertUnwindSafe};

use greenfork::{Runtime, Thread, par, sim};
use greenfork_tests::{
    Counted, Counter, DropCounter, fail, on_each_runtime, on_runtime, on_workers, panic_message_of,
    watchdog,
};

/// Spreads consecutive numbers evenly, with no pattern that a sort could use.
fn scatter(i: usize) -> usize {
    let mixed = (i as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize
}

/// `i`, except that one in `period` is anywhere below `len`.
fn scatter_one_in(period: usize, i: usize, len: usize) -> usize {
    match scatter(i) % period {
        0 => scatter(!i) % len,
        _ => i,
    }
}

/// Sorts the keys paired with their positions, which shows whether equal keys kept their order.
fn assert_sorts_stably(len: usize, key: impl Fn(usize) -> usize) {
    let mut pairs: Vec<(usize, usize)> = (0..len).map(|i| (key(i), i)).collect();
    par::sort_by_key(&mut pairs, |pair| pair.0);
    assert!(
        pairs.is_sorted_by(|a, b| a < b),
        "out of order at length {len}"
    );
    assert!(pairs.iter().all(|&(sorted, i)| sorted == key(i)));
}

#[test]
fn every_pattern_sorts_stably() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            for len in [0, 1, 2, 2048, 2049, 10_000, 70_001] {
                assert_sorts_stably(len, scatter);
                assert_sorts_stably(len, |i| scatter(i) % 5);
                assert_sorts_stably(len, |_| 0);
                assert_sorts_stably(len, |i| i);
                assert_sorts_stably(len, |i| len - i);
                assert_sorts_stably(len, |i| (len - i) / 2);
                assert_sorts_stably(len, |i| i % 1000);
                assert_sorts_stably(len, |i| if i < len / 8 * 7 { i } else { scatter(i) % len });
            }
        })
    });
}

#[test]
fn one_break_in_ordered_input_is_noticed_anywhere() {
    const LEN: usize = 33_001;
    on_workers(2, |runtime| {
        runtime.run(|| {
            for at in [
                1,
                2,
                16,
                17,
                LEN / 4,
                LEN / 2 - 1,
                LEN / 2,
                LEN / 2 + 1,
                LEN - 1,
            ] {
                assert_sorts_stably(LEN, |i| if i < at { LEN + i } else { i });
                assert_sorts_stably(LEN, |i| LEN - i + usize::from(i >= at));
            }
        })
    });
}

#[test]
fn a_plain_thread_sorts_strings_large_elements_and_empty_ones() {
    fn assert_matches_std<T: Ord + Clone + Send>(make: impl Fn(usize) -> T) {
        let mut values: Vec<T> = (0..9000).map(scatter).map(make).collect();
        let (mut expected, mut unstable) = (values.clone(), values.clone());
        expected.sort();
        par::sort(&mut values);
        par::sort_unstable(&mut unstable);
        assert!(values == expected && unstable == expected);
    }
    watchdog(|| {
        assert_matches_std(|key| key.to_string());
        assert_matches_std(|key| [key; 128]);
        assert_matches_std(|_| ());
    });
}

/// Lets `sort` loose on scattered elements, and checks that each is still there once.
fn assert_keeps_elements(sort: impl FnOnce(&mut [(usize, Counted)])) {
    const LEN: usize = 10_000;
    let drops = DropCounter::new();
    let mut elements: Vec<_> = (0..LEN).map(|i| (i * 7919 % LEN, drops.value())).collect();
    sort(&mut elements);
    assert_eq!(drops.dropped(), 0);
    elements.sort_unstable_by_key(|element| element.0);
    assert!(elements.into_iter().map(|element| element.0).eq(0..LEN));
    drops.assert_all_dropped();
}

/// Calls `test` with comparison numbers from all over a sort, most of them in its final merges.
fn for_comparisons_throughout(runtime: &greenfork::Runtime, test: impl Fn(usize)) {
    let total = Counter::new();
    assert_keeps_elements(|elements| {
        runtime.run(|| {
            par::sort_by(elements, |a, b| {
                total.increment();
                a.0.cmp(&b.0)
            })
        })
    });
    for from_end in [0, 3000, 8000, 12_000, 18_000, 60_000, total.get() - 1] {
        test(total.get() - from_end);
    }
}

#[test]
fn a_panicking_comparison_keeps_every_element_once() {
    on_each_runtime(|runtime| {
        for_comparisons_throughout(runtime, |failing| {
            assert_keeps_elements(|elements| {
                let comparisons = Counter::new();
                let sort = || {
                    par::sort_by(elements, |a, b| match comparisons.increment() == failing {
                        true => fail("comparison"),
                        false => a.0.cmp(&b.0),
                    })
                };
                assert_eq!(panic_message_of(|| runtime.run(sort)), "comparison");
            })
        })
    });
}

#[test]
fn cancellation_keeps_every_element_once() {
    on_workers(2, |runtime| {
        let interrupted = Counter::new();
        for_comparisons_throughout(runtime, |cancelling| {
            assert_keeps_elements(|elements| {
                let comparisons = Counter::new();
                let sort = || {
                    let sorter = greenfork::thread::current();
                    par::sort_by(elements, |a, b| {
                        if comparisons.increment() == cancelling {
                            sorter.cancel();
                        }
                        a.0.cmp(&b.0)
                    })
                };
                if let Err(error) = runtime.run(|| greenfork::scope(|s| s.spawn(sort).join())) {
                    assert!(error.is_cancelled());
                    interrupted.increment();
                }
            })
        });
        assert!(interrupted.get() > 0);
    });
}

#[test]
fn an_inconsistent_order_keeps_every_element_once() {
    on_each_runtime(|runtime| {
        // A late start lets the leaves, which may detect it and panic, finish first.
        for_comparisons_throughout(runtime, |first_lie| {
            assert_keeps_elements(|elements| {
                let comparisons = Counter::new();
                let sort = || {
                    par::sort_by(elements, |a, b| match comparisons.increment() {
                        number if number < first_lie => a.0.cmp(&b.0),
                        number if scatter(number).is_multiple_of(2) => Ordering::Less,
                        _ => Ordering::Greater,
                    })
                };
                _ = panic::catch_unwind(AssertUnwindSafe(|| runtime.run(sort)));
            })
        })
    });
}

/// Sorts `keys` unstably, and returns how many comparisons that took.
fn unstable_comparisons(mut keys: Vec<usize>) -> usize {
    let (mut expected, comparisons) = (keys.clone(), Counter::new());
    expected.sort();
    par::sort_unstable_by(&mut keys, |a, b| {
        comparisons.increment();
        a.cmp(b)
    });
    assert!(keys == expected);
    comparisons.get()
}

#[test]
fn the_unstable_sort_makes_few_comparisons_on_every_pattern() {
    const LEN: usize = 70_001;
    let per_element =
        |key: fn(usize) -> usize| unstable_comparisons((0..LEN).map(key).collect()) / LEN;
    on_workers(2, |runtime| {
        runtime.run(|| {
            assert!(per_element(|_| 0) <= 1);
            assert!(per_element(|i| i / 3) <= 1);
            assert!(per_element(|i| (LEN - i) / 3) <= 1);
            assert!(per_element(|i| scatter(i) % 2) <= 4);
            assert!(per_element(|i| scatter(i) % 16) <= 8);
            assert!(per_element(scatter) <= 20);
            assert!(per_element(|i| i.min(LEN - i)) <= 10);
            assert!(per_element(|i| i % 551) <= 20);
            assert!(per_element(|i| (i + 1) % LEN) <= 3);
            assert!(per_element(|i| scatter_one_in(100, i, LEN)) <= 4);
            assert!(per_element(|i| scatter_one_in(100, i, LEN) / 1000) <= 4);
            assert!(per_element(|i| scatter_one_in(5, i, LEN)) <= 20);
            assert!(
                per_element(|i| if i < LEN / 10 * 9 {
                    i
                } else {
                    scatter(i) % LEN
                }) <= 8
            );
        })
    });
}

/// The order makes itself up as the sort asks, always so that the likely pivot is the least element
/// left. That takes a plain quicksort a quadratic time, and a linear depth.
#[test]
fn an_adversary_costs_the_unstable_sort_neither_time_nor_stack() {
    const LEN: usize = 50_000;
    const UNDECIDED: usize = usize::MAX;
    let mut ranks = vec![UNDECIDED; LEN];
    // So that the input is not mostly in order already.
    (0..100).for_each(|id| ranks[id] = 99 - id);
    let state = std::sync::Mutex::new((ranks, 100..LEN, 0));
    let comparisons = Counter::new();
    let compare = |&a: &usize, &b: &usize| {
        comparisons.increment();
        let (ranks, unused, suspect) = &mut *state.lock().unwrap();
        if ranks[a] == UNDECIDED && ranks[b] == UNDECIDED {
            ranks[if a == *suspect { a } else { b }] = unused.next().unwrap();
        }
        if let Some(undecided) = [a, b].into_iter().find(|&id| ranks[id] == UNDECIDED) {
            *suspect = undecided;
        }
        ranks[a].cmp(&ranks[b])
    };
    let mut ids = Vec::from_iter(0..LEN);
    let runtime = Runtime::builder().workers(1).stack_size(128 << 10).build();
    on_runtime("a small stack", runtime, |runtime| {
        runtime.run(|| par::sort_unstable_by(&mut ids, compare));
    });
    let ranks = state.into_inner().unwrap().0;
    assert!(ids.is_sorted_by_key(|&id| ranks[id]));
    assert!(comparisons.get() < 100 * LEN, "{}", comparisons.get());
}

/// Sorts unstably until comparison number `first`, from which on `fault` answers. Returns whether
/// the sort came to its end.
fn survives_unstably(first: usize, fault: impl Fn(&Thread, usize) -> Ordering + Sync) -> bool {
    let (comparisons, mut has_ended) = (Counter::new(), false);
    assert_keeps_elements(|elements| {
        let sort = || {
            let sorter = greenfork::thread::current();
            par::sort_unstable_by(elements, |a, b| match comparisons.increment() {
                number if number < first => a.0.cmp(&b.0),
                number => fault(&sorter, number),
            })
        };
        has_ended = greenfork::scope(|scope| scope.spawn(sort).join()).is_ok();
    });
    has_ended
}

#[test]
fn the_unstable_sort_keeps_every_element_once_whatever_its_comparisons_do() {
    let mistreat = || {
        // In the look for order, the first sample, the first partition, a later one, and the leaves.
        for first in [1, 40, 5000, 15_000, 100_000] {
            assert!(!survives_unstably(first, |_, _| fail("comparison")));
            assert!(!survives_unstably(first, |sorter, _| {
                sorter.cancel();
                loop {
                    greenfork::thread::park();
                }
            }));
            let answers = [Ordering::Less, Ordering::Equal, Ordering::Greater];
            for answer in answers {
                survives_unstably(first, |_, _| answer);
            }
            survives_unstably(first, |_, number| answers[scatter(number) % 3]);
        }
    };
    on_each_runtime(|runtime| runtime.run(mistreat));
    watchdog(|| sim::run(1, mistreat));
}

#[test]
fn a_panic_while_strays_are_sifted_or_merged_keeps_every_element_once() {
    const LEN: usize = 40_000;
    on_each_runtime(|runtime| {
        // Returns how many comparisons there were.
        let sort_failing_at = |failing| {
            let pair = |i| (scatter_one_in(50, i, LEN), Box::new(i));
            let (mut pairs, comparisons) = (Vec::from_iter((0..LEN).map(pair)), Counter::new());
            let sort = || {
                par::sort_unstable_by(&mut pairs, |a, b| match comparisons.increment() {
                    number if Some(number) == failing => fail("comparison"),
                    _ => a.0.cmp(&b.0),
                })
            };
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| runtime.run(sort)));
            assert_eq!(outcome.is_err(), failing.is_some());
            pairs.sort_by_key(|pair| *pair.1);
            assert!(pairs.into_iter().eq((0..LEN).map(pair)));
            comparisons.get()
        };
        let total = sort_failing_at(None);
        for failing in [LEN / 2, total - 5000, total - 100] {
            sort_failing_at(Some(failing));
        }
    });
}

#[test]
fn elements_need_not_be_sync() {
    let mut cells = Vec::from_iter((0..5000).map(|i| Cell::new(scatter(i))));
    watchdog(|| par::sort_unstable(&mut cells));
    assert!(cells.is_sorted());
}
