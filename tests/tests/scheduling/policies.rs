//! The order in which each policy runs threads.

use std::time::Duration;

use greenfork::{Policy, Runtime, checkpoint, scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

use crate::{SLICE, Turns, burn, compute_until, on_one_worker};

#[test]
fn every_scheduler_runs_a_mix_of_forks_threads_and_waits() {
    let test = |rt: &Runtime| {
        let total = Counter::new();
        let item = |index| {
            match index % 4 {
                0 => yield_now(),
                1 => sleep(Duration::from_micros(50)),
                2 => assert_eq!(spawn(|| fibonacci(8)).join().unwrap(), 21),
                _ => {
                    let parked = spawn(park_forever);
                    yield_now();
                    parked.cancel();
                    assert!(parked.join().unwrap_err().is_cancelled());
                }
            }
            total.increment();
        };
        rt.run(|| for_each(0..400, &item));
        assert_eq!(total.get(), 400);
    };
    // SAFETY: the threads use nothing that belongs to a kernel thread.
    unsafe { on_each_scheduler(test) }
}

/// The order in which five threads start, when no slice ends meanwhile.
fn starting_order(policy: Policy) -> Vec<usize> {
    let order = Log::new();
    let builder = Runtime::builder().workers(1).policy(policy);
    on_runtime(
        "long slices",
        builder.time_slice(Duration::from_secs(1)).build(),
        |rt| {
            rt.run(|| {
                for index in 0..5 {
                    let order = order.clone();
                    spawn(move || order.push(index));
                }
            });
        },
    );
    order.entries()
}

#[test]
fn work_stealing_starts_the_newest_thread_first() {
    assert_eq!(starting_order(Policy::WorkStealing), [4, 3, 2, 1, 0]);
}

#[test]
fn round_robin_and_mlfq_start_the_oldest_thread_first() {
    assert_eq!(starting_order(Policy::RoundRobin), [0, 1, 2, 3, 4]);
    assert_eq!(starting_order(Policy::Mlfq), [0, 1, 2, 3, 4]);
}

/// Runs `hogs` threads until they have had `total` turns, and returns the order of the turns.
fn turns_of_equal_hogs(policy: Policy, hogs: usize, total: usize) -> Vec<usize> {
    let turns = Turns::default();
    on_one_worker(policy, |rt| {
        let (started, turns) = (&Counter::new(), &turns);
        rt.run(|| {
            scope(|scope| {
                for hog in 0..hogs {
                    scope.spawn(move || {
                        started.increment();
                        yield_until(|| started.get() == hogs);
                        compute_until(|| turns.note(hog) >= total);
                    });
                }
            });
        });
    });
    turns.order()[..total].to_vec()
}

#[test]
fn round_robin_gives_slices_in_strict_rotation() {
    let order = turns_of_equal_hogs(Policy::RoundRobin, 4, 48);
    // The first rounds may include the spawner, and threads still on their way in.
    let steady = &order[8..];
    assert!(
        steady.chunks(4).all(|round| round == &steady[..4]),
        "{order:?}"
    );
    assert!((0..4).all(|hog| steady.contains(&hog)), "{order:?}");
}

#[test]
fn equal_hogs_get_about_as_many_turns_under_every_policy() {
    for policy in POLICIES {
        let order = turns_of_equal_hogs(policy, 4, 80);
        for hog in 0..4 {
            let taken = order.iter().filter(|&&taker| taker == hog).count();
            assert!(taken >= 10, "{policy:?}: {order:?}");
        }
    }
}

#[test]
fn under_round_robin_the_shortest_of_three_threads_ends_first() {
    let orders = [
        [3, 9, 27],
        [3, 27, 9],
        [9, 3, 27],
        [9, 27, 3],
        [27, 3, 9],
        [27, 9, 3],
    ];
    on_one_worker(Policy::RoundRobin, |rt| {
        for lengths in orders {
            let (turns, ended) = (&Turns::default(), &Log::new());
            rt.run(|| {
                scope(|scope| {
                    for length in lengths {
                        // Work is counted in turns, and the last thread has nobody to turn to.
                        scope.spawn(move || {
                            compute_until(|| {
                                turns.note(length);
                                turns.taken_by(length) >= length || ended.entries().len() == 2
                            });
                            ended.push(length);
                        });
                    }
                });
            });
            assert_eq!(ended.entries(), [3, 9, 27], "started as {lengths:?}");
        }
    });
}

/// How many turns ten threads of `hog`'s kind take between the waking of a light thread and its
/// running: the median of many tries. `hog` must call its argument as it goes, until that is true.
fn turns_before_a_woken_thread(policy: Policy, hog: fn(&dyn Fn() -> bool)) -> usize {
    const HOGS: usize = 10;
    let (turns, stop, mut waits) = (&Turns::default(), &Flag::new(), Vec::new());
    // The turn at which the light thread wants to be woken, and then the one at which it was.
    let alarm = &std::sync::Mutex::new((usize::MAX, None));
    on_one_worker(policy, |rt| {
        rt.run(|| {
            let light = &thread::current();
            let step = move |name| {
                let (now, mut alarm) = (turns.note(name), alarm.lock().unwrap());
                if now >= alarm.0 {
                    *alarm = (usize::MAX, Some(now));
                    drop(alarm);
                    light.unpark();
                }
                stop.is_set()
            };
            scope(|scope| {
                for name in 0..HOGS {
                    scope.spawn(move || hog(&|| step(name)));
                }
                for attempt in 0..15 {
                    // The hogs get a few rounds at first, to show what they are.
                    let delay = if attempt == 0 { 4 * HOGS } else { 2 };
                    *alarm.lock().unwrap() = (turns.order().len() + delay, None);
                    thread::park();
                    waits.push(turns.order().len() - alarm.lock().unwrap().1.unwrap());
                }
                stop.set();
            });
        });
    });
    waits.sort_unstable();
    waits[waits.len() / 2]
}

#[test]
fn a_woken_thread_waits_for_a_whole_round_under_round_robin() {
    let waited = turns_before_a_woken_thread(Policy::RoundRobin, |done| compute_until(done));
    assert!(waited >= 8, "waited for {waited} turns");
}

#[test]
fn a_woken_thread_overtakes_hogs_under_mlfq() {
    if is_emulated() {
        return println!("not run: emulated, even the light thread uses up its allowance");
    }
    let waited = turns_before_a_woken_thread(Policy::Mlfq, |done| compute_until(done));
    assert!(waited <= 2, "waited for {waited} turns");
}

#[test]
fn yielding_just_before_the_slice_ends_does_not_keep_a_hog_on_top_under_mlfq() {
    let waited = turns_before_a_woken_thread(Policy::Mlfq, |done| {
        while !done() {
            burn(SLICE * 3 / 4);
            yield_now();
        }
    });
    assert!(waited <= 2, "waited for {waited} turns");
}

#[test]
fn a_hog_is_not_starved_by_a_stream_of_fresh_threads_under_mlfq() {
    fn relay(stop: Flag) {
        if !stop.is_set() {
            burn(SLICE / 4);
            spawn(|| relay(stop));
        }
    }
    on_one_worker(Policy::Mlfq, |rt| {
        let stop = Flag::new();
        rt.run(|| {
            let in_relay = stop.clone();
            spawn(|| relay(in_relay));
            // Far more than the upper levels allow, so only boosts get the hog through it.
            for _ in 0..40 {
                burn(SLICE);
                checkpoint();
            }
            stop.set();
        });
        assert!(rt.stats().spawned > 2);
    });
}
