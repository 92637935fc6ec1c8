//! Running a thread, and dealing with the way it stops.
//!
//! A thread that suspends does nothing but switch stacks. The rest is done here by its *resumer*,
//! once the thread is off its stack and so can safely be woken or stolen. The resumer is the
//! worker's loop, or a `joiner` that found the thread unstarted and runs it from its own stack.

use std::hint::cold_path;
use std::{io, ptr};

use super::heuristics::Occasion;
use super::inspect::Event;
use super::join::finish_fork;
use super::queue::Cause;
use super::requests::{Fast, Path, Requests, Slow};
use super::time::Moment;
use super::wake::schedule;
use super::worker::Worker;
use crate::fiber::{Fiber, Switched};
use crate::task::{Alerts, Cancelled, Exclusion, Failure, Kind, Marks, Record, Runnable};

/// Why a thread hands control to its resumer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Suspension {
    /// It waits, and listens for these alerts.
    Park(Alerts),
    /// It can go on.
    GiveWay(Cause),
    /// It has stored its outcome, and wants its stack back with the frames that are on it.
    Abandon,
}

impl Suspension {
    const PARK: u32 = 0x100;
    const ABANDON: u32 = 0x200;

    #[inline(always)]
    const fn encode(self) -> u32 {
        match self {
            Self::GiveWay(cause) => cause as u32,
            Self::Park(listening) => Self::PARK | listening.bits() as u32,
            Self::Abandon => Self::ABANDON,
        }
    }

    /// Suspends `thread`, and returns when it runs again, perhaps on another worker.
    ///
    /// # Safety
    /// The caller is that green thread, holds no spin lock, and cannot be preempted.
    #[inline(always)]
    pub(crate) unsafe fn apply(self, thread: &Record) {
        // SAFETY: the caller's promise.
        unsafe {
            if thread.status.always_switches() {
                self.switch(thread);
            } else {
                self.apply_slowly(thread);
            }
        }
    }

    /// # Safety
    /// As [`apply`](Self::apply).
    #[cold]
    #[inline(never)]
    unsafe fn apply_slowly(self, thread: &Record) {
        // SAFETY: the caller is that thread.
        unsafe {
            let worker = Worker::running(thread);
            match worker.stay_instead(self) {
                true => {}
                false if thread.status.keeps_kernel_thread() && self != Self::Abandon => {
                    worker.suspend_in_place(self)
                }
                false if thread.fiber.stack().is_none() => worker.suspend_adopted(self),
                // An adopted thread's registers are not on its fiber's stack, where a dump would look.
                false if thread.status.is(Kind::Adopted) && self != Self::Abandon => {
                    thread.stand_still(|| thread.fiber.suspend(self.encode()))
                }
                false => thread.fiber.suspend(self.encode()),
            }
        }
    }

    /// # Safety
    /// As [`apply`](Self::apply), and the thread is neither adopted nor exclusive.
    #[inline(always)]
    pub(crate) unsafe fn switch(self, thread: &Record) {
        debug_assert!(thread.status.always_switches());
        // SAFETY: the caller is the fiber's body.
        unsafe { thread.fiber.suspend(self.encode()) }
    }
}

/// Why a thread that is cancelled before its start does not run. A branch does, since its sibling may be
/// waiting for it to drop something.
#[cold]
fn refuse_cancelled(thread: &Record) -> Option<Box<Failure>> {
    (Cancelled::UNWINDS && !thread.status.is(Kind::Branch)).then(|| Box::new(Failure::Cancelled))
}

impl Worker {
    /// Runs `thread` until it suspends, or until it finishes and is returned.
    #[inline(always)]
    pub(super) fn run(
        &self,
        path: impl Path,
        thread: Runnable,
        joiner: *const Record,
    ) -> Option<Runnable> {
        if let Err(error) = self.give_stack(&thread) {
            return self.run_refused(thread, joiner, error);
        }
        // SAFETY: it has its stack.
        unsafe { self.resume(path, thread, joiner) }
    }

    /// Runs what the loop has picked, and perhaps more. Returns a thread that has finished.
    #[inline(always)]
    pub(super) fn run_picked(&self, thread: Runnable) -> Option<Runnable> {
        match self.requests().fast_path(0) {
            Some(fast) => self.run_ready_threads(fast, thread),
            None => self.run(Slow, thread, ptr::null()),
        }
    }

    /// Runs `thread`, and then one ready thread after another, until one finishes and is returned, or
    /// there is more to choosing the next. It need not start the ticker, as a wake-up or a spawn does.
    #[inline(never)]
    fn run_ready_threads(&self, mut fast: Fast, mut thread: Runnable) -> Option<Runnable> {
        if let Err(error) = self.give_stack(&thread) {
            return self.run_refused(thread, ptr::null(), error);
        }
        loop {
            // SAFETY: it has its stack.
            if let Some(finished) = unsafe { self.resume(fast, thread, ptr::null()) } {
                return Some(finished);
            }
            (thread, fast) = self.next_ready_thread()?;
            // SAFETY: the runnable gives sole use of the fiber.
            if unsafe { thread.fiber.stack() }.is_none() {
                // A new thread that is sent to one worker comes through its run queue.
                cold_path();
                return self.run(Slow, thread, ptr::null());
            }
        }
    }

