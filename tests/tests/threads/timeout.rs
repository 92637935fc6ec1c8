//! `timeout`: what it stops, what it spares, and where it works.

use std::hint::black_box;
use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};
use std::{cell::Cell, io};

use greenfork::sync::{Mutex, channel};
use greenfork::thread::{self, Priority};
use greenfork::{
    Runtime, checkpoint, exclusive, green_local, join, par, scope, sim, sleep, timeout, yield_now,
};
use greenfork_tests::*;

const SHORT: Duration = Duration::from_millis(3);
const LONG: Duration = Duration::from_secs(3_600);

/// Runs `test` on a green thread of each kind of runtime, and in simulations.
fn on_green_threads(test: impl Fn() + Sync) {
    on_each_runtime(|runtime| runtime.run(&test));
    for workers in [1, 2] {
        let runtime = Runtime::builder().workers(workers).cooperative().build();
        on_runtime("cooperative", runtime, |runtime| runtime.run(&test));
    }
    watchdog(|| (0..4).for_each(|seed| sim::run(seed, &test)));
}

/// Runs `test` on those threads and on a plain OS thread, where branches may wait for each other.
pub(crate) fn outside_exclusive(test: impl Fn() + Sync) {
    on_green_threads(&test);
    watchdog(&test);
}

/// Runs `test` on those threads, inside `exclusive` on them, and on a plain OS thread.
pub(crate) fn everywhere(test: impl Fn() + Sync) {
    on_green_threads(&test);
    on_green_threads(|| exclusive(&test));
    watchdog(&test);
}

fn compute_forever() {
    loop {
        black_box(fibonacci(5));
    }
}

#[test]
fn a_closure_that_ends_in_time_gives_its_result_and_may_borrow() {
    everywhere(|| {
        for limit in [LONG, Duration::from_hours(24 * 365 * 500), Duration::MAX] {
            let (drops, mut sum) = (DropCounter::new(), 0);
            let captured = drops.value();
            let result = timeout(limit, || {
                sleep(Duration::from_micros(100));
                sum = fibonacci(10);
                captured
            });
            assert_eq!((result.is_ok(), sum, drops.dropped()), (true, 55, 0));
            drop(result);
            drops.assert_all_dropped();
        }
    });
}

#[test]
fn a_closure_that_waits_has_unwound_no_earlier_than_asked_and_the_caller_goes_on() {
    let waits: [fn(); 4] = [
        park_forever,
        || sleep(LONG),
        || exclusive(park_forever),
        || join(park_forever, park_forever).0,
    ];
    everywhere(|| {
        for wait in waits {
            let (drops, start) = (DropCounter::new(), sim::now());
            let result = timeout(SHORT, || {
                let _held = drops.value();
                wait();
            });
            assert!(result.is_err() && sim::now() - start >= SHORT);
            assert_eq!((drops.created(), drops.dropped()), (1, 1));
            checkpoint();
            assert!(!thread::is_cancelled());
        }
    });
}

#[test]
fn a_closure_that_only_computes_is_stopped() {
    let computations: [fn(); 3] = [
        compute_forever,
        || loop {
            checkpoint();
        },
        || par::for_each(0..1 << 50, |index| _ = black_box(index)),
    ];
    let test = || {
        for compute in computations {
            assert!(timeout(SHORT, compute).is_err());
            assert!(timeout(SHORT, || exclusive(compute)).is_err());
        }
    };
    on_each_runtime(|runtime| runtime.run(test));
    on_each_policy(|runtime| runtime.run(test));
    let cooperative = Runtime::builder().workers(1).cooperative().build();
    on_runtime("cooperative", cooperative, |runtime| runtime.run(test));
    watchdog(test);
    watchdog(|| assert!(sim::run(0, || timeout(SHORT, compute_forever)).is_err()));
}

#[test]
fn a_closure_inside_exclusive_is_stopped_though_it_has_missed_ticks() {
    let runtime = Runtime::builder().workers(1).time_slice(SHORT / 10);
    on_runtime("short slices", runtime.build(), |runtime| {
        let slow_to_begin = || {
            std::thread::sleep(SHORT);
            compute_forever();
        };
        assert!(runtime.run(|| timeout(10 * SHORT, || exclusive(slow_to_begin)).is_err()));
    });
}

#[test]
fn branches_and_scoped_threads_have_unwound_too() {
    on_green_threads(|| {
        let drops = DropCounter::new();
        let hold = || {
            let _held = drops.value();
            park_forever();
        };
        let result = timeout(SHORT, || {
            scope(|s| {
                s.spawn(|| for_each(0..8, &|_| hold()));
                hold();
            });
        });
        assert!(result.is_err());
        drops.assert_all_dropped();
    });
}

