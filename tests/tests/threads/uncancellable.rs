//! `uncancellable`: what it shields, and that the cancellation is only put off.

use std::panic;
use std::time::Duration;

use greenfork::{checkpoint, join, par, scope, sleep, thread, timeout, uncancellable, yield_now};
use greenfork_tests::*;

use crate::timeout::everywhere;

const SHORT: Duration = Duration::from_millis(1);

/// Runs `body` on a thread that is cancelled from its start, and checks that it unwinds only at a
/// cancellation point after that.
fn while_cancelled(body: impl FnOnce() + Send) {
    let returned = Flag::new();
    let result = timeout(Duration::ZERO, || {
        body();
        returned.set();
        checkpoint();
    });
    assert!(result.is_err() && returned.is_set());
}

#[test]
fn waits_branches_and_loops_run_to_their_end() {
    everywhere(|| {
        while_cancelled(|| {
            let (drops, items) = (DropCounter::new(), Counter::new());
            let result = uncancellable(|| {
                assert!(thread::is_cancelled());
                join(|| sleep(SHORT), || (yield_now(), sleep(SHORT)));
                par::for_each(0..200, |_| _ = items.increment());
                (fibonacci(10), drops.value())
            });
            assert_eq!((result.0, items.get(), drops.dropped()), (55, 200, 0));
        });
    });
}

#[test]
fn a_cancellation_that_comes_midway_spares_branches_and_scoped_threads() {
    on_each_runtime(|runtime| {
        let (began, cancelled, ended) = (Counter::new(), Flag::new(), Counter::new());
        let work = || {
            began.increment();
            cancelled.yield_until_set();
            sleep(SHORT);
            ended.increment();
        };
        let shielded = || scope(|s| drop((s.spawn(work), join(work, work))));
        runtime.run(|| {
            scope(|s| {
                // One on a thread that is cancelled itself, and one in a branch of it.
                let parent = s.spawn(|| {
                    join(|| uncancellable(shielded), || uncancellable(shielded));
                    park_forever();
                });
                yield_until(|| began.get() == 6);
                parent.cancel();
                cancelled.set();
                assert!(parent.join().unwrap_err().is_cancelled());
            });
        });
        assert_eq!(ended.get(), 6);
    });
}

#[test]
fn a_branch_keeps_its_shield_while_its_parent_unwinds() {
    on_each_runtime(|runtime| {
        let (began, unwound, ended) = (Flag::new(), Flag::new(), Flag::new());
        let first = || {
            let _unwound = OnDrop::new(|| unwound.set());
            began.yield_until_set();
            thread::current().cancel();
            checkpoint();
        };
        let second = || {
            began.set();
            yield_until(|| unwound.is_set() && thread::is_cancelled());
            ended.set();
        };
        let parent = || join(first, || uncancellable(second));
        let result = runtime.run(|| scope(|s| s.spawn(parent).join()));
        assert!(result.unwrap_err().is_cancelled() && ended.is_set());
    });
}

#[test]
fn only_the_outermost_call_ends_the_shield_and_a_panic_ends_it_too() {
    everywhere(|| {
        while_cancelled(|| uncancellable(|| (uncancellable(checkpoint), checkpoint()).0));
        while_cancelled(|| {
            assert!(panic::catch_unwind(|| uncancellable(|| fail("on purpose"))).is_err())
        });
    });
}

#[test]
fn a_timeout_inside_goes_by_its_own_deadline_alone() {
    everywhere(|| {
        while_cancelled(|| {
            uncancellable(|| {
                assert!(timeout(SHORT, park_forever).is_err());
                assert_eq!(timeout(Duration::from_hours(1), || sleep(SHORT)), Ok(()));
            });
        });
    });
}

#[test]
fn on_a_plain_thread_it_only_calls_its_closure() {
    assert_eq!(watchdog(|| uncancellable(|| fibonacci(10))), 55);
}
