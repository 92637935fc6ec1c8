//! The kernel threads that run blocking calls.
//!
//! Jobs change hands as messages do on a rendezvous: idle threads wait in one list, callers who
//! found none wait in another, and each side looks at the other's list under the lock before it
//! joins its own. A caller who is cancelled leaves its list, and takes its job with it.
//!
//! **A caller waits only while some thread is counted,** and that thread either comes for its job,
//! or, on leaving the count, sends the callers round to try again.
//!
//! **Nested calls cannot exhaust a pool,** as there is one for each depth. The threads of the pool for depth
//! `n` have the blocking depth `n + 1`, which the green threads that they start inherit. So a job waits only
//! for the jobs of a deeper pool. The depth saturates, so the last pool has no limit.

use std::sync::mpsc;
use std::time::Duration;

use super::job::{Completion, Job};
use crate::primitive::{SpinGuard, SpinLock};
use crate::sys::{process_fork::PerProcess, thread::KernelThread};
use crate::task::{Reason, RunList, WaitList, Waiter, Wakeup};
use crate::wait::{Call, Wait, schedule};

const MAX_THREADS_PER_DEPTH: usize = 512;
const KEEP_ALIVE: Duration = Duration::from_secs(2);

/// The child of a `fork` has none of the threads, so it starts anew.
pub(super) static POOLS: PerProcess<Box<[Pool]>> = PerProcess::new(|| {
    let create_pool = |depth: u8| Pool {
        depth,
        state: SpinLock::default(),
    };
    (0..=u8::MAX).map(create_pool).collect()
});

pub(super) struct Pool {
    /// The blocking depth of its callers.
    depth: u8,
    state: SpinLock<State>,
}

#[derive(Default)]
struct State {
    /// Those that are starting, working or idle.
    threads: usize,
    /// The latest first, so that a light load lets the others time out.
    idle: WaitList<Idler>,
    /// Each waits with its job, to have it taken.
    callers: WaitList<Option<Job>>,
}

/// What an idle thread waits with.
struct Idler {
    /// Filled in to give the thread work.
    job: Option<Job>,
    /// Its own handle, which is taken to dismiss it.
    handle: Option<KernelThread>,
}

impl Pool {
    /// Waits until a thread has `job`, or gives it back if there is none and none can be started.
    /// Drops it and unwinds if the caller is cancelled first.
    pub(super) fn submit(&'static self, call: &Call, mut job: Job) -> Result<(), Job> {
        let mut may_grow = true;
        loop {
            let mut state = self.state.lock();
            let mut woken = RunList::new();
            let Some(unplaced) = state.give_to_idler(job, &mut woken) else {
                drop(state);
                schedule(woken);
                return Ok(());
            };
            let has_capacity: bool = state.threads < MAX_THREADS_PER_DEPTH || self.depth == u8::MAX;
            job = if may_grow && has_capacity {
                state.threads += 1;
                drop(state);
                let Err(job) = self.start_thread(unplaced) else {
                    return Ok(());
                };
                may_grow = false;
                job
            } else if state.threads == 0 {
                return Err(unplaced);
            } else {
                let wait = Wait::new(Reason::Blocking);
                match call.wait_in(state, |state| &mut state.callers, Some(unplaced), wait) {
                    (_, None) => return Ok(()),
                    (Wakeup::Alerted, Some(_)) => call.unwind_cancelled(),
                    (_, Some(job)) => {
                        may_grow = true;
                        job
                    }
                }
            };
        }
    }

    /// Starts a thread that has been counted.
    fn start_thread(&'static self, job: Job) -> Result<(), Job> {
        let (brief, briefing) = mpsc::sync_channel(1);
        let body = move || {
            let (job, handle) = briefing.recv().expect("a new thread is briefed");
            self.serve(job, handle);
        };
        match KernelThread::spawn("greenfork-blocking".to_owned(), body) {
            Ok(handle) => {
                brief
                    .send((job, handle))
                    .expect("a new thread waits for its briefing");
                Ok(())
            }
            Err(_) => {
                let mut state = self.state.lock();
                state.threads -= 1;
                // While another thread is left, callers who tried again would only fail in turn.
                if state.threads == 0 {
                    recall_callers(state);
                }
                Err(job)
            }
        }
    }

    /// The life of one thread.
    fn serve(&self, job: Job, handle: KernelThread) {
        let call = Call::enter_no_switch();
        (call.thread().status).set_blocking_depth(self.depth.saturating_add(1));
        let mut own = Idler {
            job: Some(job),
            handle: Some(handle),
        };
        while let Some(job) = own.job.take() {
            own = self.await_job(&call, job.run(), own);
        }
        let mut state = self.state.lock();
        state.threads -= 1;
        recall_callers(state);
    }

    /// Gets the next job, unless the thread times out or is dismissed.
    ///
    /// The last job is announced only once the thread is listed as idle. So the lender finds it
    /// there, be it for another job or to dismiss it as the runtime shuts down.
    fn await_job(&self, call: &Call, last: Completion, mut own: Idler) -> Idler {
        let thread = call.thread();
        let wait = Wait::new(Reason::Park).until(call.deadline_after(KEEP_ALIVE));
        let mut woken = RunList::new();
        let mut state = self.state.lock();
        if state.callers.exchange(&mut own.job, &mut woken) {
            drop(state);
            last.announce();
            schedule(woken);
            return own;
        }
        let waiter = Waiter::new(thread, 0, own);
        // SAFETY: the waiter stays in this frame, which does not unwind, until it has been chosen or
        // removed. The thread blocks with no lock held, and resets its parker last.
        unsafe {
            state.idle.insert(&waiter, true);
            drop(state);
            last.announce();
            if call.block(wait) != Wakeup::Chosen(0) {
                self.state.lock().idle.remove(&waiter);
            }
        }
        thread.parker.reset();
        waiter.into_payload()
    }
}

impl State {
    /// Returns the job if no thread is idle.
    fn give_to_idler(&mut self, job: Job, woken: &mut RunList) -> Option<Job> {
        let mut job = Some(job);
        while let Some(mut idler) = self.idle.pop() {
            idler.payload().job = job;
            job = idler.wake(woken).err()?.payload().job.take();
        }
        job
    }
}

/// Has the waiting callers try again, now that there is a thread fewer.
fn recall_callers(mut state: SpinGuard<'_, State>) {
    let woken = state.callers.wake_all();
    drop(state);
    schedule(woken);
}

/// Ends the threads that have no job, and waits for them to exit.
pub(crate) fn dismiss_idle_threads(_call: &Call) {
    let mut handles: Vec<KernelThread> = Vec::with_capacity(MAX_THREADS_PER_DEPTH);
    let mut woken: RunList = RunList::new();
    for pool in POOLS.existing().into_iter().flatten() {
        let mut state: SpinGuard<'_, State> = pool.state.lock();
        while let Some(mut idler) = state.idle.pop() {
            handles.extend(idler.payload().handle.take());
            // One that has timed out is leaving already.
            let _ = idler.wake(&mut woken);
        }
    }
    schedule(woken);
    for handle in handles {
        handle.join().expect("a job catches its own panic");
    }
}
