//! Calls that block their kernel thread, run where they hold up no worker.

mod job;
mod pool;

use std::mem::DropGuard;
use std::panic::{self, AssertUnwindSafe};

pub(crate) use pool::dismiss_idle_threads;

use crate::scheduler::context;
use crate::wait::{Call, get_caller, without_cancellation};
use job::Job;
use pool::POOLS;

/// Runs `f` on a kernel thread that is not a worker, and suspends the caller until it returns.
///
/// Use it for file I/O, and for anything else that waits in the kernel. `f` may borrow.
///
/// ```
/// let directory = std::env::temp_dir();
/// let runtime = greenfork::Runtime::new()?;
/// let metadata = runtime.run(|| greenfork::blocking(|| std::fs::metadata(&directory)))?;
/// assert!(metadata.is_dir());
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// The kernel threads form one pool for the whole process. It grows on demand to 512 threads, beyond
/// which calls wait their turn. A thread exits after two idle seconds, or if it is idle when a
/// runtime shuts down. If the system refuses to start even one, `f` runs on the caller's worker.
///
/// Calls may nest to any depth. A green thread that descends from `f`, such as an item of a loop in it, uses
/// another pool of the same size, so it never waits for the kernel thread of an outer call. Any other
/// dependency between calls can deadlock once 512 of them wait.
///
/// A kernel thread that exits triggers the `PR_SET_PDEATHSIG` of the child processes that it started. So wait
/// for such a child inside `f`, or [start it on a thread of your own](crate::Builder::pin_workers).
///
/// To greenfork, `f` runs on a plain OS thread: it does not see the caller's green locals, and free
/// functions use the global runtime. If the caller is a plain OS thread already, or is in a
/// simulation, it simply calls `f`, and the workers take over any `join` or loop that it is in.
///
/// A [cancelled](crate::Thread::cancel) thread unwinds from this call only before `f` has its kernel
/// thread. From then on it waits for the result, and returns it.
///
/// # Panics
///
/// If `f` does.
pub fn blocking<F, T>(f: F) -> T
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let call = Call::enter_cancellable();
    let Some(worker) = call
        .worker()
        .filter(|worker| !worker.pool().config.is_simulated())
    else {
        let Some(caller) = get_caller() else {
            return f();
        };
        caller.share_call();
        caller.begin_wait();
        let _resume = DropGuard::new((), |()| caller.end_wait());
        return without_cancellation(f);
    };
    let runtime = &**worker.pool();
    let f = move || context::on_behalf_of(runtime, f);
    let (mut f, mut outcome) = (Some(f), None);
    run_elsewhere(&call, &mut || {
        outcome = f.take().map(|f| panic::catch_unwind(AssertUnwindSafe(f)));
    });
    outcome
        .expect("the job has run")
        .unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Has `work`, which does not unwind, called once. Unwinds instead if the caller is cancelled first.
fn run_elsewhere(call: &Call, work: &mut (dyn FnMut() + Send)) {
    // SAFETY: `submit` unwinds only while it still has the job, which it then drops. Otherwise this
    // frame stays until the job is complete, as neither `run` nor `wait` unwinds.
    let (job, completion) = unsafe { Job::new(work) };
    let depth: u8 = call.thread().status.get_blocking_depth();
    match POOLS[usize::from(depth)].submit(call, job) {
        Ok(()) => completion.wait(call),
        Err(job) => drop(job.run()),
    }
}
