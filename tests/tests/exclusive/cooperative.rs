//! A runtime with no time slices.

use std::time::{Duration, Instant};

use greenfork::{Builder, Priority, Runtime, checkpoint, join, scope, sync, thread, yield_now};
use greenfork_tests::*;

use crate::{SLICE, spawn_neighbour};

/// Makes runtime calls that neither wait nor yield, for longer than a few default slices.
fn compute() {
    let (start, lock) = (Instant::now(), sync::Mutex::new(()));
    while start.elapsed() < Duration::from_millis(30) {
        join(checkpoint, || drop((thread::current(), lock.lock())));
    }
}

#[test]
fn a_thread_switches_only_when_it_waits_or_yields() {
    for policy in POLICIES {
        let builder = Builder::new().workers(1).policy(policy).time_slice(SLICE);
        on_runtime("cooperative", builder.cooperative().build(), |rt| {
            rt.run(|| {
                let turns = Counter::new();
                let [first, second] = [turns.clone(), turns.clone()];
                let neighbour = spawn_neighbour(move || (thread::park(), first.increment()));
                neighbour.thread().unpark();
                let urgent = thread::Builder::new().priority(Priority::High);
                urgent.spawn(move || second.increment()).unwrap();
                compute();
                assert_eq!(turns.get(), 0);
                yield_until(|| turns.get() == 2);
            });
        });
    }
}

#[test]
fn the_cancellation_of_its_joiner_does_not_switch_a_thread_out() {
    let runtime = Builder::new().workers(1).cooperative().build();
    on_runtime("cooperative", runtime, |rt| {
        let log = Log::new();
        let logged = log.clone();
        let parent = rt.spawn(move || {
            let parent = thread::current();
            let child = || {
                let neighbour = logged.clone();
                greenfork::spawn(move || neighbour.push("neighbour"));
                parent.cancel();
                greenfork::uncancellable(compute);
                logged.push("child");
                loop {
                    yield_now();
                }
            };
            scope(|s| drop(s.spawn(child)));
        });
        assert!(parent.join().unwrap_err().is_cancelled());
        spin_until(|| log.entries().len() == 2);
        assert_eq!(log.entries(), ["child", "neighbour"]);
    });
}

#[test]
fn joins_still_use_every_worker() {
    let runtime = Runtime::builder().workers(2).cooperative().build();
    on_runtime("cooperative", runtime, |rt| {
        let meeting = Counter::new();
        rt.run(|| join(|| meeting.meet(2), || meeting.meet(2)));
        assert_eq!(meeting.get(), 2);
    });
}

#[test]
fn a_later_time_slice_turns_slices_back_on() {
    let runtime = Builder::new().workers(1).cooperative().time_slice(SLICE);
    on_runtime("sliced", runtime.build(), |rt| {
        let ran = Flag::new();
        rt.run(|| {
            join(
                || spin_until(|| (checkpoint(), ran.is_set()).1),
                || ran.set(),
            )
        });
    });
}
