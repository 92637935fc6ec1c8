//! Loom models of a thread's exit against those who join it, by waiting or as a future.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::{JoinHandle, block_on};
use crate::primitive::Semaphore;
use crate::primitive::model::{self, Plain};
use crate::task::model::{finish, is_last, new_thread};
use crate::task::{Reason, WAITS};
use crate::wait::{Call, schedule};

/// Starts a thread that writes its result, and returns its handle and its runner.
fn start() -> (JoinHandle<Arc<Plain>>, loom::thread::JoinHandle<()>) {
    // Loom orders whoever sets up a static before its later users, which could hide a race.
    assert_eq!(WAITS.holder(Call::enter_no_switch().thread().id()), None);
    let [handle, queued] = new_thread(|| {
        let result = Arc::new(Plain::default());
        result.increment();
        result
    });
    let thread = queued.claim().ok().unwrap();
    let runner = loom::thread::spawn(move || schedule(finish(thread)));
    // SAFETY: it is the handle's reference, and the closure returns that type.
    (unsafe { JoinHandle::new(handle) }, runner)
}

#[derive(Default)]
struct Wakes(Semaphore);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.post();
    }
}

fn poll<F: Future + Unpin>(future: &mut F, wakes: &Arc<Wakes>) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(&Waker::from(wakes.clone())))
}

#[test]
fn a_join_sees_the_result() {
    model::check(4, || {
        let (handle, runner) = start();
        let thread = handle.thread().task().clone();
        assert_eq!(handle.join().unwrap().get(), 1);
        runner.join().unwrap();
        assert!(is_last(thread));
    });
}

#[test]
fn an_exit_wakes_every_joiner() {
    model::check(1, || {
        let (handle, runner) = start();
        let thread = handle.thread().task().clone();
        let other = loom::thread::spawn(move || {
            Call::enter_no_switch().join_to_the_end(&thread, Reason::Thread);
            assert!(thread.life.is_done());
        });
        assert_eq!(handle.join().unwrap().get(), 1);
        other.join().unwrap();
        runner.join().unwrap();
    });
}

#[test]
fn an_exit_wakes_the_latest_waker_of_a_future() {
    model::check_endings(4, &[0, 1, 2], || {
        let (handle, runner) = start();
        let mut future = handle.into_future();
        let wakes = [(); 2].map(|()| Arc::<Wakes>::default());
        let mut pending = 0;
        let result = loop {
            if let Poll::Ready(result) = poll(&mut future, &wakes[pending.min(1)]) {
                break result;
            }
            pending += 1;
            if pending == 2 {
                wakes[1].0.wait();
            }
            assert!(pending <= 2, "a future that was woken is not ready");
        };
        assert_eq!(result.unwrap().get(), 1);
        runner.join().unwrap();
        pending
    });
}

#[test]
fn a_future_may_be_dropped_while_its_thread_exits() {
    model::check_endings(4, &[true, false], || {
        let (handle, runner) = start();
        let thread = handle.thread().task().clone();
        let wakes = Arc::<Wakes>::default();
        drop(poll(&mut handle.into_future(), &wakes));
        runner.join().unwrap();
        assert_eq!(Arc::strong_count(&wakes), 1, "the listener has leaked");
        assert!(is_last(thread));
        wakes.0.try_wait()
    });
}

#[test]
fn block_on_hears_its_waker() {
    model::check(4, || {
        let (handle, runner) = start();
        assert_eq!(block_on(handle).unwrap().get(), 1);
        runner.join().unwrap();
    });
}
