//! What a job can ask of the worker that runs it.

use greenfork::internals::rayon::{MAX_WORKERS, visit};

use crate::registry::{Member, Registry};

/// The most threads that a pool can have. A larger request is cut down to this.
pub fn max_num_threads() -> usize {
    MAX_WORKERS
}

/// The number of threads in the caller's pool, or else in the global one.
#[inline]
pub fn current_num_threads() -> usize {
    Registry::current().num_threads()
}

/// The index of the caller's worker, which stays the same throughout a job, or `None` outside any pool.
#[inline]
pub fn current_thread_index() -> Option<usize> {
    Member::current().map(|member| member.index)
}

/// Whether the caller's worker has jobs of its own that have not started, or `None` outside any pool.
pub fn current_thread_has_pending_tasks() -> Option<bool> {
    Member::current().map(Member::has_pending_jobs)
}

/// What came of a yield.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Yield {
    /// Another job had a turn.
    Executed,
    /// There was no other job.
    Idle,
}

/// Gives a turn to another job from anywhere in the caller's pool. `None` outside any pool.
pub fn yield_now() -> Option<Yield> {
    offer_turn(false)
}

/// As [`yield_now`], for the jobs of the caller's own worker only.
pub fn yield_local() -> Option<Yield> {
    offer_turn(true)
}

fn offer_turn(locally: bool) -> Option<Yield> {
    let member = Member::current()?;
    Some(if visit(|| member.yield_to_job(locally)) {
        Yield::Executed
    } else {
        Yield::Idle
    })
}
