//! Order, capacity and disconnection.

use greenfork::sync::channel::{
    RecvError, SendError, Sender, TryRecvError, TrySendError, bounded, unbounded,
};
use greenfork::{Runtime, join, scope};
use greenfork_tests::{DropCounter, on_each_runtime, on_each_scheduler, on_sequential, watchdog};

use crate::{assert_each_once, each_kind, until_waiting};

#[test]
fn producer_and_consumer_as_the_branches_of_a_join_finish_in_order() {
    on_each_runtime(|runtime| {
        for consumer_first in [false, true] {
            for (sender, receiver) in each_kind() {
                let produce = move || (0..500).for_each(|number| sender.send(number).unwrap());
                let consume = move || receiver.into_iter().eq(0..500);
                assert!(runtime.run(|| if consumer_first {
                    join(consume, produce).0
                } else {
                    join(produce, consume).1
                }));
            }
        }
    });
}

#[test]
fn each_message_of_many_senders_reaches_one_of_many_receivers() {
    let test = |runtime: &Runtime| {
        for (sender, receiver) in each_kind() {
            let consumers = [(); 4].map(|()| {
                let receiver = receiver.clone();
                runtime.spawn(move || receiver.iter().collect::<Vec<_>>())
            });
            for first in 0..4 {
                let sender = sender.clone();
                runtime.spawn(move || (first..1000).step_by(4).try_for_each(|n| sender.send(n)));
            }
            drop(sender);
            let received = consumers.map(|consumer| consumer.join().unwrap());
            assert_each_once(received.concat(), 1000);
        }
    };
    on_each_runtime(test);
    // SAFETY: the threads hold only channels and numbers.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn messages_pass_between_os_threads_and_runtimes() {
    on_each_runtime(|runtime| {
        let other = Runtime::sequential().unwrap();
        let (source, first) = bounded(0);
        let (to_second, second) = bounded(1);
        let (to_sink, sink) = bounded(0);
        runtime.spawn(move || first.iter().try_for_each(|n| to_second.send(n)));
        other.spawn(move || second.iter().try_for_each(|n| to_sink.send(n)));
        let producer = std::thread::spawn(move || (0..200).try_for_each(|n| source.send(n)));
        assert!(sink.iter().eq(0..200));
        assert_eq!(producer.join().unwrap(), Ok(()));
    });
}

#[test]
fn waiting_senders_are_served_in_order_and_not_overtaken() {
    on_each_runtime(|runtime| {
        let (sender, receiver) = bounded(1);
        sender.send(0).unwrap();
        for number in 1..5 {
            let sender = sender.clone();
            until_waiting(runtime, runtime.spawn(move || sender.send(number)).thread());
        }
        assert_eq!(receiver.recv(), Ok(0));
        assert_eq!(sender.try_send(9), Err(TrySendError::Full(9)));
        assert!(receiver.try_iter().eq(1..5));
    });
}

#[test]
fn a_rendezvous_needs_the_other_side_to_be_waiting() {
    on_each_runtime(|runtime| {
        let (sender, receiver) = bounded(0);
        assert_eq!(sender.try_send(1), Err(TrySendError::Full(1)));
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));

        let waiting = receiver.clone();
        let consumer = runtime.spawn(move || waiting.recv());
        until_waiting(runtime, consumer.thread());
        assert_eq!(sender.try_send(2), Ok(()));
        assert_eq!(consumer.join().unwrap(), Ok(2));

        until_waiting(runtime, runtime.spawn(move || sender.send(3)).thread());
        assert!(receiver.is_empty() && receiver.is_full());
        assert_eq!(receiver.try_recv(), Ok(3));
    });
}

#[test]
fn both_ends_report_length_capacity_and_identity() {
    let (sender, receiver) = bounded(2);
    let (other_sender, other_receiver) = unbounded();
    assert_eq!(
        (sender.capacity(), other_receiver.capacity()),
        (Some(2), None)
    );
    assert!(sender.is_empty() && !sender.is_full());
    for _ in 0..2 {
        sender.try_send(()).unwrap();
        other_sender.try_send(()).unwrap();
    }
    assert_eq!((sender.len(), receiver.len()), (2, 2));
    assert!(receiver.is_full() && !receiver.is_empty() && !other_sender.is_full());
    assert!(sender.same_channel(&sender.clone()) && !sender.same_channel(&other_sender));
    assert!(receiver.same_channel(&receiver.clone()) && !receiver.same_channel(&other_receiver));
}

#[test]
fn a_huge_capacity_takes_memory_only_as_messages_arrive() {
    let (sender, receiver) = bounded(usize::MAX);
    for _burst in 0..2 {
        (0..100_000_u64).for_each(|number| sender.try_send(number).unwrap());
        assert!(receiver.try_iter().eq(0..100_000));
    }
}

#[test]
fn messages_may_borrow() {
    on_sequential(|runtime| {
        let text = String::from("green fork");
        let (sender, receiver) = bounded(0);
        runtime.run(|| {
            scope(|scope| {
                scope.spawn(|| text.split(' ').try_for_each(|word| sender.send(word)));
                assert!(receiver.iter().take(2).eq(["green", "fork"]));
            });
        });
    });
}

#[test]
fn receivers_get_what_is_left_after_the_last_sender_has_gone() {
    let (sender, receiver) = unbounded();
    sender.clone().send(1).unwrap();
    assert_eq!(receiver.try_recv(), Ok(1));
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    sender.send(2).unwrap();
    drop(sender);
    assert_eq!(receiver.try_recv(), Ok(2));
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    assert_eq!(watchdog(|| receiver.recv()), Err(RecvError));
}

#[test]
fn the_last_receiver_drops_the_queue_once_and_refuses_waiting_senders() {
    on_each_runtime(|runtime| {
        let drops = DropCounter::new();
        let (sender, receiver) = bounded(3);
        (0..3).for_each(|_| sender.send(drops.value()).unwrap());
        let (waiting, message) = (sender.clone(), drops.value());
        let producer = runtime.spawn(move || waiting.send(message));
        until_waiting(runtime, producer.thread());

        drop(receiver.clone());
        assert_eq!(drops.dropped(), 0);
        drop(receiver);
        let SendError(refused) = producer.join().unwrap().unwrap_err();
        assert_eq!(drops.dropped(), 3);
        assert!(sender.try_send(refused).unwrap_err().is_disconnected());
        drop(sender);
        drops.assert_all_dropped();
    });
}

#[test]
fn the_destructor_of_an_unread_message_may_use_its_channel() {
    struct Boomerang(
        Sender<Option<Boomerang>>,
        #[expect(dead_code)] greenfork_tests::Counted,
    );

    impl Drop for Boomerang {
        fn drop(&mut self) {
            greenfork::yield_now();
            assert!(self.0.send(None).is_err());
        }
    }
    on_each_runtime(|runtime| {
        let drops = DropCounter::new();
        let (sender, receiver) = unbounded();
        sender
            .send(Some(Boomerang(sender.clone(), drops.value())))
            .unwrap();
        runtime.run(|| drop(receiver));
        drops.assert_all_dropped();
    });
}
