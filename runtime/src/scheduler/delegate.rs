//! What a worker does for the thread that runs the closure of a `timeout`.

use std::panic::Location;

use super::inspect::Event;
use super::time::Moment;
use super::worker::Worker;
use crate::task::{Exclusion, Kind, Runnable, Task, ThreadInit};

impl Worker {
    /// Has `act` called with `thread` at `deadline`, unless the result is dropped first. That takes no
    /// switch, so it happens even if the running thread keeps this worker to itself.
    pub(crate) fn call_at(&self, thread: Task, act: fn(&Task), deadline: Moment) -> impl Sized {
        let timer = self.remote().timers.add_call(thread, act, deadline);
        self.slice_timer.start_by(deadline);
        timer
    }

    /// Runs `closure` as a thread on top of the running one, which is inside `exclusive`. So is the new
    /// thread, which therefore never suspends, and the kernel thread's frames still end in order.
    ///
    /// Returns its handle. `wrap` is shown that, and the call that runs the thread.
    ///
    /// # Safety
    /// What `closure` and `T` borrow outlives the thread. If that got no stack, it may not have ended.
    #[track_caller]
    pub(crate) unsafe fn run_inside_exclusive<F, T>(
        &self,
        closure: F,
        wrap: impl FnOnce(&Task, &mut dyn FnMut()),
    ) -> Task
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        debug_assert!(self.is_exclusive());
        let parent = self.current();
        let init = ThreadInit {
            kind: Kind::Spawned,
            parent: parent.id(),
            priority: parent.status.priority(),
            blocking_depth: parent.status.get_blocking_depth(),
            stack_size: parent.stack_size(),
            site: Some(Location::caller()),
        };
        let (spare, id) = (self.records.take(), self.ids.next());
        // SAFETY: the caller's promise.
        let [handle, own] = unsafe { spare.fill::<F, T, false>(id, init, closure) };
        let child = own.claim().ok().expect("nobody else knows of the thread");
        self.remote().counters.spawned.increment();
        self.observe_current(|| Event::Spawned { child: id });
        handle.status.set_exclusion(Exclusion::FULL, true);
        let mut child: Option<Runnable> = Some(child);
        wrap(&handle, &mut || {
            if child.take().is_some_and(|child| !self.run_on_top(child)) {
                // It waits here for the emergency stack, and will run as any other thread.
                handle.status.set_exclusion(Exclusion::FULL, false);
            }
        });
        handle
    }
}
