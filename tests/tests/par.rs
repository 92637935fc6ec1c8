//! Parallel loops: what they compute, how they spread, and how they block and fail.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use greenfork::sync::Mutex;
use greenfork::thread::Builder;
use greenfork::{Runtime, par, sim};
use greenfork_tests::{
    Counter, DropCounter, Flag, Log, OnDrop, burn, fail, on_each_runtime, on_sequential,
    on_workers, panic_message_of, spin_until, watchdog, yield_until,
};

const LENGTHS: [usize; 10] = [0, 1, 2, 3, 32, 33, 100, 1000, 4097, 100_003];

#[test]
fn for_each_visits_every_index_once() {
    on_each_runtime(|runtime| {
        for len in LENGTHS {
            let visits: Vec<AtomicUsize> = (0..len).map(|_| AtomicUsize::new(0)).collect();
            runtime.run(|| par::for_each(7..7 + len, |i| _ = visits[i - 7].fetch_add(1, SeqCst)));
            assert!(visits.iter().all(|count| count.load(SeqCst) == 1));
        }
    });
}

#[test]
fn for_each_mut_changes_every_element_once() {
    on_each_runtime(|runtime| {
        for len in LENGTHS {
            let mut values: Vec<usize> = (0..len).collect();
            runtime.run(|| par::for_each_mut(&mut values, |value| *value += 1));
            assert!(values.into_iter().eq(1..=len));
        }
    });
}

#[test]
fn map_reduce_combines_in_index_order() {
    let append = |mut front: Vec<usize>, back| {
        front.extend(back);
        front
    };
    on_each_runtime(|runtime| {
        for len in LENGTHS {
            let all = runtime.run(|| par::map_reduce(0..len, Vec::new, |i| vec![i], append));
            assert!(all.into_iter().eq(0..len));
        }
    });
}

#[test]
fn ranges_may_be_backwards_or_reach_the_largest_index() {
    let count = |start, end| par::map_reduce(start..end, || 0, |_| 1, |a, b| a + b);
    on_each_runtime(|runtime| {
        assert_eq!(runtime.run(|| count(9, 3)), 0);
        assert_eq!(runtime.run(|| count(usize::MAX - 1000, usize::MAX)), 1000);
    });
}

#[test]
fn a_plain_thread_runs_its_loop_on_the_workers() {
    let on_worker = |_| greenfork::current_worker().is_some();
    watchdog(|| {
        for len in LENGTHS {
            assert!(par::map_reduce(0..len, || true, on_worker, |a, b| a && b));
        }
    });
}

#[test]
fn sequential_mode_runs_items_in_index_order() {
    on_sequential(|runtime| {
        let log = Log::new();
        runtime.run(|| par::for_each(0..10_000, |i| log.push(i)));
        assert!(log.entries().into_iter().eq(0..10_000));
    });
}

#[test]
fn sequential_mode_rounds_a_sum_as_a_serial_fold_does() {
    let term = |i: usize| 1.0 / (i + 1) as f64;
    let serial = (0..100_000).map(term).fold(0.0, |a, b| a + b);
    on_sequential(|runtime| {
        let sum = runtime.run(|| par::map_reduce(0..100_000, || 0.0, term, |a, b| a + b));
        assert_eq!(sum, serial);
    });
}

/// The `slow` items each keep a worker, with no runtime call, until all of them are running.
fn assert_run_together(len: usize, slow: std::ops::Range<usize>) {
    on_workers(slow.len(), |runtime| {
        let running = Counter::new();
        runtime.run(|| {
            par::for_each(0..len, |i| {
                if slow.contains(&i) {
                    running.meet(slow.len());
                }
            })
        });
        assert_eq!(running.get(), slow.len());
    });
}

#[test]
fn a_few_long_items_each_get_a_worker() {
    assert_run_together(2, 0..2);
    assert_run_together(8, 0..8);
}

#[test]
fn cost_in_the_first_few_items_spreads() {
    if !greenfork_tests::TAKES_UNPUBLISHED_BRANCHES {
        return println!("not run: a long item hides the deepest branches here");
    }
    assert_run_together(100_000, 0..8);
}

#[test]
fn cost_in_the_last_few_items_spreads() {
    assert_run_together(100_000, 99_992..100_000);
}

