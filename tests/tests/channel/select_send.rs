//! Sending in a select.

use std::time::Duration;

use greenfork::sync::channel::{Select, SendError, bounded, select, select_biased, work_queue};
use greenfork::{exclusive, join, scope};
use greenfork_tests::{
    DropCounter, fail, on_each_runtime, on_sequential, panic_message_of, watchdog,
};

use crate::{assert_each_once, each_kind, until_waiting};

#[test]
fn only_the_chosen_arm_makes_its_message() {
    let ((full, _kept), (mut open, receiver)) = (bounded(0), bounded(1));
    let message = String::from("once");
    select! {
        send(full, message) -> _ => unreachable!(),
        send(open, message) -> result => {
            result.unwrap();
            open = open.clone();
        }
    }
    let message = String::from("kept");
    let kept = select! {
        send(open, message) -> _ => unreachable!(),
        default(Duration::from_millis(1)) => message,
    };
    assert_eq!(
        (receiver.recv().unwrap(), kept),
        ("once".into(), "kept".into())
    );
}

#[test]
fn a_disconnected_channel_gives_the_message_back() {
    on_each_runtime(|runtime| {
        for (sender, receiver) in [bounded(0), bounded(1), work_queue(0)] {
            _ = sender.try_send(0);
            let thread = runtime.spawn(move || {
                [1, 2].map(|message| select! { send(sender, message) -> result => result })
            });
            until_waiting(runtime, thread.thread());
            drop(receiver);
            assert_eq!(
                thread.join().unwrap(),
                [Err(SendError(1)), Err(SendError(2))]
            );
        }
    });
}

#[test]
fn a_select_waits_in_line_with_other_senders() {
    on_each_runtime(|runtime| {
        let (sender, receiver) = bounded(0);
        for message in 0..6 {
            let sender = sender.clone();
            let thread = runtime.spawn(move || match message % 2 {
                0 => sender.send(message),
                _ => select! { send(sender, message) -> result => result },
            });
            until_waiting(runtime, thread.thread());
        }
        assert!(receiver.try_iter().eq(0..6));
    });
}

#[test]
fn a_select_does_not_meet_itself() {
    on_each_runtime(|runtime| {
        for (sender, receiver) in [bounded(0), work_queue(0)] {
            let trade = |own: u32| {
                select! {
                    recv(receiver) -> message => message.ok(),
                    send(sender, own) -> _ => None,
                    default(Duration::from_millis(if own == 0 { 2 } else { 1 << 30 })) => Some(0),
                }
            };
            assert_eq!(runtime.run(|| trade(0)), Some(0));
            let traded = runtime.run(|| join(|| trade(1), || trade(2)));
            std::assert_matches!(traded, (None, Some(1)) | (Some(2), None));
        }
    });
}

#[test]
fn a_message_that_is_never_made_leaves_the_channel_as_it_was() {
    on_each_runtime(|runtime| {
        for (sender, receiver) in each_kind::<u32>() {
            let thread = runtime.spawn(move || receiver.iter().collect::<Vec<_>>());
            until_waiting(runtime, thread.thread());
            runtime.run(move || {
                let make = || -> u32 { fail("no message") };
                for _ in 0..10 {
                    panic_message_of(|| select! { send(sender, make()) -> _ => () });
                }
                sender.send(1).unwrap();
            });
            assert_eq!(thread.join().unwrap(), [1]);
        }
    });
}

