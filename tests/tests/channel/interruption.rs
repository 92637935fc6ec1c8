//! Timeouts and cancellation.

use std::time::{Duration, Instant};

use greenfork::sync::channel::{
    RecvTimeoutError, SendTimeoutError, TryRecvError, bounded, select, unbounded,
};
use greenfork::{Runtime, spawn, thread};
use greenfork_tests::{DropCounter, Log, on_each_runtime, on_sequential, watchdog};

use crate::{assert_each_once, each_kind, until_waiting};

#[test]
fn timeouts_are_never_early_and_give_the_message_back() {
    const TIMEOUT: Duration = Duration::from_millis(3);
    let test = || {
        let (sender, receiver) = bounded(0);
        let start = Instant::now();
        assert_eq!(
            sender.send_timeout(1, TIMEOUT),
            Err(SendTimeoutError::Timeout(1))
        );
        assert_eq!(
            receiver.recv_timeout(TIMEOUT),
            Err(RecvTimeoutError::Timeout)
        );
        assert!(start.elapsed() >= 2 * TIMEOUT);
        assert!(
            sender
                .send_deadline(2, start + 3 * TIMEOUT)
                .unwrap_err()
                .is_timeout()
        );
        assert!(
            receiver
                .recv_deadline(start + 4 * TIMEOUT)
                .unwrap_err()
                .is_timeout()
        );
        assert!(start.elapsed() >= 4 * TIMEOUT);
    };
    watchdog(test);
    on_each_runtime(|runtime| runtime.run(test));
}

#[test]
fn a_ready_channel_beats_any_time_limit() {
    on_sequential(|runtime| {
        runtime.run(|| {
            let (sender, receiver) = bounded(1);
            assert_eq!(sender.send_timeout(1, Duration::ZERO), Ok(()));
            assert_eq!(receiver.recv_deadline(Instant::now()), Ok(1));
            spawn(move || sender.send_timeout(2, Duration::MAX));
            assert_eq!(receiver.recv_timeout(Duration::MAX), Ok(2));
            assert!(
                receiver
                    .recv_timeout(Duration::MAX)
                    .unwrap_err()
                    .is_disconnected()
            );
        });
    });
}

#[test]
fn racing_timeouts_neither_lose_nor_double_a_message() {
    let brief = |round: usize| Duration::from_micros(round as u64 % 20);
    on_each_runtime(|runtime| {
        for (sender, receiver) in each_kind() {
            let consume = move || {
                let mut received = Vec::new();
                loop {
                    match receiver.recv_timeout(brief(received.len() + 1)) {
                        Ok(number) => received.push(number),
                        Err(RecvTimeoutError::Timeout) => {}
                        Err(RecvTimeoutError::Disconnected) => return received,
                    }
                }
            };
            let (green, plain) = (runtime.spawn(consume.clone()), std::thread::spawn(consume));
            for first in 0..2 {
                let sender = sender.clone();
                runtime.spawn(move || {
                    for number in (first..400).step_by(2) {
                        while sender.send_timeout(number, brief(number)).is_err() {}
                    }
                });
            }
            drop(sender);
            assert_each_once([green.join().unwrap(), plain.join().unwrap()].concat(), 400);
        }
    });
}

#[test]
fn a_cancelled_sender_drops_its_message_and_sends_nothing() {
    on_each_runtime(|runtime| {
        let drops = DropCounter::new();
        let (sender, receiver) = bounded(0);
        let message = drops.value();
        let producer = runtime.spawn(move || sender.send(message));
        until_waiting(runtime, producer.thread());
        producer.cancel();
        assert!(producer.join().unwrap_err().is_cancelled());
        assert_eq!(drops.dropped(), 1);
        assert!(receiver.try_recv().unwrap_err().is_disconnected());
    });
}

#[test]
fn only_calls_that_may_wait_unwind_on_entry() {
    on_each_runtime(|runtime| {
        let (sender, receiver) = unbounded();
        let own = receiver.clone();
        let cancelled = runtime.spawn(move || {
            thread::current().cancel();
            (1..=3).for_each(|number| sender.try_send(number).unwrap());
            assert_eq!(own.try_recv(), Ok(1));
            assert_eq!(
                select! { recv(own) -> number => number.ok(), default => None },
                Some(2)
            );
            own.recv()
        });
        assert!(cancelled.join().unwrap_err().is_cancelled());
        assert!(receiver.iter().eq([3]));
    });
}

#[test]
fn a_receiver_that_was_handed_a_message_returns_it_though_cancelled() {
    on_sequential(|runtime| {
        runtime.run(|| {
            let (sender, receiver) = bounded(0);
            let consumer = spawn(move || receiver.recv());
            until_waiting(runtime, consumer.thread());
            sender.send(7).unwrap();
            consumer.cancel();
            assert_eq!(consumer.join().unwrap(), Ok(7));
        });
    });
}

#[test]
fn a_message_passes_over_a_receiver_that_was_cancelled_first() {
    on_sequential(|runtime| {
        runtime.run(|| {
            let (sender, receiver) = bounded(1);
            let own = receiver.clone();
            let consumer = spawn(move || own.recv());
            until_waiting(runtime, consumer.thread());
            consumer.cancel();
            sender.send(7).unwrap();
            assert!(consumer.join().unwrap_err().is_cancelled());
            assert_eq!(receiver.try_recv(), Ok(7));
            assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
        });
    });
}

#[test]
fn racing_cancellations_neither_lose_nor_double_a_message() {
    on_each_runtime(|runtime| {
        for (sender, receiver) in each_kind() {
            let log = Log::new();
            runtime.spawn(move || (0..600).try_for_each(|number| sender.send(number)));
            for round in 0.. {
                let (receiver, log) = (receiver.clone(), log.clone());
                let (started, start) = bounded(1);
                let consumer = runtime.spawn(move || {
                    started.send(()).unwrap();
                    let next = || match round % 2 {
                        0 => receiver.recv(),
                        _ => select! { recv(receiver) -> number => number },
                    };
                    while let Ok(number) = next() {
                        log.push(number);
                    }
                });
                let outcome = runtime.run(|| {
                    start.recv().unwrap();
                    greenfork::yield_now();
                    consumer.cancel();
                    consumer.join()
                });
                match outcome {
                    Ok(()) => break,
                    Err(error) => assert!(error.is_cancelled()),
                }
            }
            assert_eq!(log.entries(), Vec::from_iter(0..600));
        }
    });
}

#[test]
fn shutdown_reports_and_unwinds_a_receiver_that_nobody_sends_to() {
    watchdog(|| {
        let runtime = Runtime::sequential().unwrap();
        let (sender, receiver) = bounded::<()>(0);
        runtime.spawn(move || receiver.recv());
        let stalled = runtime.shutdown().unwrap_err().to_string();
        assert!(stalled.contains("a message on a channel"), "{stalled}");
        assert!(sender.send(()).is_err());
    });
}