#[test]
fn a_worker_that_comes_free_midway_takes_the_items_behind_a_long_one() {
    if !greenfork_tests::TAKES_UNPUBLISHED_BRANCHES {
        return println!("not run: a long item hides the loop's branch here");
    }
    const LEN: usize = 10_000;
    let (is_held, is_midway, is_at_end) = (Flag::new(), Flag::new(), Flag::new());
    let hold = || {
        is_held.set();
        is_midway.spin_until_set();
    };
    let item = |index| {
        if index == LEN / 2 {
            is_midway.set();
            is_at_end.spin_until_set();
        } else if index == LEN - 1 {
            is_at_end.set();
        }
        vec![index]
    };
    let unoffered_loop = || {
        // These joins use up what the other worker asked for before it was held.
        assert_eq!(greenfork_tests::fibonacci(10), 55);
        par::map_reduce(0..LEN, Vec::new, item, |front, back| [front, back].concat())
    };
    on_workers(2, |runtime| {
        let (all, ()) = runtime.run(|| {
            let other = Builder::new().on_worker(1 - greenfork::current_worker().unwrap());
            greenfork::scope(|scope| {
                other.spawn_scoped(scope, hold).unwrap();
                is_held.spin_until_set();
                greenfork::join(unoffered_loop, || ())
            })
        });
        assert!(all.into_iter().eq(0..LEN));
    });
}

/// The first item ends at about the time of the other worker's raid.
#[test]
fn items_that_keep_their_workers_may_wait_for_earlier_ones_whenever_help_comes() {
    if !greenfork_tests::TAKES_UNPUBLISHED_BRANCHES {
        return println!("not run: there are no raids here");
    }
    // If the loop's slice ended, a later item could take the worker from under it.
    let runtime = Runtime::builder().workers(2).cooperative().build();
    greenfork_tests::on_runtime("2 workers", runtime, |runtime| {
        for round in 0..1000 {
            let (is_held, has_begun, done) = (Flag::new(), Flag::new(), Counter::new());
            let item = |index| {
                if index == 0 {
                    has_begun.set();
                    burn(Duration::from_nanos(20_000 + 30 * round));
                }
                spin_until(|| done.get() == index);
                done.increment();
            };
            let unoffered_loop = || {
                assert_eq!(greenfork_tests::fibonacci(10), 55);
                par::for_each(0..8, item);
            };
            let first = || {
                is_held.spin_until_set();
                greenfork::join(unoffered_loop, || burn(Duration::from_micros(10)))
            };
            let hold = || {
                is_held.set();
                // With no naps, so that its search begins with the first item.
                while !has_begun.is_set() {
                    std::thread::yield_now();
                }
            };
            runtime.run(|| greenfork::join(first, hold));
            assert_eq!(done.get(), 8);
        }
    });
}

#[test]
fn each_item_of_a_small_loop_may_wait_for_the_next() {
    on_each_runtime(|runtime| {
        for waiter in 0..31 {
            let next_ran = Flag::new();
            runtime.run(|| {
                par::for_each(0..32, |i| {
                    if i == waiter {
                        next_ran.yield_until_set();
                    } else if i == waiter + 1 {
                        next_ran.set();
                    }
                })
            });
            assert!(next_ran.is_set());
        }
    });
}

#[test]
fn items_may_wait_for_earlier_ones() {
    on_each_runtime(|runtime| {
        let finished = Counter::new();
        runtime.run(|| {
            par::for_each(0..200, |i| {
                yield_until(|| finished.get() == i);
                finished.increment();
            })
        });
        assert_eq!(finished.get(), 200);
    });
}

#[test]
fn all_items_may_meet_at_a_barrier() {
    on_each_runtime(|runtime| {
        let arrived = Counter::new();
        runtime.run(|| {
            par::for_each(0..200, |_| {
                arrived.increment();
                yield_until(|| arrived.get() == 200);
            })
        });
        assert_eq!(arrived.get(), 200);
    });
}

#[test]
fn items_may_hold_one_mutex_across_a_join() {
    on_each_runtime(|runtime| {
        let total = Mutex::new(0);
        runtime.run(|| {
            par::for_each(0..2000, |i| {
                let mut total = total.lock();
                let (index, ()) = greenfork::join(|| i, greenfork::yield_now);
                *total += index;
            })
        });
        assert_eq!(total.into_inner(), (0..2000).sum());
    });
}

#[test]
fn few_waiting_items_are_in_flight_at_once() {
    on_workers(2, |runtime| {
        let in_flight = AtomicUsize::new(0);
        let item = |_| {
            let seen = in_flight.fetch_add(1, SeqCst);
            greenfork::sleep(Duration::from_millis(5));
            in_flight.fetch_sub(1, SeqCst);
            seen
        };
        let peak = runtime.run(|| par::map_reduce(0..5000, || 0, item, usize::max));
        assert!(peak < 1000, "{peak} items were in flight");
    });
}

