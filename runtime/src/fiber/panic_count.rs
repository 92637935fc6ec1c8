//! Hiding the panics of suspended threads from the others on their worker.
//!
//! The standard library counts the panics in flight on each kernel thread, and tells only whether
//! there are any. A thread that waits in a destructor would thus make its neighbours seem to unwind,
//! and the runtime has to know who does: cancelling such a thread aborts the process, and not
//! cancelling another can hang it.
//!
//! The count goes up where a panic is raised, and down where it is caught. So a panic that is raised
//! on a fiber on one kernel thread, and caught when the fiber goes on on another, carries one count
//! across. That is how a worker lodges a suspended thread's counts with a *keeper*, a kernel thread
//! that lives while there are any, and takes them back before the thread resumes.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver, Sender};
use std::{io, panic, thread};

use super::{Fiber, Stack, StackCache, StackSize, Switched};
use crate::sys::thread::KernelThread;

/// One worker's threads that are suspended in mid-unwind.
#[derive(Default)]
pub(crate) struct PanicCounts {
    /// By thread id.
    lodged: RefCell<BTreeMap<u64, Lodged>>,
    keeper: RefCell<Option<Keeper>>,
    /// Those for which the system refused a stack or a keeper. While there are any, the count cannot
    /// be told apart, so nothing more is lodged, and every thread here is taken to be unwinding.
    stranded: Cell<usize>,
}

struct Lodged {
    panics: usize,
    /// Kept so that taking the panics back cannot fail.
    stack: Stack,
}

impl PanicCounts {
    /// Takes the panics in flight off this kernel thread, for a thread that has just suspended.
    pub(crate) fn lodge(&self, id: u64, stacks: &StackCache, size: StackSize) {
        // Windows keeps an exception in flight in the state of its kernel thread.
        // Under `panic = "abort"` a thread can panic and wait only in the hook, and nothing is caught.
        let can_carry = cfg!(all(panic = "unwind", not(windows)));
        if !can_carry || self.stranded.get() > 0 || self.try_lodge(id, stacks, size).is_err() {
            self.stranded.set(self.stranded.get() + 1);
        }
    }

    /// Whether the running thread may be panicking. With no unwinding there is one panic at most, so
    /// the neighbours of a suspended hook are known not to be, and can be sliced for it.
    pub(crate) fn may_be_running(&self) -> bool {
        thread::panicking() && (cfg!(panic = "unwind") || self.stranded.get() == 0)
    }

    fn try_lodge(&self, id: u64, stacks: &StackCache, size: StackSize) -> io::Result<()> {
        let mut stack = stacks.take(size)?;
        let mut slot = self.keeper.borrow_mut();
        let keeper = match slot.take().map_or_else(Keeper::start, Ok) {
            Ok(keeper) => slot.insert(keeper),
            Err(error) => {
                stacks.give(stack);
                return Err(error);
            }
        };
        let mut panics = 0;
        while thread::panicking() {
            stack = carry(stack, |step| keeper.run(step), Step::take);
            panics += 1;
        }
        self.lodged
            .borrow_mut()
            .insert(id, Lodged { panics, stack });
        Ok(())
    }

    /// Undoes [`lodge`](Self::lodge), for a thread that is about to resume.
    pub(crate) fn restore(&self, id: u64, stacks: &StackCache) {
        let mut lodged = self.lodged.borrow_mut();
        let Some(Lodged { panics, mut stack }) = lodged.remove(&id) else {
            return self.stranded.set(self.stranded.get() - 1);
        };
        let keeper = self.keeper.take().expect("it has the panics");
        for _ in 0..panics {
            stack = carry(stack, Step::take, |step| keeper.run(step));
        }
        stacks.give(stack);
        if lodged.is_empty() {
            keeper.dismiss();
        } else {
            self.keeper.replace(Some(keeper));
        }
    }
}

/// Raises a panic where `raise` takes its step, and catches it where `catch` does.
fn carry(
    stack: Stack,
    raise: impl FnOnce(Step) -> Option<Stack>,
    catch: impl FnOnce(Step) -> Option<Stack>,
) -> Stack {
    struct Pause<'a>(&'a Fiber);

    impl Drop for Pause<'_> {
        fn drop(&mut self) {
            // SAFETY: only the fiber's body makes a `Pause`.
            unsafe { self.0.suspend(0) }
        }
    }

    /// A function of its own, so that the catch shares no thread-local address with it.
    #[inline(never)]
    fn unwind(_pause: Pause<'_>) {
        panic::resume_unwind(Box::new(()))
    }

    let fiber = Fiber::new();
    let body = |fiber: &Fiber| {
        drop(panic::catch_unwind(panic::AssertUnwindSafe(|| {
            unwind(Pause(fiber))
        })))
    };
    // SAFETY: the fiber is new, and stays in this frame until its second step has finished the body.
    unsafe { Fiber::load(&fiber, stack, body) };
    raise(Step(&fiber));
    catch(Step(&fiber)).expect("the body suspends only once")
}

/// The right to resume the fiber of a [`carry`] once, while that call waits.
struct Step(*const Fiber);

// SAFETY: the body has nothing on its stack but a panic in flight, whose payload is `Send`.
unsafe impl Send for Step {}

impl Step {
    /// Returns the stack if the body has finished.
    fn take(self) -> Option<Stack> {
        // SAFETY: the fiber is loaded, nobody else uses it meanwhile, and it is fit to move.
        match unsafe { (*self.0).resume() } {
            Switched::Suspended(_) => None,
            Switched::Finished(stack) => Some(stack),
        }
    }
}

struct Keeper {
    steps: Sender<Step>,
    results: Receiver<Option<Stack>>,
    thread: KernelThread,
}

impl Keeper {
    fn start() -> io::Result<Self> {
        let (steps, requests) = mpsc::channel::<Step>();
        let (replies, results) = mpsc::channel();
        let serve = move || {
            for step in requests {
                replies.send(step.take()).expect("the worker waits");
            }
        };
        Ok(Self {
            steps,
            results,
            thread: KernelThread::spawn("greenfork-keeper".to_owned(), serve)?,
        })
    }

    fn run(&self, step: Step) -> Option<Stack> {
        self.steps.send(step).expect("the keeper is serving");
        self.results.recv().expect("the keeper is serving")
    }

    fn dismiss(self) {
        drop(self.steps);
        self.thread.join().expect("the keeper does not panic");
    }
}