#[test]
fn a_chosen_sender_keeps_its_place_until_it_sends() {
    on_each_runtime(|runtime| {
        let ((sender, receiver), (_open, other)) = (bounded(1), bounded::<u8>(1));
        let mut select = Select::new();
        select.recv(&other);
        let index = select.send(&sender);
        let operation = select.select();
        assert_eq!(operation.index(), index);
        assert!(sender.try_send(0).unwrap_err().is_full());
        let rival = sender.clone();
        let thread = runtime.spawn(move || rival.send(2));
        until_waiting(runtime, thread.thread());
        operation.send(&sender, 1).unwrap();
        assert!(receiver.iter().take(2).eq([1, 2]));

        let message = panic_message_of(|| drop(select.select()));
        assert!(message.contains("`send`"), "{message}");
        let message = panic_message_of(|| select.select().recv(&receiver));
        assert!(message.contains("not the receiver"), "{message}");
        sender.try_send(3).unwrap();
    });
}

#[test]
fn a_cancelled_select_sends_nothing() {
    on_each_runtime(|runtime| {
        let ((sender, receiver), values) = (bounded(0), DropCounter::new());
        let value = values.value();
        let thread = runtime.spawn(move || select! { send(sender, value) -> _ => () });
        until_waiting(runtime, thread.thread());
        thread.cancel();
        assert!(thread.join().unwrap_err().is_cancelled());
        assert!(receiver.recv().is_err());
        values.assert_all_dropped();
    });
}

/// Selects at both ends of two channels pass `3 * each` messages.
fn trade(capacities: [usize; 2], each: usize) {
    let ((a_in, a), (b_in, b)) = (bounded(capacities[0]), work_queue(capacities[1]));
    scope(|scope| {
        for first in [0, each, 2 * each] {
            let (a_in, b_in) = (&a_in, &b_in);
            scope.spawn(move || {
                for message in first..first + each {
                    select! {
                        send(a_in, message) -> result => result.unwrap(),
                        send(b_in, message) -> result => result.unwrap(),
                    }
                }
            });
        }
        let receive = |_| {
            select_biased! {
                recv(b) -> message => message.unwrap(),
                recv(a) -> message => message.unwrap(),
            }
        };
        let receivers =
            [(); 3].map(|()| scope.spawn(move || Vec::from_iter((0..each).map(receive))));
        let all = receivers
            .into_iter()
            .flat_map(|thread| thread.join().unwrap());
        assert_each_once(all.collect(), 3 * each);
    });
}

#[test]
fn selects_at_both_ends_pass_each_message_once() {
    for capacities in [[0, 0], [0, 1], [1, 0], [2, 3]] {
        on_each_runtime(|runtime| runtime.run(|| trade(capacities, 500)));
        watchdog(|| (0..50).for_each(|seed| greenfork::sim::run(seed, || trade(capacities, 3))));
    }
}

#[test]
fn a_receiver_gives_up_on_a_select_that_cannot_run_and_gets_its_message_later() {
    on_sequential(|runtime| {
        let (sender, receiver) = bounded(0);
        let producer = runtime.spawn(move || select! { send(sender, 7) -> result => result });
        until_waiting(runtime, producer.thread());
        runtime.run(|| {
            let attempts = || (receiver.try_recv(), receiver.recv_timeout(Duration::ZERO));
            let (tried, timed) = exclusive(attempts);
            assert!(tried.is_err() && timed.is_err());
            assert_eq!(receiver.recv(), Ok(7));
        });
        assert_eq!(producer.join().unwrap(), Ok(()));
    });
}

#[test]
fn a_new_sender_does_not_overtake_one_who_waits_for_a_select_s_place() {
    on_sequential(|runtime| {
        let (sender, receiver) = bounded(1);
        let mut select = Select::new();
        select.send(&sender);
        let operation = select.select();
        let own = sender.clone();
        let first = runtime.spawn(move || own.send("waited"));
        until_waiting(runtime, first.thread());
        let consumer = runtime.spawn(move || [receiver.recv(), receiver.recv()]);
        until_waiting(runtime, consumer.thread());

        assert!(sender.try_send("new").unwrap_err().is_full());
        operation.send(&sender, "selected").unwrap();
        assert_eq!(consumer.join().unwrap(), [Ok("selected"), Ok("waited")]);
        first.join().unwrap().unwrap();
    });
}
