//! Which kernel thread has each worker, and which have none.

use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

use runtime::internals::c::Worker;

use crate::base::kernel_thread::{Joinable, Mask};
use crate::base::lock;
use crate::state::{Carrier, local};

pub(crate) struct Crew {
    pub(super) posts: Box<[Post]>,
    /// The carriers that wait for any worker, the latest last. One ends only once it has left the list.
    pub(super) spares: Mutex<Vec<&'static Carrier>>,
    /// The carriers that have ended. Compiled code may read a thread-local of the runtime's through an
    /// address from before a switch. So each is joined only to pass its memory on to a new one.
    pub(super) ended: Mutex<Vec<Joinable>>,
    /// The signal mask of whoever started the runtime, which the carriers take on.
    pub(super) mask: Mask,
    /// Whether each thread keeps a carrier that no other has run on.
    pub(crate) is_one_to_one: bool,
    /// Whether a kernel thread is looking for blocked workers between ticks.
    pub(super) is_following_up: AtomicBool,
}

pub(super) struct Post {
    pub(super) worker: &'static Worker,
    /// A carrier does not end while it is here. Its lease is taken under this lock.
    pub(super) carrier: Mutex<Option<&'static Carrier>>,
}

// SAFETY: a worker is used by its carrier, or by whoever has taken the lease. Others ask it only what
// any kernel thread may.
unsafe impl Sync for Post {}

static CREW: AtomicPtr<Crew> = AtomicPtr::new(ptr::null_mut());

impl Crew {
    /// Replaces the crew that the child of a `fork` has inherited.
    pub(crate) fn install(workers: &[&'static Worker], mask: Mask, is_one_to_one: bool) {
        let post = |&worker: &&'static Worker| Post {
            worker,
            carrier: Mutex::new(None),
        };
        let crew = Box::new(Self {
            posts: workers.iter().map(post).collect(),
            spares: Mutex::default(),
            ended: Mutex::default(),
            mask,
            is_one_to_one,
            is_following_up: AtomicBool::new(false),
        });
        CREW.store(Box::into_raw(crew), Ordering::Release);
    }

    pub(super) fn post_of(&self, worker: &Worker) -> &Post {
        &self.posts[worker.index()]
    }
}

#[inline(always)]
pub(crate) fn crew() -> &'static Crew {
    // SAFETY: the pointer is null, or from a box that is never freed.
    unsafe { CREW.load(Ordering::Acquire).as_ref() }.expect("the runtime has started")
}

/// Makes the caller, which is inside the runtime, the carrier of `worker`.
///
/// # Safety
/// It has been given the worker, which has no other carrier.
pub(crate) unsafe fn attach(worker: &'static Worker) {
    let local = local();
    // SAFETY: the caller's promise.
    unsafe { worker.attach() };
    local.worker.set(Some(worker));
    *lock(&crew().post_of(worker).carrier) = Some(&local.carrier);
}

/// Gives up the caller's worker. It is inside the runtime, and its lease has not been taken.
pub(super) fn detach() -> &'static Worker {
    let worker = local().worker.take().expect("a carrier has a worker");
    *lock(&crew().post_of(worker).carrier) = None;
    Worker::detach();
    worker
}
