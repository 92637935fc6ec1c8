//! What the `rayon-core` back end is built on.
//!
//! A rayon pool is a pool with no time slices, whose workers each [adopt](WorkerSlot::occupy) the code
//! of their kernel thread as a green thread. Nothing here switches threads except to wait or to yield,
//! and nothing here unwinds a cancelled thread: rayon's unsafe code counts on every closure running.

mod latch;
mod pools;
mod slot;
mod wait_order;

pub use latch::Latch;
pub use slot::{MAX_WORKERS, WorkerSlot, Workers};

use crate::join::{JoinHooks, fork};
pub use crate::primitive::deque::{Deque, Stealer};
use crate::scheduler::{Wanted, Worker, context};
use crate::task::{Reason, Task};
use crate::wait::{Call, Visit};
use wait_order::wait_for_work;

/// Whether the caller is a green thread, or inside a `join` or a loop of greenfork's.
pub fn is_green() -> bool {
    context::is_caller() || Worker::of_caller().is_some()
}

/// Whether the caller is inside [`exclusive`](crate::exclusive), where no thread can start.
#[inline]
pub fn is_exclusive() -> bool {
    Worker::of_caller().is_some_and(Worker::is_exclusive)
}

/// Whether the caller is a green thread of a rayon pool.
#[inline(always)]
pub fn is_in_pool() -> bool {
    match context::fixed() {
        Some(remote) => wait_order::is_in_pool(remote),
        None => is_in_pool_slowly(),
    }
}

#[cold]
#[inline(never)]
fn is_in_pool_slowly() -> bool {
    pool_worker(&Call::enter_no_switch()).is_some()
}

/// The caller's worker, if that is a rayon pool's. It never changes, as such pools do not migrate.
#[inline]
fn pool_worker(call: &Call) -> Option<&Worker> {
    call.worker()
        .filter(|&worker| wait_order::is_in_pool(worker.remote()))
}

/// Calls `op`, which may run jobs on the caller's worker. If the caller is a thread that was lent to
/// its pool, the outermost such call returns only once the jobs that started on it have ended.
#[inline(always)]
pub fn visit<R>(op: impl FnOnce() -> R) -> R {
    let _visit = Visit::begin();
    op()
}

struct Rayon;

impl JoinHooks for Rayon {
    const CALLS_BOTH: bool = true;

    #[inline(never)]
    fn checkpoint() {
        if let Some(worker) = Call::enter_no_switch().worker() {
            worker.share();
        }
    }

    fn join_to_the_end(call: &Call, branch: &Task) {
        wait_order::in_order(call, branch.join_level.get(), || {
            while !branch.life.is_done() {
                call.wait_among_joiners(branch, wait_for_work(Reason::Branch));
            }
        });
    }
}

/// Calls a closure on a rayon pool, within a [`visit`], and waits.
pub type Install = fn(&mut (dyn FnMut() + Send));

/// As [`crate::join`], but `b` is called even if `a` panics. A caller outside any rayon pool gets
/// into one by `install`. Each closure is told whether it has left the caller's thread.
#[inline(always)]
pub fn join<A, B, RA, RB>(a: A, b: B, install: Install) -> (RA, RB)
where
    A: FnOnce(bool) -> RA + Send,
    B: FnOnce(bool) -> RB + Send,
    RA: Send,
    RB: Send,
{
    match context::fixed() {
        Some(remote) if wait_order::is_in_pool(remote) && !std::thread::panicking() => {
            // SAFETY: that is the caller's worker, for good.
            unsafe { fork::<Rayon, _, B, RA, RB, false>(remote, || a(false), b) }
        }
        _ => join_slowly(a, b, install),
    }
}

#[cold]
#[inline(never)]
fn join_slowly<A, B, RA, RB>(a: A, b: B, install: Install) -> (RA, RB)
where
    A: FnOnce(bool) -> RA + Send,
    B: FnOnce(bool) -> RB + Send,
    RA: Send,
    RB: Send,
{
    let (mut a, mut b, mut first, mut second) = (Some(a), Some(b), None, None);
    join_erased(
        &mut |moved| first = a.take().map(|a| a(moved)),
        &mut |moved| second = b.take().map(|b| b(moved)),
        install,
    );
    first.zip(second).expect("a join calls both closures")
}

type Side<'a> = &'a mut (dyn FnMut(bool) + Send);

/// Not generic, so that no program compiles it more than once.
fn join_erased(a: Side<'_>, b: Side<'_>, install: Install) {
    let moved = !is_in_pool();
    install(&mut || {
        let call = Call::enter_no_switch();
        let worker = pool_worker(&call).expect("`install` enters a rayon pool");
        let (a, b) = (|| a(moved), |is_thread| b(moved || is_thread));
        // SAFETY: that is the caller's worker, and the call keeps preemption off.
        call.shield_if_unwinding(|| unsafe {
            fork::<Rayon, _, _, (), (), true>(worker.remote(), a, b)
        });
    });
}

/// Whether the caller's worker has `join` branches of its own that have not started.
pub fn has_branches() -> bool {
    pool_worker(&Call::enter_no_switch()).is_some_and(Worker::has_branches)
}

/// Whether the caller, between two jobs, can go on to the next and keep no other thread waiting.
pub fn may_go_on() -> bool {
    pool_worker(&Call::enter_no_switch())
        .is_some_and(|worker| worker.current().status.runs_under().is_null() && !worker.has_ready())
}

/// Runs the newest thread that was spawned on the caller's worker, until it ends or suspends. A job
/// that has not `begun` goes on at once, on top of that thread's wait.
pub fn run_newest_thread(begun: bool) {
    let call = Call::enter_no_switch();
    let Some(worker) = pool_worker(&call) else {
        return;
    };
    let run = || _ = worker.run_one(Wanted::NewestThread);
    match begun {
        true => wait_order::in_order(&call, worker.nesting.top(), run),
        false => run(),
    }
}

/// Lets something else run on the caller's worker, and tells whether there was anything. Unless
/// `locally`, that may be work of another worker or from outside.
pub fn yield_to_work(locally: bool) -> bool {
    let call = Call::enter_no_switch();
    let Some(worker) = pool_worker(&call) else {
        return false;
    };
    wait_order::in_order(&call, worker.nesting.top(), || {
        worker.run_one(Wanted::NewestThread)
            || worker.run_one(Wanted::NewestBranch)
            || step_behind_ready(worker)
            || !locally && worker.run_one(Wanted::FromElsewhere)
    })
}

/// Lets the threads that are ready have a turn, and tells whether there were any.
fn step_behind_ready(worker: &Worker) -> bool {
    let has_ready = !worker.is_exclusive() && worker.has_ready();
    if has_ready {
        Call::enter_no_switch().step_back();
    }
    has_ready
}
