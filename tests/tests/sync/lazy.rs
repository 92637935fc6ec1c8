use std::cell::Cell;

use greenfork::sync::{LazyLock, Semaphore};
use greenfork::{exclusive, scope, sim, sleep};
use greenfork_tests::{Counter, DropCounter, fail, fibonacci, panic_message_of, watchdog};

use crate::{SHORT, cancel_and_join, in_each_runtime, on_mixed_threads, on_threads, spawn_waiting};

#[test]
fn the_initialiser_runs_once_and_may_wait_and_fork() {
    static RUNS: LazyLock<Counter> = LazyLock::new(Counter::new);
    static VALUE: LazyLock<(u64, usize)> = LazyLock::new(|| {
        sleep(SHORT);
        (fibonacci(10), RUNS.increment())
    });
    assert_eq!(LazyLock::get(&VALUE), None);
    on_mixed_threads(|_| assert_eq!(*VALUE, (55, 1)));
    assert_eq!((LazyLock::get(&VALUE), RUNS.get()), (Some(&(55, 1)), 1));
}

#[test]
fn it_runs_once_under_every_schedule_and_inside_exclusive() {
    let race = || {
        let runs = Counter::new();
        let lazy = LazyLock::new(|| (sleep(SHORT), runs.increment()).1);
        on_threads(3, |_| assert_eq!(*lazy, 1));
    };
    watchdog(|| sim::explore(100, race)).unwrap();
    in_each_runtime(|_| assert_eq!(exclusive(|| *LazyLock::new(|| fibonacci(10))), 55));
}

#[test]
fn a_cancellation_waits_for_the_initialiser_but_not_for_its_waiters() {
    in_each_runtime(|runtime| {
        let go = Semaphore::new(0);
        let lazy = LazyLock::new(|| (go.acquire(), 7).1);
        scope(|s| {
            let maker = spawn_waiting(runtime, s, "a semaphore", || *lazy);
            maker.cancel();
            cancel_and_join(spawn_waiting(
                runtime,
                s,
                "a one-time initialisation",
                || *lazy,
            ));
            go.release();
            assert_eq!(maker.join().unwrap(), 7);
        });
    });
}

#[test]
fn a_panic_poisons_it() {
    in_each_runtime(|_| {
        let drops = DropCounter::new();
        let captured = drops.value();
        let lazy = LazyLock::new(move || -> u8 {
            let _captured = captured;
            fail("on purpose")
        });
        assert_eq!(panic_message_of(|| *lazy), "on purpose");
        drops.assert_all_dropped();
        assert!(panic_message_of(|| *lazy).contains("LazyLock has panicked"));
        assert_eq!(LazyLock::get(&lazy), None);
    });
}

#[test]
fn an_initialiser_that_needs_its_own_value_panics() {
    static LOOP: LazyLock<u8> = LazyLock::new(|| *LOOP);
    let message = watchdog(|| panic_message_of(|| *LOOP));
    assert!(message.starts_with("deadlock:"), "{message}");
}

#[test]
fn it_drops_its_initialiser_or_its_value() {
    let drops = DropCounter::new();
    for is_forced in [false, true] {
        let (captured, before) = (drops.value(), drops.dropped());
        let lazy = LazyLock::new(move || captured);
        if is_forced {
            LazyLock::force(&lazy);
        }
        assert_eq!(drops.dropped(), before);
        drop(lazy);
        drops.assert_all_dropped();
    }
}

#[test]
fn it_can_be_changed_and_shown_as_that_of_std() {
    let (mut ours, mut theirs) = (
        LazyLock::<u8>::default(),
        std::sync::LazyLock::<u8>::default(),
    );
    assert_eq!(LazyLock::get_mut(&mut ours), None);
    assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
    *ours += 2;
    *theirs += 2;
    assert_eq!(LazyLock::get_mut(&mut ours), Some(&mut 2));
    assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
}

#[test]
fn the_initialiser_need_not_be_sync() {
    let cell = Cell::new(3);
    let lazy = LazyLock::new(move || cell.get());
    on_mixed_threads(|_| assert_eq!(*lazy, 3));
}