#[test]
fn thousands_of_threads_each_run_nested_loops() {
    fn sum(len: usize, term: impl Fn(usize) -> usize + Sync) -> usize {
        par::map_reduce(0..len, || 0, term, |a, b| a + b)
    }
    on_each_runtime(|runtime| {
        let threads: Vec<_> = (0..2000)
            .map(|_| runtime.spawn(|| sum(4, |_| sum(100, |i| i))))
            .collect();
        for thread in threads {
            assert_eq!(thread.join().unwrap(), 4 * 4950);
        }
    });
}

#[test]
fn a_million_panicking_items_raise_one_panic_early() {
    on_each_runtime(|runtime| {
        let started = Counter::new();
        let item = |_| {
            started.increment();
            fail("item")
        };
        let message = panic_message_of(|| runtime.run(|| par::for_each(0..1_000_000, item)));
        assert_eq!(message, "item");
        assert!(started.get() < 10_000, "{} items started", started.get());
    });
}

#[test]
fn one_panic_stops_the_other_workers() {
    on_workers(2, |runtime| {
        let sibling_started = Flag::new();
        let item = |i| match i {
            0 => {
                sibling_started.spin_until_set();
                fail("first")
            }
            _ => sibling_started.set(),
        };
        // The sibling's half would never end by itself.
        let message = panic_message_of(|| runtime.run(|| par::for_each(0..usize::MAX, item)));
        assert_eq!(message, "first");
    });
}

#[test]
fn a_failed_reduction_drops_its_values_and_combines_no_partial_ones() {
    on_each_runtime(|runtime| {
        for failing in (0..5000).step_by(263) {
            let drops = DropCounter::new();
            let gap_seen = Flag::new();
            let map = |i| match i == failing {
                true => fail("map"),
                false => Some((i..i + 1, drops.value())),
            };
            let reduce = || {
                par::map_reduce(
                    0..5000,
                    || None,
                    map,
                    |front, back| match (front, back) {
                        (Some((front, value)), Some((back, _))) => {
                            if front.end != back.start {
                                gap_seen.set();
                            }
                            Some((front.start..back.end, value))
                        }
                        (front, back) => front.or(back),
                    },
                )
            };
            assert_eq!(panic_message_of(|| runtime.run(reduce)), "map");
            assert!(!gap_seen.is_set());
            drops.assert_all_dropped();
        }
    });
}

