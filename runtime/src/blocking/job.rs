//! A closure on loan from a waiting thread's stack.

use std::mem;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::primitive::SpinLock;
use crate::task::{Reason, WaitList};
use crate::wait::{Call, Wait, schedule};

pub(super) struct Job {
    work: NonNull<dyn FnMut() + Send>,
    completion: Completion,
}

// SAFETY: `work` stands for a unique borrow of a closure that is `Send`.
unsafe impl Send for Job {}

impl Job {
    /// # Safety
    /// `work` stays in place, unused, until the job has been dropped or its completion announced.
    pub(super) unsafe fn new(work: &mut (dyn FnMut() + Send)) -> (Self, Completion) {
        let completion = Completion::default();
        let job = Self {
            // SAFETY: only the lifetime changes, and the caller answers for that.
            work: unsafe {
                mem::transmute::<NonNull<dyn FnMut() + Send + '_>, NonNull<dyn FnMut() + Send>>(
                    work.into(),
                )
            },
            completion: completion.clone(),
        };
        (job, completion)
    }

    pub(super) fn run(mut self) -> Completion {
        // SAFETY: the completion has not been announced, so the closure is still on loan.
        unsafe { self.work.as_mut()() };
        self.completion
    }
}

/// Tells the lender that its job has run. It is not on that thread's stack, which may be gone
/// before the announcer has unlocked it.
#[derive(Clone, Default)]
pub(super) struct Completion(Arc<SpinLock<Progress>>);

#[derive(Default)]
struct Progress {
    is_complete: bool,
    lender: WaitList<()>,
}

impl Completion {
    pub(super) fn announce(self) {
        let mut progress = self.0.lock();
        progress.is_complete = true;
        let woken = progress.lender.wake_all();
        drop(progress);
        schedule(woken);
    }

    /// Waits for the announcement, come what may.
    pub(super) fn wait(self, call: &Call) {
        let progress = self.0.lock();
        if !progress.is_complete {
            let wait = Wait::new(Reason::Blocking).cancellable(false);
            call.wait_in(progress, |progress| &mut progress.lender, (), wait);
        }
    }
}