    /// Gives a thread its stack if it has none.
    #[inline(always)]
    fn give_stack(&self, thread: &Runnable) -> io::Result<()> {
        // SAFETY: the runnable gives sole use of the fiber.
        if unsafe { thread.fiber.stack() }.is_some() {
            return Ok(());
        }
        thread.status.set_worker(self.index);
        self.count_start();
        // A branch counts as spawned only once it starts.
        if thread.status.is(Kind::Branch) {
            self.remote().counters.spawned.increment();
        }
        let stack = self.stacks.take(thread.stack_size())?;
        let body = |record: &Record| {
            // SAFETY: this is the thread, from its start to its end.
            unsafe {
                record.run(
                    record
                        .parker
                        .has(Alerts::CANCEL)
                        .then(|| refuse_cancelled(record))
                        .flatten(),
                );
                record.destroy_locals();
            }
        };
        // SAFETY: the runnable gives sole use of the fiber, which is empty. The thread's own reference
        // keeps its record in place until it has finished.
        unsafe { Fiber::load(thread.as_ptr().as_ref(), stack, body) };
        Ok(())
    }

    /// # Safety
    /// The thread has its stack.
    #[inline(always)]
    unsafe fn resume(
        &self,
        path: impl Path,
        thread: Runnable,
        joiner: *const Record,
    ) -> Option<Runnable> {
        const YIELD: Suspension = Suspension::GiveWay(Cause::Yielded);
        const YIELDED: u32 = YIELD.encode();

        self.enter(path, &thread);
        // SAFETY: the body is not running. It is on the worker where it last ran, unless the user
        // vouched for migration.
        match unsafe { thread.fiber.resume() } {
            Switched::Finished(stack) => {
                self.stacks.give(stack);
                self.retire(path, &thread, joiner);
                return Some(thread);
            }
            // An arm of its own, so that the compiler handles a yield with no further tests.
            Switched::Suspended(YIELDED) if !path.is_slow() => {
                self.after_suspend(path, thread, joiner, YIELD)
            }
            Switched::Suspended(message) if message & Suspension::PARK != 0 => {
                let park = Suspension::Park(Alerts::from_bits(message as u8));
                self.after_suspend(path, thread, joiner, park);
            }
            Switched::Suspended(Suspension::ABANDON) => {
                cold_path();
                // SAFETY: whoever abandons a thread vouches for the frames on its stack.
                let stack = unsafe { thread.fiber.abandon() };
                self.retire(path, &thread, joiner);
                match thread.marks.has(Marks::REFUSED) {
                    true => self.pass_on_emergency_stack(stack),
                    false => self.stacks.give(stack),
                }
                return Some(thread);
            }
            Switched::Suspended(message) => {
                let give_way = Suspension::GiveWay(Cause::from_index(message));
                self.after_suspend(path, thread, joiner, give_way);
            }
        }
        None
    }

    /// Makes `thread` the running one.
    #[inline(always)]
    pub(super) fn enter(&self, path: impl Path, thread: &Record) {
        debug_assert!(thread.life.is_started() && !thread.parker.is_parked());
        debug_assert!(thread.belongs_to(&**self.pool()));
        debug_assert!(!self.is_exclusive() || thread.status.excludes(Exclusion::FULL));
        debug_assert!(thread.status.worker() == Some(self.index) || self.pool().config.migrate);
        let remote = self.remote();
        remote.set_current(thread);
        thread.runs_on.set(ptr::from_ref(self).cast());
        remote.counters.switches.increment();
        if thread.marks.has(Marks::HELD | Marks::RECOUNT) {
            self.undo_marks(thread);
        }
        self.note_entry(path, thread);
    }

    /// Gives a thread its panics back, and uncounts it where only suspended threads are residents.
    #[cold]
    pub(super) fn undo_marks(&self, thread: &Record) {
        if thread.marks.has(Marks::UNWINDING) {
            self.panics.restore(thread.id(), &self.stacks);
        }
        if thread.marks.has(Marks::RECOUNT) {
            self.set_resident(thread, false);
        }
        thread
            .marks
            .clear(Marks::UNWINDING | Marks::HELD | Marks::RECOUNT);
    }

    /// Has a thread that is about to go on notice its alerts, and on the slow path, starts its clock.
    #[inline(always)]
    pub(super) fn note_entry(&self, path: impl Path, thread: &Record) {
        if thread.parker.has(Alerts::INTERRUPTS) {
            cold_path();
            self.requests().raise(Requests::ALERT);
        }
        if path.is_slow() {
            self.remote().set_running_priority(thread.status.priority());
            if self.pool().config.policy.keeps_accounts() {
                self.slice_timer.lap(Moment::now());
            }
            self.observe(thread, Event::Resumed);
        }
    }