#[test]
fn cancellation_stops_an_endless_loop() {
    on_each_runtime(|runtime| {
        let started = Flag::new();
        let thread = runtime.spawn({
            let started = started.clone();
            move || par::for_each(0..usize::MAX, |_| started.set())
        });
        started.spin_until_set();
        thread.cancel();
        assert!(thread.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn a_cancellation_during_the_last_item_ends_the_loop() {
    on_sequential(|runtime| {
        let item = |index| {
            if index == 1 {
                greenfork::thread::current().cancel();
            }
        };
        let thread = runtime.spawn(move || par::for_each(0..2, item));
        assert!(thread.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn a_chunk_length_of_zero_is_refused() {
    let split = || par::for_each_chunk_mut(&mut [0; 0], 0, |_, _| ());
    assert_eq!(
        watchdog(|| panic_message_of(split)),
        "par::for_each_chunk_mut needs a chunk length of at least 1"
    );
}

#[test]
fn a_search_stays_near_its_match_however_long_the_range() {
    let search = |lengthened_wave: usize| {
        for hit in [0, 10, 31, 32, 1000, 70_000] {
            let furthest = AtomicUsize::new(0);
            let probe = |i| {
                furthest.fetch_max(i, SeqCst);
                (i >= hit).then_some(i)
            };
            assert_eq!(par::find_map(0..usize::MAX, probe), Some(hit));
            assert!(furthest.into_inner() < (2 * hit).max(32).max(hit + lengthened_wave));
        }
    };
    on_each_runtime(|runtime| runtime.run(|| search(65_536)));
    // With no clock to show that the items are cheap, no wave is lengthened.
    watchdog(|| sim::run(1, || search(0)));
}

#[test]
fn a_search_of_slow_items_goes_at_most_twice_as_far_as_its_match() {
    on_each_runtime(|runtime| {
        for hit in [5, 32, 100] {
            let furthest = AtomicUsize::new(0);
            let probe = |i| {
                furthest.fetch_max(i, SeqCst);
                std::thread::sleep(Duration::from_micros(20));
                (i >= hit).then_some(i)
            };
            assert_eq!(
                runtime.run(|| par::find_map(0..usize::MAX, probe)),
                Some(hit)
            );
            assert!(furthest.into_inner() < (2 * hit).max(32));
        }
    });
}

#[test]
fn an_early_error_ends_a_loop_too_long_for_memory() {
    let stop = || {
        let furthest = AtomicUsize::new(0);
        let item = |i: usize| {
            furthest.fetch_max(i, SeqCst);
            if i == 1000 { Err(i) } else { Ok(i) }
        };
        assert_eq!(par::try_map(0..usize::MAX, item), Err(1000));
        let checked = par::try_for_each(0..usize::MAX, |i| item(i).map(drop));
        assert_eq!(checked, Err(1000));
        assert!(furthest.into_inner() < 65_536);
    };
    on_each_runtime(|runtime| runtime.run(stop));
    watchdog(|| sim::run(1, stop));
}

#[test]
fn a_fallible_loop_goes_on_through_every_wave() {
    const LEN: usize = 300_001;
    on_each_runtime(|runtime| {
        let all = runtime.run(|| par::try_map(3..LEN, Ok::<_, ()>));
        assert!(all.unwrap().into_iter().eq(3..LEN));
        let drops = DropCounter::new();
        let item = |i| (i < LEN - 1).then(|| drops.value()).ok_or(i);
        assert_eq!(
            runtime.run(|| par::try_map(0..LEN, item)).err(),
            Some(LEN - 1)
        );
        assert_eq!(drops.dropped(), LEN - 1);
    });
}

#[test]
fn an_error_stops_the_items_after_it_within_its_wave() {
    on_workers(2, |runtime| {
        let (started, failing) = (Counter::new(), Flag::new());
        let item = |i| {
            if i == 0 {
                spin_until(|| started.get() > 0);
                failing.set();
                return Err(i);
            }
            // Too slow to be batched, and for the whole wave to end before the error is known.
            started.increment();
            failing.spin_until_set();
            std::thread::sleep(Duration::from_millis(1));
            Ok(())
        };
        assert_eq!(runtime.run(|| par::try_for_each(0..60_000, item)), Err(0));
        assert!(started.get() < 10_000, "{} items started", started.get());
    });
}

/// Runs a loop in which item 3 ends by `early`, but only after item 20 has ended by `late`.
fn race(
    runtime: &Runtime,
    early: fn() -> &'static str,
    late: fn() -> &'static str,
) -> &'static str {
    let late_has_ended = Flag::new();
    let probe = |i| match i {
        3 => {
            late_has_ended.yield_until_set();
            Some(early())
        }
        20 => {
            let _ending = OnDrop::new(|| late_has_ended.set());
            Some(late())
        }
        _ => None,
    };
    runtime.run(|| par::find_map(0..32, probe)).unwrap()
}

#[test]
fn the_lowest_index_wins_although_it_ends_last() {
    on_each_runtime(|runtime| {
        assert_eq!(race(runtime, || "early", || "late"), "early");
        assert_eq!(race(runtime, || "early", || fail("late")), "early");
        for late in [|| "late", || fail("late")] {
            let message = panic_message_of(|| race(runtime, || fail("early"), late));
            assert_eq!(message, "early");
        }
    });
}

#[test]
fn cancellation_stops_an_endless_search() {
    on_each_runtime(|runtime| {
        let probed = Counter::new();
        let thread = runtime.spawn({
            let probed = probed.clone();
            move || par::find_map(0..usize::MAX, |_| (probed.increment() == 0).then_some(()))
        });
        spin_until(|| probed.get() > 100_000);
        thread.cancel();
        assert!(thread.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn sequential_mode_scans_with_the_serial_work_and_rounding() {
    let mut values: Vec<f64> = (1..100_000).map(|i| 1.0 / f64::from(i)).collect();
    let mut serial = values.clone();
    (1..serial.len()).for_each(|i| serial[i] += serial[i - 1]);
    on_sequential(|runtime| {
        let calls = Counter::new();
        runtime.run(|| {
            par::scan(&mut values, |a, b| {
                calls.increment();
                a + b
            })
        });
        assert_eq!(calls.get(), values.len() - 1);
    });
    assert!(values == serial);
}
