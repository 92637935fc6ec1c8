//! A hook for measuring tools. A pool that has one takes its slow paths, so others pay nothing.

use std::any::Any;

use crate::task::{Reason, Record};

/// Something that a thread did, or that was done to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// It spawned the thread with this id.
    Spawned {
        child: u64,
    },
    /// It is about to start or go on running.
    Resumed,
    /// It has stopped running, to wait or else to give way.
    Suspended(Option<Reason>),
    Ended,
    /// It was taken from that worker.
    Stolen {
        from: usize,
    },
    /// It waited for the thread with this id, which has ended.
    Joined {
        child: u64,
    },
    /// It entered a `join`, whose fork is at this address, and is about to run the first closure.
    Forked {
        fork: usize,
    },
    /// It is about to run the second closure of that `join`, as its owner or as a branch thread.
    BranchBegan {
        fork: usize,
    },
    /// The first or the second closure of that `join` is over.
    SideEnded {
        fork: usize,
    },
    /// It is leaving that `join`.
    Rejoined {
        fork: usize,
    },
}

pub(crate) trait Observer: Any + Send + Sync {
    /// Called on `worker`'s kernel thread. It must not call the runtime.
    fn observe(&self, worker: usize, thread: &Record, event: Event);

    /// Whether a scope has to keep its finished threads, so that each gets its [`Event::Joined`].
    fn needs_every_join(&self) -> bool {
        false
    }
}
