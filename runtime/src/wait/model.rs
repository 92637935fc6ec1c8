//! Loom models of the wait queue. Loom's threads wait as plain OS threads do.
//!
//! Loom has no clock, so a deadline falls wherever the schedule puts it. An OS thread cannot be
//! cancelled, so these waits listen for that alert by name.

use std::sync::Arc;

use loom::thread::JoinHandle;

use super::{Call, Moment, Wait, schedule};
use crate::primitive::SpinLock;
use crate::primitive::model::{self, Plain};
use crate::scheduler::alert;
use crate::task::{Alerts, ExternalWaiter, Reason, RunList, WaitList, Waiter, Wakeup};

type Message = Option<u32>;
type Queue = SpinLock<WaitList<Message>>;

fn receive() -> Wait {
    Wait::new(Reason::Receive).listening(Alerts::CANCEL)
}

/// Hands `message` to a waiter, or returns it.
fn send(queue: &Queue, message: u32) -> Message {
    let (mut message, mut woken) = (Some(message), RunList::new());
    let delivered = queue.lock().exchange(&mut message, &mut woken);
    schedule(woken);
    assert_eq!(delivered, message.is_none());
    message
}

fn spawn_canceller(call: &Call) -> JoinHandle<()> {
    let thread = call.task();
    loom::thread::spawn(move || alert(&thread, Alerts::CANCEL))
}

/// Checks that nothing of the last wait is left to end the next one.
fn assert_at_rest(call: &Call) {
    let thread = call.thread();
    assert_eq!(thread.parker.wakeup(), None);
    assert!(!thread.parker.is_parked());
    assert!(matches!(thread.external(), Some(ExternalWaiter::Kernel(posts)) if !posts.try_wait()));
}

/// Races a sender and a canceller to end `wait`. Returns what did, and who has the message: the
/// waiter or the sender.
fn race_to_end(wait: Wait) -> (Wakeup, Message, Message) {
    let call = Call::enter_no_switch();
    let queue = Arc::new(Queue::default());
    let canceller = spawn_canceller(&call);
    let locked = queue.lock();
    let sender = model::spawn(&queue, |queue| send(queue, 7));
    let (wakeup, received) = call.wait_in(locked, |list| list, None, wait);
    assert!(queue.lock().is_empty());
    let kept = sender.join().unwrap();
    canceller.join().unwrap();
    assert!(call.thread().parker.has(Alerts::CANCEL));
    assert_at_rest(&call);
    (wakeup, received, kept)
}

#[test]
fn a_wake_or_a_cancel_ends_a_wait() {
    let endings = &[
        (Wakeup::Chosen(0), Some(7), None),
        (Wakeup::Alerted, None, Some(7)),
    ];
    model::check_endings(2, endings, || race_to_end(receive()));
}

#[test]
fn a_wake_a_timeout_or_a_cancel_ends_a_wait() {
    let endings = &[
        (Wakeup::Chosen(0), Some(7), None),
        (Wakeup::TimedOut, None, Some(7)),
        (Wakeup::Alerted, None, Some(7)),
    ];
    model::check_endings(2, endings, || race_to_end(receive().until(Moment::PAST)));
}

#[test]
fn a_chosen_waiter_sees_what_its_waker_wrote() {
    loom::model(|| {
        let world = Arc::new((Queue::default(), Plain::default()));
        let locked = world.0.lock();
        let sender = model::spawn(&world, |(queue, value)| {
            value.increment();
            send(queue, 7)
        });
        let ended = Call::enter_no_switch().wait_in(locked, |list| list, None, receive());
        assert_eq!((ended, world.1.get()), ((Wakeup::Chosen(0), Some(7)), 1));
        sender.join().unwrap();
    });
}

#[test]
fn a_cancel_ends_a_wait_whenever_it_comes() {
    loom::model(|| {
        let call = Call::enter_no_switch();
        let canceller = spawn_canceller(&call);
        assert_eq!(call.park(receive()), Wakeup::Alerted);
        canceller.join().unwrap();
        assert_at_rest(&call);
    });
}

#[test]
fn a_message_passes_over_a_waiter_that_has_timed_out() {
    let endings = &[(Some(1), Some(2), None), (None, Some(1), Some(2))];
    model::check_endings(3, endings, || {
        let call = Call::enter_no_switch();
        let queue = Arc::new(Queue::default());
        let locked = queue.lock();
        // Each thread starts the next while it holds the lock, which fixes the order of the queue.
        let shared = queue.clone();
        let patient = model::spawn(&queue, move |queue| {
            let locked = queue.lock();
            let sender = model::spawn(&shared, |queue| {
                assert_eq!(send(queue, 1), None);
                send(queue, 2)
            });
            let (_, received) =
                Call::enter_no_switch().wait_in(locked, |list| list, None, receive());
            (received, sender.join().unwrap())
        });
        let (_, first) = call.wait_in(locked, |list| list, None, receive().until(Moment::PAST));
        let (second, kept) = patient.join().unwrap();
        (first, second, kept)
    });
}

#[test]
fn a_waiter_in_two_lists_is_chosen_by_one() {
    let endings = &[
        (Wakeup::Chosen(0), [Some(0), None], [None, Some(1)]),
        (Wakeup::Chosen(1), [None, Some(1)], [Some(0), None]),
    ];
    model::check_endings(3, endings, || {
        let call = Call::enter_no_switch();
        let queues = [0, 1].map(|_| Arc::new(Queue::default()));
        let waiters = [0, 1].map(|index| Waiter::new(call.thread(), index, None));
        // SAFETY: the waiters stay in place until each has been chosen or removed, and only then is
        // the parker reset.
        let (wakeup, senders) = unsafe {
            let senders = [0, 1].map(|index| {
                queues[index].lock().insert(&waiters[index], false);
                model::spawn(&queues[index], move |queue| send(queue, index as u32))
            });
            let wakeup = call.block(receive());
            for index in (0..2).filter(|&index| wakeup != Wakeup::Chosen(index as u32)) {
                queues[index].lock().remove(&waiters[index]);
            }
            call.thread().parker.reset();
            (wakeup, senders)
        };
        let received = waiters.map(Waiter::into_payload);
        let kept = senders.map(|sender| sender.join().unwrap());
        assert_at_rest(&call);
        (wakeup, received, kept)
    });
}
