//! `select!` and `Select`.

use std::time::{Duration, Instant};

use greenfork::Runtime;
use greenfork::sync::channel::{
    RecvError, Select, SelectTimeoutError, TrySelectError, bounded, never, select, select_biased,
    unbounded,
};
use greenfork_tests::{
    DropCounter, on_each_runtime, on_each_scheduler, on_sequential, panic_message_of, watchdog,
};

use crate::{assert_each_once, each_kind, until_waiting};

#[test]
fn arms_have_their_own_types_and_may_replace_receivers_and_break() {
    on_each_runtime(|runtime| {
        let (numbers_in, mut numbers) = bounded(0);
        let (words_in, words) = bounded(0);
        runtime.spawn(move || {
            (1..=3).for_each(|number| numbers_in.send(number).unwrap());
            drop(numbers_in);
            words_in.send(String::from("done"))
        });
        let heard = runtime.run(move || {
            let mut sum = 0;
            loop {
                select! {
                    recv(numbers) -> number => match number {
                        Ok(number) => sum += number,
                        Err(RecvError) => numbers = never(),
                    },
                    recv(&words) -> word => { break (sum, word) }
                    recv(never::<()>()) -> _ => unreachable!()
                }
            }
        });
        assert_eq!(heard, (6, Ok("done".to_owned())));
    });
}

#[test]
fn default_arms_run_only_if_nothing_is_ready_in_time() {
    const TIMEOUT: Duration = Duration::from_millis(3);
    let test = || {
        let (sender, receiver) = unbounded();
        let at_once = || select! { default => None, recv(receiver) -> number => number.ok() };
        let in_time = || select! { recv(receiver) -> n => n.ok(), default(TIMEOUT) => None, };
        let start = Instant::now();
        assert_eq!((at_once(), in_time()), (None, None));
        assert!(start.elapsed() >= TIMEOUT);
        (1..=2).for_each(|number| sender.send(number).unwrap());
        assert_eq!((at_once(), in_time()), (Some(1), Some(2)));
    };
    watchdog(test);
    on_each_runtime(|runtime| runtime.run(test));
}

#[test]
fn the_choice_is_fair_among_ready_receivers_and_the_same_every_run() {
    let choices = || {
        let (first, second, idle) = (bounded::<()>(0).1, bounded::<()>(0).1, never::<()>());
        let choose = |_| {
            select! {
                recv(idle) -> _ => unreachable!(),
                recv(idle) -> _ => unreachable!(),
                recv(first) -> _ => true,
                recv(second) -> _ => false,
            }
        };
        (0..2000).map(choose).collect::<Vec<_>>()
    };
    let (once, again) = watchdog(|| (choices(), choices()));
    assert_eq!(once, again);
    // Two selects that take turns each get a fair share too.
    for offset in 0..2 {
        let firsts = once[offset..]
            .iter()
            .step_by(2)
            .filter(|&&first| first)
            .count();
        assert!((430..570).contains(&firsts), "{firsts} of 1000");
    }
}

#[test]
fn a_biased_select_takes_the_first_ready_receiver() {
    let (idle, closed) = (never::<()>(), bounded::<()>(0).1);
    let mut select = Select::new_biased();
    for receiver in [&idle, &closed, &closed] {
        select.recv(receiver);
    }
    for _ in 0..20 {
        let operation = select.try_select().unwrap();
        assert_eq!(
            (operation.index(), operation.recv(&closed)),
            (1, Err(RecvError))
        );
        let chosen = select_biased! {
            recv(idle) -> _ => 0,
            recv(closed) -> _ => 1,
            recv(closed) -> _ => 2,
            default => 3,
        };
        assert_eq!(chosen, 1);
    }
}

