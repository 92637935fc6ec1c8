//! Nobody starves, long-lived threads spread out, and sequential mode repeats itself.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use greenfork::{checkpoint, current_worker, scope, spawn, thread, yield_now};
use greenfork_tests::*;

#[test]
fn yielding_threads_take_turns() {
    on_sequential(|rt| {
        let (started, turns) = (Counter::new(), Log::new());
        let take_turns = || {
            let name = started.increment();
            yield_until(|| started.get() == 5);
            for _ in 0..20 {
                turns.push(name);
                yield_now();
            }
        };
        rt.run(|| scope(|scope| (0..5).for_each(|_| drop(scope.spawn(take_turns)))));
        let turns = turns.entries();
        assert_eq!(turns.len(), 100);
        assert!(
            turns.chunks(5).all(|round| round == &turns[..5]),
            "{turns:?}"
        );
    });
}

#[test]
fn queued_threads_start_though_the_started_ones_only_yield() {
    on_each_runtime(|rt| {
        let started = Counter::new();
        let wait_for_all = || {
            started.increment();
            yield_until(|| started.get() == 100);
        };
        rt.run(|| scope(|scope| (0..100).for_each(|_| drop(scope.spawn(wait_for_all)))));
        assert_eq!(started.get(), 100);
    });
}

/// Has the runtime look after three victims while `hog` keeps it busy until they are all done: an
/// older queued thread, a thread that yields, and a job from outside.
fn assert_nobody_starves_behind(hog: fn(&Counter)) {
    on_each_runtime(|rt| {
        let (done, hogging) = (Counter::new(), Flag::new());
        std::thread::scope(|plain| {
            plain.spawn(|| {
                hogging.spin_until_set();
                rt.run(|| done.increment());
            });
            rt.run(|| {
                scope(|scope| {
                    scope.spawn(|| {
                        hogging.yield_until_set();
                        (0..3).for_each(|_| yield_now());
                        done.increment();
                    });
                    yield_now();
                    scope.spawn(|| done.increment());
                    hogging.set();
                    hog(&done);
                });
            });
        });
        assert_eq!(done.get(), 3);
    });
}

#[test]
fn nobody_starves_behind_a_loop_that_spawns_and_joins() {
    assert_nobody_starves_behind(|done| {
        while done.get() < 3 {
            spawn(|| ()).join().unwrap();
        }
    });
}

#[test]
fn nobody_starves_behind_threads_that_each_spawn_a_successor() {
    fn relay(done: Counter) {
        if done.get() < 3 {
            spawn(|| relay(done));
        }
    }
    assert_nobody_starves_behind(|done| relay(done.clone()));
}

#[test]
fn nobody_starves_behind_two_threads_that_wake_each_other() {
    fn bounce(done: &Counter, other: &thread::Thread) {
        while done.get() < 3 {
            other.unpark();
            thread::park();
        }
        other.unpark();
    }
    assert_nobody_starves_behind(|done| {
        let first = thread::current();
        scope(|scope| bounce(done, scope.spawn(|| bounce(done, &first)).thread()));
    });
}

#[test]
fn a_thread_queued_behind_a_busy_spawner_is_stolen() {
    on_workers(2, |rt| {
        for _ in 0..200 {
            let ran = Flag::new();
            rt.run(|| {
                scope(|scope| {
                    scope.spawn(|| ran.set());
                    ran.spin_until_set();
                });
            });
        }
        assert!(rt.stats().steals >= 200);
    });
}

#[test]
fn consumers_that_block_first_and_compute_later_get_a_worker_each() {
    for workers in [2, 4] {
        on_workers(workers, |rt| {
            for round in 0..20 {
                let homes = Log::new();
                let consumers: Vec<_> = rt.run(|| {
                    let spawn_consumer = |_| {
                        let homes = homes.clone();
                        spawn(move || {
                            homes.push(current_worker());
                            thread::park();
                        })
                    };
                    (0..workers).map(spawn_consumer).collect()
                });
                spin_until(|| homes.entries().len() == workers);
                for consumer in consumers {
                    consumer.thread().unpark();
                    consumer.join().unwrap();
                }
                let homes = homes.entries();
                let distinct: HashSet<_> = homes.iter().collect();
                assert_eq!(distinct.len(), workers, "round {round}: {homes:?}");
            }
        });
    }
}

#[test]
fn many_long_lived_threads_spread_over_the_workers() {
    on_workers(4, |rt| {
        let homes = Log::new();
        let resident = || {
            homes.push(current_worker());
            thread::park();
        };
        rt.run(|| {
            scope(|scope| {
                let residents: Vec<_> = (0..200).map(|_| scope.spawn(resident)).collect();
                yield_until(|| homes.entries().len() == 200);
                residents
                    .iter()
                    .for_each(|resident| resident.thread().unpark());
            });
        });
        let homes = homes.entries();
        let counts =
            [0, 1, 2, 3].map(|worker| homes.iter().filter(|&&home| home == Some(worker)).count());
        assert!(counts.iter().all(|&count| count >= 25), "{counts:?}");
    });
}

#[test]
fn sequential_mode_runs_in_the_same_order_every_time() {
    let trace = |slow_item: usize| {
        let steps = Log::new();
        let item = |index| {
            steps.push((index, "forked"));
            if index == slow_item {
                std::thread::sleep(Duration::from_millis(12));
            }
            scope(|scope| {
                scope.spawn(|| steps.push((index, "spawned")));
                (0..index % 3).for_each(|_| yield_now());
                steps.push((index, "yielded"));
            });
        };
        on_sequential(|rt| rt.run(|| for_each(0..300, &item)));
        steps.entries()
    };
    let first = trace(0);
    assert_eq!(first.len(), 900);
    for slow_item in [1, 77, 150, 299] {
        assert!(
            trace(slow_item) == first,
            "a delay in item {slow_item} changed the order"
        );
    }
}

#[test]
fn sequential_mode_never_switches_involuntarily() {
    on_sequential(|rt| {
        rt.run(|| {
            let other = spawn(|| ());
            let start = Instant::now();
            while start.elapsed() < Duration::from_millis(50) {
                checkpoint();
                fibonacci(5);
                thread::current();
            }
            assert!(!other.is_finished());
        });
    });
}
