//! A kernel thread that keeps deadlines for runtimes that have no ticker.
//!
//! **It always wakes by the earliest deadline.** Whoever adds a timer that is then the earliest posts
//! the semaphore. A post is counted, so one that comes after the thread has read the old deadline still
//! ends its sleep. Withdrawing a timer only makes it wake for nothing, once.

use crate::primitive::Semaphore;
use crate::primitive::atomic::{AtomicBool, Ordering::Relaxed};
use crate::scheduler::{Moment, Timers, schedule};
use crate::sys::{process_fork::PerProcess, thread::KernelThread};
use crate::task::Task;

/// Has `act` called with `thread` at `deadline`, unless the result is dropped first. If the system
/// refuses the kernel thread, that has to wait until a later call gets one.
pub(crate) fn call_at(thread: Task, act: fn(&Task), deadline: Moment) -> impl Sized {
    /// The child of a `fork` has no such thread, so it starts anew.
    static ALARM: PerProcess<Alarm> = PerProcess::new(Alarm::new);

    let alarm: &'static Alarm = &ALARM;
    if !alarm.has_thread.swap(true, Relaxed) {
        let run = || {
            loop {
                alarm.serve();
            }
        };
        if KernelThread::spawn("greenfork-alarm".to_owned(), run).is_err() {
            alarm.has_thread.store(false, Relaxed);
        }
    }
    alarm.set(thread, act, deadline)
}

struct Alarm {
    timers: Timers,
    brought_forward: Semaphore,
    has_thread: AtomicBool,
}

impl Alarm {
    fn new() -> Self {
        Self {
            timers: Timers::new(),
            brought_forward: Semaphore::new(),
            has_thread: AtomicBool::new(false),
        }
    }

    fn set(&self, thread: Task, act: fn(&Task), deadline: Moment) -> impl Sized {
        let timer = self.timers.add_call(thread, act, deadline);
        if self.timers.earliest() == deadline {
            self.brought_forward.post();
        }
        timer
    }

    /// Sleeps until the earliest deadline comes or changes, and makes the calls that are due.
    fn serve(&self) {
        match self.timers.earliest().to_instant() {
            Some(deadline) => _ = self.brought_forward.wait_until(deadline),
            None => self.brought_forward.wait(),
        }
        schedule(self.timers.fire(Moment::now()));
    }
}

#[cfg(all(test, greenfork_loom))]
mod model {
    use std::sync::Arc;

    use super::*;
    use crate::primitive::model;
    use crate::scheduler::alert;
    use crate::task::{Alerts, ExternalWaiter};

    #[test]
    fn a_timer_is_served_whenever_it_is_set() {
        model::check(3, || {
            let alarm = Arc::new(Alarm::new());
            let waiter = ExternalWaiter::Kernel(Semaphore::new());
            let thread = Task::for_external_waiter(1, None, waiter);
            let watched = thread.clone();
            let server = model::spawn(&alarm, move |alarm| {
                while !watched.parker.has(Alerts::TOKEN) {
                    alarm.serve();
                }
            });
            let _timer = alarm.set(thread, |thread| alert(thread, Alerts::TOKEN), Moment::PAST);
            server.join().unwrap();
            assert_eq!(alarm.timers.earliest(), Moment::NEVER);
        });
    }
}
