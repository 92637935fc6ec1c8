//! Where threads wait for a worker.
//!
//! A worker has one [`Queues`] for each priority: the threads that have not started, and a *run queue*
//! of those that have, whose order is the [`policy`]'s. Other workers reach them through
//! [`SharedQueues`]. A `join` branch comes here only when it is published from the [`ForkList`].

mod deque;
mod emergency;
mod fork_list;
mod policy;
mod ready;
mod unstarted;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use deque::{Deque, Stealer};
pub(crate) use emergency::EmergencyStack;
pub(crate) use fork_list::{Fork, ForkList, Popped, RunBranch};
pub use policy::Policy;
pub(crate) use policy::{Cause, LAST_WOKEN, PolicyKind, QueuePolicy, Turn};
use ready::{Ready, ReadyStealer};
pub(crate) use unstarted::Placed;
use unstarted::Unstarted;

pub(crate) struct Queues {
    pub(crate) unstarted: Unstarted,
    pub(crate) ready: Ready,
}

pub(crate) struct SharedQueues {
    pub(crate) threads: Stealer,
    pub(crate) branches: Stealer,
    pub(crate) placed: Arc<Placed>,
    pub(crate) ready: ReadyStealer,
}

impl Queues {
    pub(crate) fn new(kind: PolicyKind, slice: Duration, migrate: bool) -> Self {
        Self {
            unstarted: Unstarted::default(),
            ready: Ready::new(policy::RunQueue::new(kind, slice), migrate),
        }
    }

    pub(crate) fn share(&self) -> SharedQueues {
        SharedQueues {
            threads: self.unstarted.threads.stealer(),
            branches: self.unstarted.branches.stealer(),
            placed: self.unstarted.placed.clone(),
            ready: self.ready.stealer(),
        }
    }

    /// How many branches are published here.
    #[inline]
    pub(crate) fn branches(&self) -> usize {
        self.unstarted.branches.len()
    }

    /// Whether there is anything to run here, not counting branches.
    pub(crate) fn has_thread(&self) -> bool {
        self.unstarted.spawned() > 0 || self.ready.with(|ready| ready.len()) > 0
    }

    pub(crate) fn has_work(&self) -> bool {
        self.has_thread() || self.branches() > 0
    }
}

impl SharedQueues {
    /// Whether another worker could find a thread here, not counting branches.
    pub(crate) fn offers_thread(&self) -> bool {
        !self.threads.is_empty() || self.placed.len() > 0 || self.ready.movable() > 0
    }
}