#[test]
fn the_callers_own_branches_and_scoped_threads_are_spared() {
    on_green_threads(|| {
        let over = Flag::new();
        let wait = || {
            while !over.is_set() {
                sleep(SHORT)
            }
        };
        scope(|s| {
            let sibling = s.spawn(wait);
            let time_out = || (timeout(SHORT, park_forever), over.set()).0;
            assert!(join(time_out, wait).0.is_err());
            sibling.join().unwrap();
        });
    });
}

#[test]
fn with_no_time_a_closure_runs_to_its_first_cancellation_point() {
    everywhere(|| {
        assert_eq!(timeout(Duration::ZERO, || 7), Ok(7));
        let steps = Counter::new();
        let result = timeout(Duration::ZERO, || {
            steps.increment();
            checkpoint();
            steps.increment();
        });
        assert_eq!((result.is_err(), steps.get()), (true, 1));
    });
}

#[test]
fn a_late_result_is_returned() {
    everywhere(|| {
        let result = timeout(SHORT, || panic::catch_unwind(park_forever).is_err());
        assert_eq!(result, Ok(true));
    });
}

#[test]
fn a_message_that_races_with_the_deadline_is_returned_or_left() {
    // Tells whether it was returned.
    let race = |delay: Duration, limit: Duration| {
        let (sender, receiver) = channel::bounded(1);
        let send = || (sleep(delay), sender.send(7).unwrap());
        let (received, _) = join(|| timeout(limit, || receiver.recv().unwrap()), send);
        let left = receiver.try_recv().ok();
        assert_eq!(received.ok().xor(left), Some(7));
        received.is_ok()
    };
    on_each_runtime(|runtime| {
        let micros = Duration::from_micros;
        runtime.run(|| (0..200).for_each(|limit| _ = race(micros(50), micros(limit))));
    });
    let ties = (0..200).map(|seed| sim::run(seed, || race(SHORT, SHORT)));
    let returned = watchdog(|| ties.filter(|&was_returned| was_returned).count());
    assert!(returned < 200, "the deadline never won");
}

#[test]
fn the_shorter_of_nested_timeouts_ends_the_wait() {
    everywhere(|| {
        let inner = timeout(LONG, || timeout(SHORT, park_forever));
        assert!(inner.unwrap().is_err());
        let returned = Flag::new();
        let middle = || {
            (
                timeout(LONG, || timeout(Duration::MAX, park_forever)),
                returned.set(),
            )
        };
        assert!(timeout(SHORT, middle).is_err());
        assert!(!returned.is_set());
    });
}

#[test]
fn an_outer_timeout_stops_an_inner_closure_that_keeps_the_worker() {
    let nested = || timeout(SHORT, || timeout(LONG, || exclusive(compute_forever)));
    on_each_runtime(|runtime| assert!(runtime.run(nested).is_err()));
}

#[test]
fn a_cancelled_caller_unwinds_once_the_closure_has() {
    on_each_runtime(|runtime| {
        for (limit, is_exclusive) in [(LONG, false), (LONG, true), (Duration::MAX, false)] {
            let log = Log::new();
            let events = log.clone();
            let caller = runtime.spawn(move || {
                let _outer = OnDrop::new(|| events.push("caller unwound"));
                let wait = || {
                    let _inner = OnDrop::new(|| events.push("closure unwound"));
                    events.push("began");
                    park_forever();
                };
                match is_exclusive {
                    true => exclusive(|| timeout(limit, wait)),
                    false => timeout(limit, wait),
                }
            });
            spin_until(|| !log.entries().is_empty());
            caller.cancel();
            assert!(caller.join().unwrap_err().is_cancelled());
            assert_eq!(
                log.entries(),
                ["began", "closure unwound", "caller unwound"]
            );
        }
    });
}

#[test]
fn a_caller_that_is_cancelled_already_drops_the_closure() {
    on_each_runtime(|runtime| {
        let (drops, ran) = (DropCounter::new(), Flag::new());
        let (captured, running) = (drops.value(), ran.clone());
        let caller = runtime.spawn(move || {
            thread::current().cancel();
            timeout(LONG, move || (running.set(), captured))
        });
        assert!(caller.join().unwrap_err().is_cancelled() && !ran.is_set());
        drops.assert_all_dropped();
    });
}

#[test]
fn a_panic_reaches_the_caller_even_after_the_deadline() {
    everywhere(|| {
        assert_eq!(
            panic_message_of(|| timeout(LONG, || fail("early"))),
            "early"
        );
        let late = || panic::catch_unwind(park_forever).map_err(|_| fail("late"));
        assert_eq!(panic_message_of(|| timeout(SHORT, late)), "late");
    });
}

