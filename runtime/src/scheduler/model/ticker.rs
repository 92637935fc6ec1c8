//! The ticker's going quiet, against requests for ticks. A slice ends whenever the schedule says.

use std::sync::Arc;
use std::time::Duration;

use crate::primitive::Semaphore;
use crate::primitive::atomic::Ordering::{Relaxed, SeqCst};
use crate::primitive::atomic::{AtomicBool, fence};
use crate::primitive::model;
use crate::scheduler::pool::CallState;
use crate::scheduler::requests::Requests;
use crate::scheduler::time::{Moment, SliceTimer, Ticker};

/// Runs a ticker whose workers decline further ticks at their first, until `request` returns.
fn with_ticker(request: impl FnOnce(&Arc<(Ticker, [Semaphore; 2])>)) {
    let world = Arc::new((Ticker::new(2, true), <[Semaphore; 2]>::default()));
    let ticking = model::spawn(&world, |(ticker, ticks)| {
        ticker.run(
            Duration::ZERO,
            |worker| {
                ticker.stop(worker);
                ticks[worker].post();
            },
            || Moment::NEVER,
        );
    });
    request(&world);
    world.0.dismiss();
    ticking.join().unwrap();
}

fn await_tick((ticker, ticks): &(Ticker, [Semaphore; 2]), worker: usize) {
    ticker.start(worker);
    ticks[worker].wait();
}

#[test]
fn a_request_is_heard_while_the_ticker_goes_quiet() {
    model::check(3, || {
        with_ticker(|world| {
            await_tick(world, 0);
            await_tick(world, 0);
        });
    });
}

#[test]
fn one_post_serves_two_requests() {
    model::check(2, || {
        with_ticker(|world| {
            let other = model::spawn(world, |world| await_tick(world, 1));
            await_tick(world, 0);
            other.join().unwrap();
        });
    });
}

#[test]
fn a_worker_that_declines_ticks_sees_the_thread_that_relied_on_them() {
    loom::model(|| {
        let world = Arc::new((Ticker::new(1, true), AtomicBool::new(false)));
        let (ticker, has_other) = &*world;
        ticker.start(0);
        let sender = model::spawn(&world, |(ticker, has_other)| {
            has_other.store(true, Relaxed);
            // This is the fence with which a sender notifies the worker.
            fence(SeqCst);
            ticker.start(0);
        });
        ticker.stop(0);
        if has_other.load(Relaxed) {
            ticker.start(0);
        }
        sender.join().unwrap();
        assert!(ticker.request_of(0).is_for_now());
    });
}

/// Any moment but the present, which a request for ticks calls `PAST`.
const LATER: Moment = Moment(1);

#[test]
fn a_thread_that_the_stall_watch_misses_gets_ticks_despite_the_recall() {
    model::check_endings(3, &[true, false], || {
        let world: Arc<(Ticker, AtomicBool)> =
            Arc::new((Ticker::new(1, true), AtomicBool::new(false)));
        let (ticker, has_other) = &*world;
        ticker.start(0);
        let sender = model::spawn(&world, |(ticker, has_other)| {
            has_other.store(true, Relaxed);
            fence(SeqCst);
            ticker.start(0);
        });
        ticker.stop(0);
        let is_seen: bool = has_other.load(Relaxed);
        ticker.recall(0, LATER);
        sender.join().unwrap();
        assert!(is_seen || ticker.request_of(0).is_for_now());
        is_seen
    });
}

#[test]
fn a_request_is_heard_after_a_recall_is_cancelled() {
    model::check(2, || {
        let world: Arc<(Arc<Ticker>, Semaphore)> =
            Arc::new((Arc::new(Ticker::new(1, true)), Semaphore::new()));
        let (ticker, ticks) = &*world;
        ticker.recall(0, LATER);
        let ticking = model::spawn(&world, |(ticker, ticks)| {
            ticker.run(
                Duration::ZERO,
                |worker: usize| {
                    ticker.stop(worker);
                    ticks.post();
                },
                || Moment::NEVER,
            );
        });
        let timer: SliceTimer = SliceTimer::new(ticker.clone(), 0, true);
        timer.stop(&Requests::default());
        // The recall may account for the first tick, but not for the second.
        for _ in 0..2 {
            timer.start();
            ticks.wait();
        }
        ticker.dismiss();
        ticking.join().unwrap();
    });
}

#[test]
fn the_monitor_sees_a_call_that_begins_while_it_stops_polling() {
    model::check(3, || {
        let world = Arc::new((Ticker::new(1, true), CallState::default(), Semaphore::new()));
        let monitor = model::spawn(&world, |(ticker, state, calls_seen)| {
            let serve = |is_in_call: bool, _| {
                is_in_call.then(|| calls_seen.post());
                false
            };
            let poll = || {
                if state.poll(serve) {
                    Moment::PAST
                } else {
                    Moment::NEVER
                }
            };
            ticker.run(Duration::ZERO, |_| (), poll);
        });
        let (ticker, state, calls_seen) = &*world;
        for is_in_call in [false, true] {
            if state.publish(is_in_call, 1) {
                ticker.request_poll();
            }
        }
        calls_seen.wait();
        ticker.dismiss();
        monitor.join().unwrap();
    });
}

#[test]
fn neither_a_poll_nor_a_tick_consumes_the_others_wake_up() {
    model::check(2, || {
        let world = Arc::new((Ticker::new(1, true), Semaphore::new(), Semaphore::new()));
        let ticking = model::spawn(&world, |(ticker, ticks, polls)| {
            let tick = |worker| (ticker.stop(worker), ticks.post()).1;
            ticker.run(Duration::ZERO, tick, || (polls.post(), Moment::NEVER).1);
        });
        let requester = model::spawn(&world, |(ticker, _, polls)| {
            (ticker.request_poll(), polls.wait()).1
        });
        let (ticker, ticks, _) = &*world;
        ticker.start(0);
        ticks.wait();
        requester.join().unwrap();
        ticker.dismiss();
        ticking.join().unwrap();
    });
}
