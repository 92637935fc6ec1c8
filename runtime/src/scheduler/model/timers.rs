//! A green thread's timeout, against a wake and a cancel.

use std::sync::Arc;

use crate::primitive::model;
use crate::primitive::{Semaphore, SpinLock};
use crate::scheduler::time::Timers;
use crate::scheduler::{Moment, alert, schedule};
use crate::task::{Alerts, ExternalWaiter, RunList, Task, WaitList, Waiter, Wakeup};

#[test]
fn a_timer_a_wake_or_a_cancel_schedules_a_thread_once() {
    let endings = &[
        (Wakeup::Chosen(0), true),
        (Wakeup::TimedOut, false),
        (Wakeup::Alerted, false),
    ];
    model::check_endings(1, endings, || {
        // It parks as a worker would park it, and each time it is scheduled is a post.
        let thread = Task::for_external_waiter(1, None, ExternalWaiter::Kernel(Semaphore::new()));
        let Some(ExternalWaiter::Kernel(scheduled)) = thread.external() else {
            unreachable!()
        };
        let timers = Arc::new(Timers::new());
        let list = Arc::new(SpinLock::new(WaitList::new()));
        let waiter = Waiter::new(&thread, 0, ());
        // SAFETY: the waiter and the timer are both withdrawn before the parker is reset.
        let timer = unsafe {
            list.lock().insert(&waiter, false);
            timers.add(&thread, Moment::PAST)
        };

        let clock = model::spawn(&timers, |timers| schedule(timers.fire(Moment::PAST)));
        let waker = model::spawn(&list, |list| {
            let mut woken = RunList::new();
            let chose = list.lock().wake_one(&mut woken);
            schedule(woken);
            chose
        });
        let cancelled = thread.clone();
        let canceller = loom::thread::spawn(move || alert(&cancelled, Alerts::CANCEL));

        if thread.parker.park(Alerts::CANCEL) {
            scheduled.wait();
        }
        let wakeup = thread.parker.wakeup().unwrap();
        drop(timer);
        // SAFETY: the waiter is in this list or in none.
        unsafe { list.lock().remove(&waiter) };
        thread.parker.reset();

        clock.join().unwrap();
        canceller.join().unwrap();
        let chosen = waker.join().unwrap();
        assert!(!scheduled.try_wait(), "it was scheduled twice");
        assert_eq!(thread.parker.wakeup(), None, "the next wait is cut short");
        assert_eq!(timers.earliest(), Moment::NEVER);
        (wakeup, chosen)
    });
}
