//! What a thread holds while it waits in a channel.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use crate::primitive::SpinLock;
use crate::task::{Reason, WaitList, Wakeup};
use crate::wait::{Call, Moment, Wait, schedule};

/// How long a receiver waits for the worker of a select. It is over a time slice, or one who only
/// polls could never meet a select on a busy worker.
const PATIENCE: Duration = Duration::from_millis(10);

/// A message may be as large as a good part of a stack, so it stays in one parcel that is passed by reference.
pub(super) enum Parcel<T> {
    /// A receiver waits with this, and a sender who is served wakes with it.
    Empty,
    Message(T),
    /// A select has no message until it has chosen an arm. In a rendezvous it sends this instead,
    Promise(Arc<Promise<T>>),
    /// and otherwise it waits with this, for a place in the queue.
    Reservation,
}

impl<T> Parcel<T> {
    /// Whether it holds a message, or was promised one that does come. Otherwise it is left empty.
    #[inline(always)]
    pub(super) fn open(&mut self, call: &Call) -> bool {
        matches!(self, Self::Message(_)) || matches!(self, Self::Promise(_)) && self.redeem(call)
    }

    /// The message that is known to be there.
    #[inline]
    pub(super) fn into_message(self) -> T {
        match self {
            Self::Message(message) => message,
            _ => unreachable!("the parcel has no message"),
        }
    }

    /// Moves the message out.
    #[inline]
    pub(super) fn take(&mut self) -> Option<T> {
        match mem::replace(self, Self::Empty) {
            Self::Message(message) => Some(message),
            _ => None,
        }
    }

    #[cold]
    #[inline(never)]
    fn redeem(&mut self, call: &Call) -> bool {
        if let Self::Promise(promise) = mem::replace(self, Self::Empty)
            && promise.is_settled_in_time(call)
            && let Some(message) = promise.0.lock().message.take()
        {
            *self = Self::Message(message);
        }
        matches!(self, Self::Message(_))
    }
}

/// A message that a select is about to make, for the receiver who holds the other reference.
pub(super) struct Promise<T>(SpinLock<State<T>>);

struct State<T> {
    stage: Stage,
    message: Option<T>,
    receiver: WaitList<()>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// The select has yet to run and find that it was chosen. The receiver may still give up.
    Offered,
    /// The select has been told that its send will succeed, so the receiver has to wait.
    Binding,
    /// It was kept, broken or given up.
    Settled,
}

impl<T> Promise<T> {
    pub(super) fn new(stage: Stage) -> Arc<Self> {
        Arc::new(Self(SpinLock::new(State {
            stage,
            message: None,
            receiver: WaitList::new(),
        })))
    }

    /// Makes the promise binding, unless the receiver has given up.
    pub(super) fn confirm(&self) -> bool {
        let mut state = self.0.lock();
        if state.stage == Stage::Offered {
            state.stage = Stage::Binding;
        }
        state.stage == Stage::Binding
    }

    /// Keeps the promise, or with no message, breaks it.
    pub(super) fn settle(&self, message: Option<T>) {
        let mut state = self.0.lock();
        (state.stage, state.message) = (Stage::Settled, message);
        let woken = state.receiver.wake_all();
        drop(state);
        schedule(woken);
    }

    /// Waits for the select, and gives up if that does not even get to run.
    fn is_settled_in_time(&self, call: &Call) -> bool {
        let (mut deadline, mut wakeup) = (call.deadline_after(PATIENCE), None);
        loop {
            let mut state = self.0.lock();
            match state.stage {
                Stage::Settled => return true,
                Stage::Binding => deadline = Moment::NEVER,
                Stage::Offered if wakeup == Some(Wakeup::TimedOut) => {
                    state.stage = Stage::Settled;
                    return false;
                }
                Stage::Offered => {}
            }
            let wait: Wait = Wait::new(Reason::Receive)
                .until(deadline)
                .cancellable(false);
            wakeup = Some(call.wait_in(state, |state| &mut state.receiver, (), wait).0);
        }
    }
}
