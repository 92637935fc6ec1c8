//! `join`: results, panics, branches that wait, and how work spreads.

use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use greenfork::sync::{Mutex, channel};
use greenfork::{Runtime, join, scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

#[test]
fn both_results_come_back_in_order() {
    on_each_runtime(|rt| {
        assert_eq!(rt.run(|| join(|| 1, || "two")), (1, "two"));
        assert_eq!(rt.run(|| fibonacci(22)), 17_711);
    });
}

#[test]
fn branches_may_change_what_they_borrow() {
    on_each_runtime(|rt| {
        let mut values = [0; 6];
        let (left, right) = values.split_at_mut(2);
        rt.run(|| join(|| left.fill(1), || right.fill(2)));
        assert_eq!(values, [1, 1, 2, 2, 2, 2]);
    });
}

#[test]
fn every_branch_runs_exactly_once_even_when_some_suspend() {
    on_each_runtime(|rt| {
        let visits: Vec<_> = (0..20_000).map(|_| AtomicUsize::new(0)).collect();
        rt.run(|| {
            for_each(0..visits.len(), &|index| {
                if index % 97 == 0 {
                    yield_now();
                }
                visits[index].fetch_add(1, SeqCst);
            });
        });
        assert!(visits.iter().all(|count| count.load(SeqCst) == 1));
    });
}

#[test]
fn a_tree_that_nobody_steals_from_costs_no_thread_and_no_switch() {
    on_sequential(|rt| {
        rt.run(|| {
            let (caller, before) = (thread::current().id(), rt.stats());
            for_each(0..1_000, &|_| assert_eq!(thread::current().id(), caller));
            let after = rt.stats();
            assert_eq!(
                (after.spawned, after.switches),
                (before.spawned, before.switches)
            );
        });
    });
}

#[test]
fn a_stolen_branch_is_a_thread_of_its_own() {
    on_workers(2, |rt| {
        let arrivals = Counter::new();
        let branch = || {
            arrivals.meet(2);
            thread::current().id()
        };
        let (caller, (first, second)) = rt.run(|| (thread::current().id(), join(branch, branch)));
        assert_eq!(first, caller);
        assert_ne!(second, caller);
        assert!(rt.stats().steals >= 1);
    });
}

#[test]
fn the_first_branch_may_park_until_the_second_wakes_it() {
    on_each_runtime(|rt| {
        rt.run(|| {
            let caller = thread::current();
            assert_eq!(join(thread::park, || caller.unpark()), ((), ()));
        });
    });
}

#[test]
fn a_bounded_producer_and_its_consumer_may_be_the_two_branches() {
    on_each_runtime(|rt| {
        for capacity in [0, 1, 8] {
            let (sender, receiver) = channel::bounded(capacity);
            let produce = move || (0..200).for_each(|item| sender.send(item).unwrap());
            let consume = move || receiver.iter().eq(0..200);
            assert!(rt.run(|| join(produce, consume)).1);
        }
    });
}

#[test]
fn each_item_of_a_loop_may_call_join_while_it_holds_one_mutex() {
    on_each_runtime(|rt| {
        let total = Mutex::new(0);
        rt.run(|| {
            for_each(0..500, &|_| {
                let mut total = total.lock();
                *total += join(yield_now, || fibonacci(6)).1;
            });
        });
        assert_eq!(total.into_inner(), 500 * 8);
    });
}

#[test]
fn all_the_leaves_of_a_tree_may_wait_for_each_other() {
    on_each_runtime(|rt| {
        let (parked, arrivals) = (Log::new(), Counter::new());
        rt.run(|| {
            for_each(0..500, &|_| {
                parked.push(thread::current());
                if arrivals.increment() == 500 {
                    parked.entries().iter().for_each(thread::Thread::unpark);
                }
                while arrivals.get() < 500 {
                    thread::park();
                }
            });
        });
        assert_eq!(arrivals.get(), 500);
    });
}

#[test]
fn long_leaves_that_make_no_runtime_call_keep_every_worker_busy() {
    for workers in [2, 8] {
        on_workers(workers, |rt| {
            // Later rounds find the workers searching or falling asleep instead of starting up.
            for _ in 0..10 {
                let arrivals = Counter::new();
                rt.run(|| for_each(0..workers, &|_| arrivals.meet(workers)));
                assert_eq!(arrivals.get(), workers);
            }
        });
    }
}

#[test]
fn long_leaves_of_a_lopsided_tree_keep_every_worker_busy() {
    fn nest(depth: usize, leaf: &(impl Fn() + Sync)) {
        if depth == 1 {
            leaf();
        } else {
            join(|| nest(depth - 1, leaf), leaf);
        }
    }
    on_workers(8, |rt| {
        let arrivals = Counter::new();
        rt.run(|| nest(8, &|| arrivals.meet(8)));
        assert_eq!(arrivals.get(), 8);
    });
}

#[test]
fn a_loop_whose_cost_lies_in_its_first_items_is_still_spread() {
    if !greenfork_tests::TAKES_UNPUBLISHED_BRANCHES {
        return println!("not run: a long item hides the deepest branches here");
    }
    for workers in [2, 4] {
        on_workers(workers, |rt| {
            let arrivals = Counter::new();
            rt.run(|| {
                for_each(0..100_000, &|index| {
                    if index < workers {
                        arrivals.meet(workers);
                    }
                });
            });
            assert_eq!(arrivals.get(), workers);
        });
    }
}

#[test]
fn a_panic_in_either_branch_reaches_the_caller() {
    on_each_runtime(|rt| {
        rt.run(|| {
            assert_eq!(panic_message_of(|| join(|| fail("first"), || 2)), "first");
            assert_eq!(panic_message_of(|| join(|| 1, || fail("second"))), "second");
            assert_eq!(fibonacci(10), 55);
        });
    });
}

#[test]
fn the_first_branchs_panic_wins_when_both_panic() {
    on_each_runtime(|rt| {
        let second_ended = Flag::new();
        let first = || {
            greenfork::uncancellable(|| second_ended.yield_until_set());
            fail("first")
        };
        let second = || {
            let _ending = OnDrop::new(|| second_ended.set());
            fail("second")
        };
        assert_eq!(rt.run(|| panic_message_of(|| join(first, second))), "first");
    });
}

#[test]
fn a_panic_in_the_first_branch_drops_an_unstarted_second_branch() {
    on_sequential(|rt| {
        let (drops, ran) = (DropCounter::new(), Flag::new());
        let captured = drops.value();
        let second = || {
            ran.set();
            drop(captured);
        };
        rt.run(|| panic_message_of(|| join(|| fail("first"), second)));
        assert!(!ran.is_set());
        drops.assert_all_dropped();
    });
}

#[test]
fn a_panic_in_the_first_branch_waits_for_a_started_second_branch() {
    on_each_runtime(|rt| {
        let (started, failing, ended) = (Flag::new(), Flag::new(), Flag::new());
        let first = || {
            started.yield_until_set();
            failing.set();
            fail("first")
        };
        let second = || {
            let _ending = OnDrop::new(|| ended.set());
            started.set();
            failing.yield_until_set();
            sleep(Duration::from_millis(5));
            // The first branch is not suspended in mid-unwind, which this worker would see.
            assert!(!std::thread::panicking());
        };
        rt.run(|| {
            panic_message_of(|| join(first, second));
            assert!(ended.is_set());
        });
    });
}

#[test]
fn one_panic_reaches_the_caller_promptly_when_every_item_panics() {
    on_each_runtime(|rt| {
        let attempts = Counter::new();
        let item = |_| {
            attempts.increment();
            fail("item")
        };
        assert_eq!(
            panic_message_of(|| rt.run(|| for_each(0..1_000_000, &item))),
            "item"
        );
        assert!(attempts.get() < 100_000, "{} items ran", attempts.get());
    });
}

#[test]
fn a_destructor_may_call_join_during_a_panic() {
    on_each_runtime(|rt| {
        let result = OnceLock::new();
        let body = || {
            let _guard = OnDrop::new(|| result.set(fibonacci(12)).unwrap());
            fail("outer")
        };
        assert_eq!(rt.run(|| panic_message_of(|| join(body, || ()))), "outer");
        assert_eq!(result.get(), Some(&144));
    });
}

#[test]
fn a_deep_chain_of_joins_whose_leaf_yields_finishes() {
    fn chain(length: u32) -> u32 {
        if length == 0 {
            (0..100).for_each(|_| yield_now());
            return 0;
        }
        let (rest, one) = join(|| chain(length - 1), || 1);
        rest + one
    }
    on_each_runtime(|rt| {
        let roomy = thread::Builder::new().stack_size(64 << 20);
        let handle = rt.run(|| roomy.spawn(|| chain(5_000))).unwrap();
        assert_eq!(handle.join().unwrap(), 5_000);
    });
}

#[test]
fn thousands_of_threads_each_run_a_parallel_loop_on_small_stacks() {
    let runtime = Runtime::builder().workers(4).stack_size(64 * 1024).build();
    on_runtime("small stacks", runtime, |rt| {
        let items = Counter::new();
        let item = |index| {
            items.increment();
            if index == 0 {
                yield_now();
            }
        };
        rt.run(|| {
            scope(|scope| {
                for _ in 0..3_000 {
                    scope.spawn(|| for_each(0..32, &item));
                }
            });
        });
        assert_eq!(items.get(), 3_000 * 32);
    });
}

#[test]
fn branches_may_spawn_and_threads_may_fork() {
    fn mixed(depth: u32) -> u64 {
        if depth == 0 {
            return 1;
        }
        let in_thread = || spawn(move || mixed(depth - 1)).join().unwrap();
        let (left, right) = join(in_thread, || mixed(depth - 1));
        left + right
    }
    on_each_runtime(|rt| assert_eq!(rt.run(|| mixed(11)), 1 << 11));
}

#[test]
fn the_items_in_flight_stay_bounded_while_each_waits_for_slow_work() {
    const ITEMS: usize = 20_000;
    on_workers(2, |rt| {
        let (in_flight, peak) = (AtomicUsize::new(0), AtomicUsize::new(0));
        rt.run(|| {
            for_each(0..ITEMS, &|_| {
                let _buffer = black_box(Vec::<u8>::with_capacity(4096));
                peak.fetch_max(in_flight.fetch_add(1, SeqCst) + 1, SeqCst);
                sleep(Duration::from_millis(20));
                in_flight.fetch_sub(1, SeqCst);
            });
        });
        let peak = peak.into_inner();
        assert!(peak <= ITEMS / 8, "{peak} items were in flight at once");
    });
}