#[test]
fn another_cancellation_of_the_closure_is_not_taken_for_a_timeout() {
    everywhere(|| {
        let message =
            panic_message_of(|| timeout(LONG, || (thread::current().cancel(), yield_now())));
        assert!(
            message.ends_with("did not finish: the thread was cancelled"),
            "{message}"
        );
    });
}

#[test]
fn a_destructor_can_time_out_while_its_thread_unwinds() {
    everywhere(|| {
        let timed_out = Cell::new(false);
        let unwind = || {
            let _guard = OnDrop::new(|| {
                assert_eq!(timeout(LONG, std::thread::panicking), Ok(false));
                timed_out.set(timeout(SHORT, park_forever).is_err() && std::thread::panicking());
            });
            fail("on purpose")
        };
        assert!(panic::catch_unwind(AssertUnwindSafe(unwind)).is_err() && timed_out.get());
    });
}

#[test]
fn a_wait_for_the_callers_own_lock_is_a_deadlock_only_if_it_has_no_limit() {
    everywhere(|| {
        let mutex = Mutex::new(());
        let _held = mutex.lock();
        assert!(timeout(SHORT, || drop(mutex.lock())).is_err());
        let message = panic_message_of(|| timeout(Duration::MAX, || drop(mutex.lock())));
        assert!(message.starts_with("deadlock:"), "{message}");
    });
}

#[test]
fn the_closure_has_fresh_locals_and_the_callers_priority_and_stack_size() {
    green_local! {
        static LOCAL: Cell<u8> = Cell::new(0);
    }
    const LARGE: usize = 4 << 20;
    let check = || {
        LOCAL.with(|local| local.set(1));
        let seen = timeout(LONG, || {
            let mut large = std::mem::MaybeUninit::<[u8; LARGE]>::uninit();
            black_box(&mut large);
            (
                LOCAL.with(|local| local.replace(2)),
                thread::current().priority(),
            )
        });
        assert_eq!((seen, LOCAL.with(Cell::get)), (Ok((0, Priority::Low)), 1));
    };
    on_each_runtime(|runtime| {
        let builder = thread::Builder::new()
            .priority(Priority::Low)
            .stack_size(4 * LARGE);
        let caller = move || (check(), exclusive(check));
        runtime.run(|| builder.spawn(caller).unwrap().join().unwrap());
    });
}

#[test]
fn inside_exclusive_the_closure_keeps_the_kernel_thread_and_lets_no_neighbour_run() {
    let kernel_thread = || std::thread::current().id();
    on_each_runtime(|runtime| {
        let check = |_| exclusive(|| assert_eq!(timeout(LONG, kernel_thread), Ok(kernel_thread())));
        runtime.run(|| for_each(0..100, &check));
    });
    on_workers(1, |runtime| {
        let ran = Flag::new();
        runtime.run(|| {
            scope(|s| {
                exclusive(|| {
                    s.spawn(|| ran.set());
                    assert!(timeout(SHORT, || (yield_now(), park_forever())).is_err());
                    assert!(!ran.is_set());
                });
            });
        });
    });
}

#[test]
fn many_timeouts_at_once_each_get_their_own_verdict() {
    let test = |runtime: &Runtime| {
        let check = |index: usize| match index % 2 {
            0 => assert!(timeout(SHORT, park_forever).is_err()),
            _ => assert_eq!(timeout(LONG, || (sleep(SHORT), index).1), Ok(index)),
        };
        runtime.run(|| scope(|s| (0..200).for_each(|index| _ = s.spawn(move || check(index)))));
    };
    on_sequential(test);
    // SAFETY: the threads hold nothing of a kernel thread's.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn a_shutdown_waits_for_a_timeout_but_not_for_one_that_is_over() {
    watchdog(|| {
        for runtime in [Runtime::sequential(), Runtime::builder().workers(2).build()] {
            let (runtime, start) = (runtime.unwrap(), Instant::now());
            runtime.run(|| timeout(LONG, yield_now)).unwrap();
            let waiting = runtime.spawn(|| timeout(10 * SHORT, park_forever));
            runtime.shutdown().unwrap();
            assert!(waiting.join().unwrap().is_err() && start.elapsed() >= 10 * SHORT);
        }
    });
}

#[test]
fn a_simulation_times_out_by_its_own_clock() {
    let run = || (timeout(LONG, || sleep(2 * LONG)).is_err(), sim::elapsed());
    watchdog(|| (0..20).for_each(|seed| assert_eq!(sim::run(seed, run), (true, LONG))));
}

#[test]
fn the_error_converts_to_that_of_io() {
    let error = io::Error::from(watchdog(|| timeout(SHORT, park_forever)).unwrap_err());
    assert_eq!(
        (error.kind(), &*error.to_string()),
        (io::ErrorKind::TimedOut, "timed out")
    );
}
