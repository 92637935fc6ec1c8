//! The caller's share may wait for the rest of its call, even with one worker.

use std::sync::mpsc;

use greenfork::sync::{Barrier, channel};
use greenfork::{blocking, checkpoint, join, par};
use greenfork_tests::*;

use crate::{train_as_short, with_global_workers};

#[test]
fn the_two_sides_talk_over_a_channel() {
    with_global_workers(1, || {
        let (sender, receiver) = channel::bounded(0);
        let send = move || (0..100).for_each(|value| sender.send(value).unwrap());
        assert_eq!(join(|| receiver.iter().sum::<u32>(), send).0, 4950);
    });
}

#[test]
fn items_meet_at_a_barrier() {
    with_global_workers(1, || {
        let call = |parties| {
            let barrier = Barrier::new(parties);
            par::map(0..200, |_| barrier.wait().is_leader())
                .into_iter()
                .filter(|&is| is)
                .count()
        };
        train_as_short(|| _ = call(1));
        assert_eq!(call(200), 1);
    });
}

#[test]
fn the_first_closure_may_poll_for_the_second() {
    with_global_workers(1, || {
        for poll in [greenfork::yield_now, checkpoint] {
            let has_run = Flag::new();
            join(
                || spin_until(|| (poll(), has_run.is_set()).1),
                || has_run.set(),
            );
        }
    });
}

#[test]
fn a_blocking_call_on_the_caller_overlaps_with_its_sibling() {
    with_global_workers(1, || {
        let (sender, receiver) = mpsc::channel();
        let receive = move || blocking(move || receiver.recv());
        assert_eq!(join(receive, move || sender.send(7)).0, Ok(7));
    });
}

#[test]
fn polling_works_again_and_again_within_one_call() {
    with_global_workers(1, || {
        let poll = || {
            let has_run = Flag::new();
            join(
                || spin_until(|| (checkpoint(), has_run.is_set()).1),
                || has_run.set(),
            );
            burn(std::time::Duration::from_millis(20));
        };
        join(|| (0..3).for_each(|_| poll()), || ());
    });
}

#[test]
fn the_second_closure_starts_while_threads_keep_the_workers_busy() {
    with_global_workers(2, || {
        let started = Counter::new();
        for busy_count in 1..=2 {
            let in_thread = started.clone();
            greenfork::spawn(move || {
                in_thread.increment();
                loop {
                    checkpoint();
                }
            });
            spin_until(|| started.get() == busy_count);
            let (barrier, has_run) = (Barrier::new(2), Flag::new());
            join(|| barrier.wait(), || barrier.wait());
            join(
                || spin_until(|| (checkpoint(), has_run.is_set()).1),
                || has_run.set(),
            );
        }
    });
}

#[test]
fn a_join_inside_blocking_at_a_short_site_gets_help() {
    with_global_workers(2, || {
        let call = |parties| {
            let meeting = Counter::new();
            let meet = || blocking(|| join(|| meeting.meet(parties), || meeting.meet(parties)));
            join(|| (), || (parties > 1).then(meet));
        };
        train_as_short(|| call(1));
        call(2);
    });
}
