//! What the threads of one pool share.

use std::ptr;
use std::sync::atomic::AtomicBool;

use greenfork::internals::rayon::{Stealer, Workers};

use crate::erased::Erased;
use crate::job::{Fifo, Group};

pub(crate) type ThreadHandler = Box<dyn Fn(usize) + Send + Sync>;

pub(crate) struct Registry {
    pub(super) workers: Workers,
    /// The detached jobs. The pool's owner has the first share, and the workers leave after the last.
    pub(crate) detached: Group,
    /// This and `fifos` have an element for each worker.
    pub(super) queues: Box<[RemoteQueue]>,
    pub(crate) fifos: Box<[Fifo]>,
    pub(super) breadth_first: bool,
    pub(super) start_handler: Option<ThreadHandler>,
    pub(super) exit_handler: Option<ThreadHandler>,
}

/// A job in a worker's deque.
pub(super) struct Entry {
    /// The address of the job's group, or zero if that is not known.
    pub(super) group: usize,
    pub(super) job: Erased,
}

impl Entry {
    #[inline]
    pub(super) fn new(group: Option<&Group>, job: Erased) -> Self {
        let group = group.map_or(0, |group| ptr::from_ref(group).addr());
        Self { group, job }
    }
}

/// The side of a worker's deque that others see.
pub(super) struct RemoteQueue {
    pub(super) stealer: Stealer<Entry>,
    /// Whether a green thread that will take jobs from here is waiting to start. See `queue.rs`.
    pub(super) has_drain_thread: AtomicBool,
}

impl RemoteQueue {
    pub(super) fn new(stealer: Stealer<Entry>) -> Self {
        Self {
            stealer,
            has_drain_thread: AtomicBool::new(false),
        }
    }

    pub(super) fn steal(&self) -> Option<Entry> {
        self.stealer.steal()
    }
}
