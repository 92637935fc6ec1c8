//! Loom models of channels. Loom has no clock, so a deadline falls wherever the schedule puts it.

use std::time::Duration;

use loom::thread::spawn;

use super::{RecvError, bounded, select_biased, work_queue};
use crate::primitive::model::{check, check_endings};

const A_WHILE: Duration = Duration::from_secs(1);

#[test]
fn two_sides_that_may_time_out_agree_on_who_has_the_message() {
    check_endings(3, &[(Some(7), None), (None, Some(7))], || {
        let (sender, receiver) = bounded(0);
        let producer = spawn(move || sender.send_timeout(7, A_WHILE));
        let received = receiver.recv_timeout(A_WHILE).ok();
        let kept = producer.join().unwrap().err();
        (received, kept.map(|error| error.into_inner()))
    });
}

#[test]
fn a_select_takes_one_of_two_racing_messages_and_leaves_the_other() {
    check_endings(2, &[(1, 2), (2, 1)], || {
        let [(first_in, first), (second_in, second)] = [bounded(0), bounded(1)];
        let producers = [(first_in.clone(), 1), (second_in.clone(), 2)]
            .map(|(sender, message)| spawn(move || sender.send(message).unwrap()));
        let (taken, left) = select_biased! {
            recv(first) -> message => (message, second.recv()),
            recv(second) -> message => (message, first.recv()),
        };
        producers
            .into_iter()
            .for_each(|producer| producer.join().unwrap());
        (taken.unwrap(), left.unwrap())
    });
}

#[test]
fn a_select_ends_by_a_message_a_disconnection_or_its_deadline() {
    let endings = &[
        (Some(Ok(7)), false),
        (Some(Err(RecvError)), true),
        (None, true),
    ];
    check_endings(2, endings, || {
        let [(first_in, first), (second_in, second)] = [bounded(0), bounded(0)];
        let sender = first_in.clone();
        let others = spawn(move || {
            let refused = sender.try_send(7).is_err();
            drop(second_in);
            refused
        });
        let outcome = select_biased! {
            recv(first) -> message => Some(message),
            recv(second) -> message => Some(message),
            default(A_WHILE) => None,
        };
        (outcome, others.join().unwrap())
    });
}

#[test]
fn a_stream_crosses_both_halves_in_order_and_no_sender_is_left_waiting() {
    check(2, || {
        let (sender, receiver) = bounded(2);
        let producer = spawn(move || (0..5).for_each(|message| sender.send(message).unwrap()));
        assert!(receiver.iter().eq(0..5));
        producer.join().unwrap();
    });
}

#[test]
fn every_message_of_a_work_queue_is_announced() {
    for capacity in [0, 2] {
        check(2, move || {
            let (sender, receiver) = work_queue(capacity);
            let consumers = [(); 2]
                .map(|()| receiver.clone())
                .map(|receiver| spawn(move || receiver.recv().unwrap()));
            [1, 2]
                .into_iter()
                .for_each(|message| sender.send(message).unwrap());
            let total: u32 = consumers.into_iter().map(|one| one.join().unwrap()).sum();
            assert_eq!(total, 3);
        });
    }
}

#[test]
fn a_select_that_may_time_out_sends_only_what_is_received() {
    check_endings(4, &[(true, Some(7)), (false, None)], || {
        let (sender, receiver) = bounded(0);
        let producer = spawn(move || {
            select_biased! {
                send(sender, 7) -> result => result.is_ok(),
                default(A_WHILE) => false,
            }
        });
        let received = receiver.recv_timeout(A_WHILE).ok();
        (producer.join().unwrap(), received)
    });
}

#[test]
fn a_message_that_is_deposited_for_a_notified_receiver_is_received() {
    check_endings(2, &[(true, 3), (false, 1)], || {
        let (sender, receiver) = work_queue(0);
        let other_receiver = receiver.clone();
        let consumer = spawn(move || other_receiver.recv().unwrap_or(0));
        let producer = spawn(move || {
            sender.send(1).unwrap();
            sender.try_send(2).is_ok()
        });
        let total = receiver.try_recv().unwrap_or(0) + consumer.join().unwrap();
        (producer.join().unwrap(), total)
    });
}