    /// Charges and reports a thread that has suspended, or else ended.
    #[inline(always)]
    pub(super) fn note_exit(
        &self,
        path: impl Path,
        thread: &Record,
        suspension: Option<Suspension>,
    ) {
        if path.is_slow() {
            self.charge(thread);
            if self.pool().config.observer.is_some() {
                let reason =
                    matches!(suspension, Some(Suspension::Park(_))).then(|| thread.status.reason());
                self.observe(
                    thread,
                    suspension.map_or(Event::Ended, |_| Event::Suspended(reason)),
                );
            }
        }
    }

    /// Parks or queues a thread that has just suspended.
    #[inline(always)]
    pub(super) fn after_suspend(
        &self,
        path: impl Path,
        thread: Runnable,
        joiner: *const Record,
        suspension: Suspension,
    ) {
        // Its branches may be what it waits for.
        self.publish_all(&thread);
        self.remote().set_current(joiner);
        self.note_exit(path, &thread, Some(suspension));
        if !joiner.is_null() {
            thread.status.set_runs_under(ptr::null());
            thread.marks.clear(Marks::AWAITED);
        }
        if std::thread::panicking() {
            self.hide_panic_of(&thread);
        }
        match suspension {
            Suspension::Park(listening) => {
                self.set_resident(&thread, !thread.status.is_joining());
                if thread.published_branch_count.get() > 0 {
                    cold_path();
                    self.reserve_starts(Occasion::ParentParks, &[thread.status.priority()]);
                }
                if !thread.parker.park(listening) {
                    self.make_ready(thread, Cause::Woken);
                }
            }
            Suspension::GiveWay(cause) => {
                self.set_resident(&thread, true);
                self.make_ready_on(path, thread, cause);
            }
            Suspension::Abandon => unreachable!("an abandoned thread has finished"),
        }
    }

    /// A thread that suspends in mid-unwind stays here, and its neighbours must not see its panic.
    #[cold]
    pub(super) fn hide_panic_of(&self, thread: &Record) {
        thread.marks.set(Marks::HELD | Marks::UNWINDING);
        self.panics
            .lodge(thread.id(), &self.stacks, self.pool().config.stack_size);
    }

    /// Records whether `thread` counts as a resident. One that may migrate needs no placing.
    #[inline(always)]
    fn set_resident(&self, thread: &Record, is_resident: bool) {
        if thread.marks.has(Marks::RESIDENT) != is_resident && !self.pool().config.migrate {
            cold_path();
            self.remote().count_resident(is_resident);
            match (is_resident, self.pool().config.counts_only_suspended) {
                (true, true) => thread.marks.set(Marks::RESIDENT | Marks::RECOUNT),
                (true, false) => thread.marks.set(Marks::RESIDENT),
                (false, _) => thread.marks.clear(Marks::RESIDENT),
            }
        }
    }

    /// Takes a thread that has finished off this worker's counts.
    #[inline(always)]
    pub(super) fn retire(&self, path: impl Path, thread: &Record, joiner: *const Record) {
        debug_assert!(
            self.remote().forks.is_empty(),
            "a fork has outlived its thread"
        );
        self.remote().set_current(joiner);
        self.note_exit(path, thread, None);
        // Only the slow path's policies keep accounts, so a spawn need not clear them.
        if path.is_slow() {
            thread.account.set(0);
            thread.status.set_level(0);
        }
        self.set_resident(thread, false);
        self.remote().counters.finished.increment();
    }

    /// Tells the joiners of a thread that will not run again.
    #[inline]
    pub(super) fn end(&self, thread: Runnable) {
        let thread = thread.into_task();
        if !thread.fork.get().is_null() {
            finish_fork(&thread);
        }
        let joiners = thread.life.end();
        self.records.release(thread);
        if !joiners.is_empty() {
            schedule(joiners);
        }
    }

    /// Calls the user's code on a thread of its own, where it may wait, and starts that at once.
    pub(super) fn run_as_thread(&self, call: impl FnOnce() + Send + 'static) {
        let thread = self.new_thread(Kind::Spawned, call);
        if self.remote().is_running() {
            // SAFETY: no handle is claimed.
            unsafe { self.run_for_joiner(Slow, thread, false) };
        } else if let Some(finished) = self.run(Slow, thread, ptr::null()) {
            self.end(finished);
        }
    }

    #[inline]
    pub(super) fn observe(&self, thread: &Record, event: Event) {
        if let Some(observer) = &self.pool().config.observer {
            observer.observe(self.index, thread, event);
        }
    }

    /// Reports something that the running thread did.
    #[inline(always)]
    pub(crate) fn observe_current(&self, event: impl FnOnce() -> Event) {
        if self.requests().has(Requests::SLOW_PATH) {
            self.observe(self.current(), event());
        }
    }
}
