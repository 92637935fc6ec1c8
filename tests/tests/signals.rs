//! Signals between threads.

use std::time::Duration;

use greenfork::signal::{Signal, set_handler, wait};
use greenfork::sync::channel::bounded;
use greenfork::{Runtime, checkpoint, sleep, spawn, thread, yield_now};
use greenfork_tests::{
    Counter, DropCounter, Flag, Log, OnDrop, fail, on_each_runtime, on_each_scheduler, on_workers,
    panic_message_of, spin_until, watchdog,
};

const FIRST: Signal = Signal::new(1).unwrap();
const SECOND: Signal = Signal::new(2).unwrap();
const LAST: Signal = Signal::new(32).unwrap();

fn raise(signal: Signal) {
    thread::current().signal(signal);
}

fn count(signal: Signal, runs: &Counter) {
    let runs = runs.clone();
    set_handler(signal, move |_| _ = runs.increment());
}

#[test]
fn numbers_go_from_1_to_32() {
    assert_eq!([0, 33, u32::MAX].map(Signal::new), [None; 3]);
    assert!((1..=32).all(|number| Signal::new(number).unwrap().number() == number));
}

#[test]
fn waiting_for_no_signal_is_an_error() {
    assert!(watchdog(|| panic_message_of(|| wait(&[]))).contains("at least one signal"));
}

#[test]
fn a_handler_runs_on_its_thread_at_the_next_call_and_once_for_a_burst() {
    on_workers(2, |runtime| {
        let (ready, sent, log) = (Flag::new(), Flag::new(), Log::new());
        let flags = (ready.clone(), sent.clone());
        let target = runtime.spawn(move || {
            let seen = log.clone();
            set_handler(LAST, move |signal| {
                seen.push((signal, thread::current().id()))
            });
            flags.0.set();
            flags.1.spin_until_set();
            assert_eq!(log.entries(), []);
            checkpoint();
            log.entries()
        });
        ready.spin_until_set();
        (0..3).for_each(|_| target.thread().signal(LAST));
        sent.set();
        let id = target.thread().id();
        assert_eq!(target.join().unwrap(), [(LAST, id)]);
    });
}

#[test]
fn a_signal_sent_during_another_wait_is_handled_after_it() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            let (sender, receiver) = bounded(0);
            let (target, runs) = (thread::current(), Counter::new());
            count(FIRST, &runs);
            spawn(move || {
                sleep(Duration::from_millis(1));
                target.signal(FIRST);
                yield_now();
                sender.send(())
            });
            receiver.recv().unwrap();
            checkpoint();
            assert_eq!(runs.get(), 1);
        });
    });
}

#[test]
fn a_signal_with_no_handler_stays_pending() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            [LAST, SECOND, FIRST].into_iter().for_each(raise);
            yield_now();
            let runs = Counter::new();
            count(SECOND, &runs);
            checkpoint();
            assert_eq!(runs.get(), 1);
            assert_eq!(
                [(); 2].map(|()| wait(&[LAST, SECOND, FIRST])),
                [FIRST, LAST]
            );
        });
    });
}

#[test]
fn a_signal_sent_just_before_the_wait_goes_to_the_wait_and_not_to_its_handler() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            let runs = Counter::new();
            count(FIRST, &runs);
            raise(FIRST);
            assert_eq!(wait(&[FIRST]), FIRST);
            checkpoint();
            assert_eq!(runs.get(), 0);
            raise(FIRST);
            checkpoint();
            assert_eq!(runs.get(), 1);
        });
    });
}

#[test]
fn other_handlers_run_during_a_wait_and_leave_it_its_signal() {
    let target = || {
        let (own, runs) = (thread::current(), Counter::new());
        count(SECOND, &runs);
        set_handler(FIRST, |_| {
            raise(SECOND);
            checkpoint();
        });
        let sender = std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(2));
            own.signal(FIRST);
        });
        assert_eq!((wait(&[SECOND]), runs.get()), (SECOND, 0));
        sender.join().unwrap();
    };
    watchdog(target);
    on_each_runtime(|runtime| runtime.run(target));
}

#[test]
fn no_signal_is_lost_in_a_long_exchange() {
    let test = |runtime: &Runtime| {
        let outsider = thread::current();
        let relay = runtime.spawn(move || (0..300).for_each(|_| outsider.signal(wait(&[FIRST]))));
        let next = relay.thread().clone();
        let entry = runtime.spawn(move || (0..300).for_each(|_| next.signal(wait(&[FIRST]))));
        for _ in 0..300 {
            entry.thread().signal(FIRST);
            assert_eq!(wait(&[FIRST, SECOND]), FIRST);
        }
    };
    on_each_runtime(test);
    // SAFETY: the threads hold only references to threads.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn a_handler_that_replaces_itself_and_raises_its_signal_is_not_re_entered() {
    on_each_runtime(|runtime| {
        let (log, drops) = (Log::new(), DropCounter::new());
        runtime.run(|| {
            let (seen, counter, captured) = (log.clone(), drops.clone(), drops.value());
            set_handler(FIRST, move |_| {
                let (later, kept) = (seen.clone(), counter.value());
                set_handler(FIRST, move |_| {
                    let _kept = &kept;
                    later.push("replacement");
                });
                raise(FIRST);
                yield_now();
                let _still_alive = &captured;
                assert_eq!(counter.dropped(), 0);
                seen.push("original");
            });
            raise(FIRST);
            checkpoint();
            assert_eq!((log.entries(), drops.dropped()), (vec!["original"], 1));
            checkpoint();
        });
        assert_eq!(log.entries(), ["original", "replacement"]);
        drops.assert_all_dropped();
    });
}

#[test]
fn a_handler_that_panics_stays_set_and_holds_up_no_other() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            let runs = Counter::new();
            set_handler(FIRST, |_| fail("in the handler"));
            count(SECOND, &runs);
            for round in 1..=2 {
                let own = thread::current();
                // Both are sent while this thread makes no runtime call.
                std::thread::spawn(move || [FIRST, SECOND].map(|signal| own.signal(signal)))
                    .join()
                    .unwrap();
                assert_eq!(panic_message_of(checkpoint), "in the handler");
                checkpoint();
                assert_eq!(runs.get(), round);
            }
        });
    });
}

#[test]
fn a_wait_can_be_cancelled_and_a_destructor_may_wait_again() {
    on_each_runtime(|runtime| {
        let (waiting, unwinding, log) = (Flag::new(), Flag::new(), Log::new());
        let (flags, seen) = ((waiting.clone(), unwinding.clone()), log.clone());
        let target = runtime.spawn(move || {
            let _last_words = OnDrop::new(|| {
                flags.1.set();
                seen.push(wait(&[LAST]));
            });
            flags.0.set();
            wait(&[FIRST])
        });
        waiting.spin_until_set();
        target.cancel();
        unwinding.spin_until_set();
        [SECOND, LAST]
            .into_iter()
            .for_each(|signal| target.thread().signal(signal));
        assert!(target.join().unwrap_err().is_cancelled());
        assert_eq!(log.entries(), [LAST]);
    });
}

#[test]
fn a_new_thread_inherits_no_signal_from_one_that_has_ended() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            for _ in 0..20 {
                let taken = spawn(|| {
                    raise(LAST);
                    let taken = wait(&[FIRST, LAST]);
                    raise(FIRST);
                    taken
                });
                assert_eq!(taken.join().unwrap(), LAST);
            }
        });
        let ended = runtime.spawn(|| 7);
        spin_until(|| ended.is_finished());
        ended.thread().signal(FIRST);
        assert_eq!(ended.join().unwrap(), 7);
    });
}
