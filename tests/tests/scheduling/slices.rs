//! A thread whose slice is over gives way at its next runtime call.

use std::time::{Duration, Instant};

use greenfork::{Policy, Runtime, checkpoint, join, scope, sleep, spawn, thread};
use greenfork_tests::*;

use crate::{SLICE, Turns, compute_until, on_one_worker};

/// Keeps forking until `stop` is set, in a tree far too large to finish.
fn fork_until(stop: &Flag, depth: u32) {
    if depth > 0 && !stop.is_set() {
        join(
            || fork_until(stop, depth - 1),
            || fork_until(stop, depth - 1),
        );
    }
}

#[test]
fn every_runtime_call_is_a_point_to_give_way() {
    let calls: [fn(); 4] = [
        checkpoint,
        || drop(thread::current()),
        || join(|| (), || ()).0,
        || drop(spawn(|| ())),
    ];
    for policy in POLICIES {
        on_one_worker(policy, |rt| {
            for call in calls {
                let turns = Turns::default();
                let compete = |name| {
                    while turns.note(name) < 4 {
                        call();
                        std::thread::yield_now();
                    }
                };
                rt.run(|| {
                    scope(|scope| {
                        scope.spawn(|| compete(0));
                        compete(1);
                    });
                });
                assert!(turns.taken_by(0) >= 2 && turns.taken_by(1) >= 2);
            }
        });
    }
}

#[test]
fn a_thread_that_makes_no_runtime_call_is_never_switched_out() {
    for policy in POLICIES {
        on_one_worker(policy, |rt| {
            rt.run(|| {
                let steps = Counter::new();
                scope(|scope| {
                    scope.spawn(|| compute_until(|| steps.increment() > 1 << 10));
                    let before = steps.get();
                    std::thread::sleep(Duration::from_millis(10));
                    assert_eq!(steps.get(), before);
                });
            });
        });
    }
}

#[test]
fn slices_of_any_allowed_length_rotate_and_never_faster_than_asked() {
    const TURNS: u32 = 12;
    let slices = [
        Some(Duration::from_micros(100)),
        Some(Duration::from_millis(20)),
        None,
    ];
    for slice in slices {
        let mut builder = Runtime::builder().workers(1).policy(Policy::RoundRobin);
        if let Some(slice) = slice {
            builder = builder.time_slice(slice);
        }
        on_runtime(&format!("slices of {slice:?}"), builder.build(), |rt| {
            let (turns, start) = (Turns::default(), Instant::now());
            let hog = |name| compute_until(|| turns.note(name) >= TURNS as usize);
            rt.run(|| {
                scope(|scope| {
                    scope.spawn(|| hog(0));
                    hog(1);
                });
            });
            // The first and the last turn may be partial.
            let least = slice.unwrap_or(Duration::from_millis(5)) * (TURNS - 3);
            assert!(start.elapsed() >= least, "{:?}", start.elapsed());
        });
    }
}

#[test]
fn a_woken_thread_a_due_timer_and_an_outside_job_get_past_a_long_fork_join_job() {
    on_each_policy(|rt| {
        let (stop, forking) = (Flag::new(), Flag::new());
        let parked = rt.spawn(thread::park);
        std::thread::scope(|plain| {
            plain.spawn(|| {
                rt.run(|| {
                    forking.set();
                    fork_until(&stop, 60);
                });
            });
            let _stopping = OnDrop::new(|| stop.set());
            forking.spin_until_set();
            assert_eq!(rt.run(|| "outside"), "outside");
            rt.run(|| sleep(Duration::from_millis(1)));
            parked.thread().unpark();
            parked.join().unwrap();
        });
    });
}

