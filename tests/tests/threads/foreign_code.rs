//! The user's code runs on green threads, never in the middle of the scheduler, so it may wait.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use greenfork::sync::Semaphore;
use greenfork::{Runtime, block_on, current_worker, spawn, thread};
use greenfork_tests::*;

/// Waits for a new thread, which on one worker can run only if the caller is a green thread.
fn wait_for_a_neighbour() {
    assert!(current_worker().is_some());
    let answer = Arc::new(Semaphore::new(0));
    let answering = answer.clone();
    spawn(move || {
        greenfork::sleep(Duration::from_micros(100));
        answering.release();
    });
    answer.acquire();
}

/// A value that waits when it is dropped, and then counts.
fn waits_on_drop(dropped: &Counter) -> OnDrop<impl FnOnce() + Send + Sync + use<>> {
    let dropped = dropped.clone();
    OnDrop::new(move || {
        wait_for_a_neighbour();
        dropped.increment();
    })
}

#[test]
fn the_closure_of_a_spawn_after_shutdown_may_wait_as_it_is_dropped() {
    let gone = Runtime::sequential().unwrap().handle();
    on_each_runtime(|rt| {
        let dropped = Counter::new();
        let captured = waits_on_drop(&dropped);
        let error = rt.run(|| gone.spawn(|| drop(captured)).join().unwrap_err());
        assert!(error.is_cancelled(), "{error}");
        assert_eq!(dropped.get(), 1);
    });
}

#[test]
fn the_cancellation_of_its_spawner_does_not_cut_short_the_drop_of_a_refused_closure() {
    let gone = Runtime::sequential().unwrap().handle();
    on_sequential(|rt| {
        let dropped = Counter::new();
        let captured = waits_on_drop(&dropped);
        let spawner = rt.spawn(move || {
            thread::current().cancel();
            gone.spawn(|| drop(captured));
            park_forever();
        });
        assert!(spawner.join().unwrap_err().is_cancelled());
        assert_eq!(dropped.get(), 1);
    });
}

#[test]
fn what_a_thread_leaves_behind_may_wait_as_it_is_dropped() {
    on_each_runtime(|rt| {
        let dropped = Counter::new();
        rt.run(|| {
            let [result, payload, captured] = [(); 3].map(|()| waits_on_drop(&dropped));
            spawn(|| result);
            spawn(|| std::panic::resume_unwind(Box::new(payload)));
            spawn(|| {
                let _captured = captured;
                park_forever();
            })
            .cancel();
        });
        spin_until(|| dropped.get() == 3);
    });
}

#[test]
fn a_waker_may_wait_when_it_is_woken_and_when_it_is_dropped() {
    struct Waiting<T>(Counter, T);

    impl<T> Wake for Waiting<T> {
        fn wake(self: Arc<Self>) {
            wait_for_a_neighbour();
            self.0.increment();
        }
    }

    on_each_runtime(|rt| {
        let steps = Counter::new();
        let handle = rt.spawn(thread::park);
        let parked = handle.thread().clone();
        let mut future = handle.into_future();
        let waker = Waker::from(Arc::new(Waiting(steps.clone(), waits_on_drop(&steps))));
        let polled = Pin::new(&mut future).poll(&mut Context::from_waker(&waker));
        assert!(polled.is_pending());
        drop(waker);
        parked.unpark();
        spin_until(|| steps.get() == 2);
        block_on(future).unwrap();
    });
}

#[test]
fn a_panic_hook_may_wait() {
    in_child_process(|| {
        let hooks = Counter::new();
        let counted = hooks.clone();
        std::panic::set_hook(Box::new(move |_| {
            wait_for_a_neighbour();
            counted.increment();
        }));
        on_sequential(|rt| {
            let failing = [(); 3].map(|()| rt.spawn(|| panic!("to the hook")));
            assert!(failing.into_iter().all(|thread| thread.join().is_err()));
        });
        assert_eq!(hooks.get(), 3);
    });
}