#[test]
fn a_waiting_select_takes_one_message_and_leaves_the_rest() {
    on_sequential(|runtime| {
        runtime.run(|| {
            let ((first_in, first), (second_in, second)) = (bounded(0), bounded(0));
            let own = second.clone();
            let consumer = greenfork::spawn(move || {
                select! { recv(first) -> n => n, recv(first) -> n => n, recv(own) -> n => n }
            });
            until_waiting(runtime, consumer.thread());
            assert_eq!(first_in.try_send(1), Ok(()));
            assert!(first_in.try_send(2).unwrap_err().is_full());
            assert!(second_in.try_send(3).unwrap_err().is_full());
            assert_eq!(consumer.join().unwrap(), Ok(1));
        });
    });
}

#[test]
fn competing_selects_neither_lose_nor_double_a_message() {
    let test = |runtime: &Runtime| {
        let (senders, receivers): (Vec<_>, Vec<_>) = each_kind().into_iter().unzip();
        let consume = move |timeout: Duration| {
            let mut select = Select::new();
            receivers
                .iter()
                .for_each(|receiver| _ = select.recv(receiver));
            let (mut open, mut received) = (receivers.len(), Vec::new());
            while open > 0 {
                let Ok(operation) = select.select_timeout(timeout) else {
                    continue;
                };
                let index = operation.index();
                match operation.recv(&receivers[index]) {
                    Ok(number) => received.push(number),
                    Err(RecvError) => {
                        select.remove(index);
                        open -= 1;
                    }
                }
            }
            received
        };
        let green = [Duration::MAX, Duration::MAX, Duration::from_micros(5)].map(|timeout| {
            let consume = consume.clone();
            runtime.spawn(move || consume(timeout))
        });
        for (first, sender) in senders.into_iter().enumerate() {
            runtime.spawn(move || (first..2000).step_by(4).try_for_each(|n| sender.send(n)));
        }
        let mut received = consume(Duration::MAX);
        received.extend(
            green
                .into_iter()
                .flat_map(|consumer| consumer.join().unwrap()),
        );
        assert_each_once(received, 2000);
    };
    on_each_runtime(test);
    // SAFETY: the threads hold only channels and numbers.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn a_cancelled_select_leaves_every_channel() {
    on_each_runtime(|runtime| {
        let ((first_in, first), (second_in, second)) = (bounded(0), bounded(0));
        let own = (first.clone(), second.clone());
        let consumer =
            runtime.spawn(move || select! { recv(own.0) -> _ => {} recv(own.1) -> _ => {} });
        until_waiting(runtime, consumer.thread());
        consumer.cancel();
        assert!(consumer.join().unwrap_err().is_cancelled());
        assert!(first_in.try_send(1).unwrap_err().is_full());
        assert!(second_in.try_send('a').unwrap_err().is_full());
    });
}

#[test]
fn an_empty_select_is_never_ready_and_refuses_to_wait_for_ever() {
    watchdog(|| {
        let mut select = Select::new();
        assert_eq!(select.try_select().unwrap_err(), TrySelectError);
        assert_eq!(
            select.select_deadline(Instant::now()).unwrap_err(),
            SelectTimeoutError
        );
        assert!(panic_message_of(|| select.select()).contains("no receiver"));
        assert!(panic_message_of(|| select.remove(3)).contains("index 3"));
    });
}

#[test]
fn a_misused_operation_panics_and_drops_its_message_once() {
    let drops = DropCounter::new();
    let (sender, receiver) = unbounded();
    (0..2).for_each(|_| sender.send(drops.value()).unwrap());
    let mut select = Select::new();
    select.recv(&receiver);

    let operation = select.clone().try_select().unwrap();
    assert!(panic_message_of(|| operation.recv(&never::<u8>())).contains("not the receiver"));
    assert!(panic_message_of(|| drop(select.try_select())).contains("without a call to `recv`"));
    drops.assert_all_dropped();
}

#[test]
fn a_list_stops_borrowing_its_receivers_after_its_last_use() {
    let mut receivers = vec![never::<()>(), bounded(0).1];
    let mut select = Select::new();
    receivers
        .iter()
        .for_each(|receiver| _ = select.recv(receiver));
    let operation = select.try_select().unwrap();
    let index = operation.index();
    assert_eq!(operation.recv(&receivers[index]), Err(RecvError));
    receivers.remove(index);
    assert_eq!(index, 1);
}
