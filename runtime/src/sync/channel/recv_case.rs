//! One receiver's part in a select.

use std::sync::atomic::AtomicU64;
use std::{fmt, ptr};

use super::case::{AnyCase, Arm};
use super::consumers::Seat;
use super::parcel::Parcel;
use super::{Channel, Receiver, RecvError, TryRecvError};
use crate::task::{Reason, Waiter};
use crate::wait::Call;

/// One receiver in a select, and what it has received.
pub struct Case<'a, T> {
    channel: &'a Channel<T>,
    waiter: Option<Waiter<Parcel<T>>>,
    seat: Option<Seat>,
    outcome: Option<Result<T, RecvError>>,
}

impl<'a, T> Case<'a, T> {
    /// A case that has received nothing.
    pub fn new(receiver: &'a Receiver<T>) -> Self {
        Self {
            channel: &receiver.channel,
            waiter: None,
            seat: None,
            outcome: None,
        }
    }

    /// Hides the message type, for [`choose`](super::choice::choose).
    pub fn erase(&mut self) -> AnyCase<'_> {
        AnyCase(self)
    }

    /// Whether the select chose this case.
    pub fn is_chosen(&self) -> bool {
        self.outcome.is_some()
    }

    /// What was received.
    pub fn finish(&mut self) -> Result<T, RecvError> {
        self.outcome.take().expect("this case was chosen")
    }

    fn note(&mut self, result: Result<(), TryRecvError>, parcel: &mut Parcel<T>) -> bool {
        self.outcome = match result {
            Ok(()) => parcel.take().map(Ok),
            Err(TryRecvError::Disconnected) => Some(Err(RecvError)),
            Err(TryRecvError::Empty) => None,
        };
        self.is_chosen()
    }
}

impl<T> Arm for Case<'_, T> {
    fn poll(&mut self, call: &Call) -> bool {
        let mut parcel: Parcel<T> = Parcel::Empty;
        self.note(self.channel.try_recv(call, &mut parcel), &mut parcel)
    }

    unsafe fn enlist(&mut self, call: &Call, index: u32) -> bool {
        let thread = call.thread();
        let waiter = self
            .waiter
            .insert(Waiter::new(thread, index, Parcel::Empty));
        let mut both = self.channel.queue.lock();
        if both.may_have_message(Some(thread)) {
            return false;
        }
        self.seat = both.back.seat(call);
        // SAFETY: the waiter is new, and the caller keeps it and the thread in place.
        unsafe { both.back.receivers(self.seat).insert(waiter, false) };
        true
    }

    fn withdraw(&self) {
        if let Some(waiter) = &self.waiter {
            let mut back = self.channel.queue.back.lock();
            // SAFETY: this is the only list that the waiter was put in.
            unsafe { back.receivers(self.seat).remove(waiter) };
        }
    }

    fn accept(&mut self, call: &Call) -> bool {
        let channel = self.channel;
        let mut parcel: Parcel<T> =
            (self.waiter.take()).map_or(Parcel::Empty, Waiter::into_payload);
        let result: Result<(), TryRecvError> = match parcel {
            Parcel::Empty => channel.take(call, channel.queue.lock(), self.seat, &mut parcel),
            _ => parcel.open(call).then_some(()).ok_or(TryRecvError::Empty),
        };
        self.note(result, &mut parcel)
    }

    fn has_outcome(&self) -> bool {
        self.is_chosen()
    }

    fn times_chosen(&self) -> &AtomicU64 {
        &self.channel.times_chosen
    }

    fn identity(&self) -> (*const (), Reason) {
        (ptr::from_ref(self.channel).cast(), Reason::Receive)
    }
}

impl<T> fmt::Debug for Case<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Case").finish_non_exhaustive()
    }
}