#[test]
fn a_short_join_returns_though_a_long_job_arrives_while_it_waits_for_its_stolen_branch() {
    on_workers(2, |rt| {
        let (arrivals, forking, stop) = (Counter::new(), Flag::new(), Flag::new());
        std::thread::scope(|plain| {
            plain.spawn(|| {
                spin_until(|| arrivals.get() == 2);
                rt.run(|| {
                    forking.set();
                    fork_until(&stop, 60);
                });
            });
            // The stolen branch keeps its worker, so the long job lands on the waiter's.
            let stolen = || {
                arrivals.meet(2);
                forking.spin_until_set();
                "stolen"
            };
            assert_eq!(rt.run(|| join(|| arrivals.meet(2), stolen)).1, "stolen");
            stop.set();
        });
    });
}

#[test]
fn a_stream_of_jobs_from_outside_does_not_overtake_for_ever() {
    on_one_worker(Policy::WorkStealing, |rt| {
        let (started, stop) = (Counter::new(), Flag::new());
        let job = |_| {
            let (started, stop) = (started.clone(), stop.clone());
            rt.spawn(move || {
                let own = started.increment();
                while started.get() == own && !stop.is_set() {
                    checkpoint();
                }
                stop.set();
                started.get()
            })
        };
        let jobs: Vec<_> = (0..300).map(job).collect();
        let seen: Vec<_> = jobs.into_iter().map(|job| job.join().unwrap()).collect();
        assert!(
            seen[0] < 150,
            "{} jobs started before its second turn",
            seen[0]
        );
    });
}

#[test]
fn slicing_does_not_start_every_queued_branch() {
    on_one_worker(Policy::WorkStealing, |rt| {
        let stop = Flag::new();
        rt.run(|| {
            scope(|scope| {
                scope.spawn(|| fork_until(&stop, 60));
                (0..100).for_each(|_| sleep(Duration::from_micros(100)));
                let stats = rt.stats();
                stop.set();
                assert!(stats.spawned - stats.finished <= 30, "{stats:?}");
            });
        });
    });
}

#[test]
fn slicing_does_not_start_every_queued_thread() {
    on_one_worker(Policy::WorkStealing, |rt| {
        let (started, ended, in_flight) = (Counter::new(), Counter::new(), Log::new());
        let compute = || {
            in_flight.push(started.increment() - ended.get());
            for _ in 0..4 {
                crate::burn(crate::SLICE);
                checkpoint();
            }
            ended.increment();
        };
        rt.run(|| scope(|scope| (0..200).for_each(|_| drop(scope.spawn(compute)))));
        let peak = in_flight.entries().into_iter().max().unwrap();
        assert!(peak <= 50, "{peak} of 200 threads held a stack at once");
    });
}

#[test]
fn branches_that_a_parked_thread_waits_for_start_beside_a_job_that_only_forks() {
    on_workers(1, |rt| {
        let (started, done) = (Flag::new(), Flag::new());
        let flags = (started.clone(), done.clone());
        let long_job = rt.spawn(move || {
            while !flags.1.is_set() {
                join(|| flags.0.set(), || ());
            }
        });
        started.spin_until_set();
        let (sender, receiver) = greenfork::sync::channel::bounded(0);
        let (((received, ()), ()), ()) = rt.run(|| {
            let receive = || join(|| join(|| receiver.recv(), || ()), || ());
            join(receive, || sender.send(7).unwrap())
        });
        assert_eq!(received, Ok(7));
        done.set();
        long_job.join().unwrap();
    });
}

#[test]
fn a_tick_does_not_cut_short_a_thread_that_has_just_been_yielded_to() {
    const ROUNDS: usize = 100_000;
    let runtime = Runtime::builder().workers(1).time_slice(SLICE).build();
    on_runtime("one worker", runtime, |rt| {
        let (turn, out_of_turn) = (Counter::new(), Counter::new());
        let take_turns = || {
            let mut last = turn.increment();
            for _ in 0..ROUNDS {
                greenfork::yield_now();
                checkpoint();
                let now = turn.increment();
                if now != last + 2 {
                    out_of_turn.increment();
                }
                last = now;
            }
        };
        rt.run(|| join(take_turns, take_turns));
        // The kernel can still take the core away for a whole slice, in the middle of a turn.
        assert!(out_of_turn.get() <= 6, "{} times", out_of_turn.get());
    });
}
