use greenfork::sync::{OnceLock, Semaphore};
use greenfork::{scope, sleep};
use greenfork_tests::{Counter, fail, panic_message_of, park_forever};

use crate::{SHORT, cancel_and_join, in_each_runtime, on_mixed_threads, spawn_waiting};

const ONCE: &str = "a one-time initialisation";

#[test]
fn one_initialiser_runs_and_everybody_sees_its_value() {
    let (cell, runs) = (OnceLock::new(), Counter::new());
    let initialise = || {
        sleep(SHORT);
        runs.increment()
    };
    on_mixed_threads(|index| {
        let value = if index % 2 == 0 {
            cell.wait()
        } else {
            cell.get_or_init(initialise)
        };
        assert_eq!(*value, 1);
    });
    assert_eq!(
        (runs.get(), cell.set(2), cell.into_inner()),
        (1, Err(2), Some(1))
    );
}

#[test]
fn an_initialiser_that_panics_or_is_cancelled_lets_the_next_try() {
    in_each_runtime(|runtime| {
        let cell = OnceLock::new();
        scope(|s| {
            let cancelled = spawn_waiting(runtime, s, "an unpark", || {
                cell.get_or_init(|| {
                    park_forever();
                    1
                })
            });
            let panicking =
                spawn_waiting(runtime, s, ONCE, || cell.get_or_init(|| fail("on purpose")));
            let waiter = spawn_waiting(runtime, s, ONCE, || cell.wait());
            cancel_and_join(cancelled);
            assert!(panicking.join().unwrap_err().is_panic());
            assert_eq!((cell.get(), cell.set(3)), (None, Ok(())));
            assert_eq!(*waiter.join().unwrap(), 3);
        });
    });
}

#[test]
fn those_who_wait_for_the_value_can_be_cancelled() {
    in_each_runtime(|runtime| {
        let (cell, go) = (OnceLock::new(), Semaphore::new(0));
        scope(|s| {
            spawn_waiting(runtime, s, "a semaphore", || {
                cell.get_or_init(|| go.acquire())
            });
            cancel_and_join(spawn_waiting(runtime, s, ONCE, || cell.wait()));
            cancel_and_join(spawn_waiting(runtime, s, ONCE, || cell.set(())));
            go.release();
        });
        assert_eq!(cell, OnceLock::from(()));
    });
}

#[test]
fn an_initialiser_that_needs_its_own_value_panics() {
    in_each_runtime(|_| {
        let mut cell = OnceLock::new();
        let message = panic_message_of(|| *cell.get_or_init(|| *cell.get_or_init(|| 1)));
        assert!(message.starts_with("deadlock:"), "{message}");
        assert_eq!(cell.take(), None);
    });
}
