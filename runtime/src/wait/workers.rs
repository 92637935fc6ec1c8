//! What a thread asks of the workers before it waits, or before it chooses whom to wake.

use std::ptr;

use super::{Call, external, get_caller};
use crate::scheduler::{Caller, Pool, Worker, tuning};
use crate::task::{Priority, Record};

impl Call {
    /// Whether the calling thread's core would only go idle if it waited, while another may end the wait.
    #[inline(always)]
    pub(crate) fn may_spin(&self) -> bool {
        self.worker().map_or_else(
            || get_caller().is_some_and(Caller::may_spin),
            Worker::may_spin,
        )
    }

    /// Spins for about as long as it takes to park and be woken, or until the worker is wanted.
    #[inline(never)]
    pub(crate) fn spin_until(&self, is_over: impl Fn() -> bool) -> bool {
        match self.worker() {
            Some(worker) => worker.spin_until(is_over),
            None => external::spin_for(tuning::SPIN, is_over),
        }
    }

    /// If the caller cannot go on after a wait until one worker picks it: the address of that worker,
    /// and the priority with which it will.
    pub(crate) fn home(&self) -> Option<(usize, Priority)> {
        let (worker, thread) = (self.worker()?, self.green_thread()?);
        (!worker.is_exclusive() && !worker.pool().may_move(thread))
            .then(|| (ptr::from_ref(worker).addr(), thread.status.priority()))
    }

    /// Whether the worker of `waiter` seems to have nothing to run.
    pub(crate) fn is_worker_idle(&self, waiter: &Record) -> bool {
        let is_idle = |pool: &Pool| {
            let worker = waiter.status.worker();
            worker.is_some_and(|worker| pool.remotes[worker].is_idle())
        };
        match self.worker().map(Worker::pool) {
            Some(own) if waiter.belongs_to(&**own) => is_idle(own),
            _ => waiter.pool::<Pool>().is_some_and(|pool| is_idle(&pool)),
        }
    }
}
