//! One sender's part in a select.
//!
//! The message is made only if its arm is chosen. So what the select wins is a [`Right`] to send
//! without waiting.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::{fmt, mem, ptr};

use super::case::{AnyCase, Arm};
use super::parcel::{Parcel, Promise, Stage};
use super::{Channel, SendError, Sender};
use crate::task::{Reason, RunList, Waiter};
use crate::wait::{Call, schedule};

enum Right<T> {
    /// A place in the queue is set aside.
    Place,
    /// A receiver waits for this.
    Promise(Arc<Promise<T>>),
    /// The send will fail.
    Disconnected,
}

/// One sender in a select. It has no destructor, so that an arm's body may replace the sender.
pub struct SendCase<'a, T> {
    channel: &'a Channel<T>,
    /// With the right that it gets if its parcel is taken.
    waiter: Option<(Waiter<Parcel<T>>, Right<T>)>,
    right: Option<Right<T>>,
}

impl<'a, T> SendCase<'a, T> {
    /// A case that may not send yet.
    pub fn new(sender: &'a Sender<T>) -> Self {
        Self {
            channel: &sender.channel,
            waiter: None,
            right: None,
        }
    }

    /// Hides the message type, for [`choose`](super::choice::choose).
    pub fn erase(&mut self) -> AnyCase<'_> {
        AnyCase(self)
    }

    /// Whether the select chose this case.
    pub fn is_chosen(&self) -> bool {
        self.right.is_some()
    }

    /// Starts the send. The message comes next, and making it may unwind or return.
    pub fn finish(&mut self) -> Sending<'a, T> {
        Sending {
            channel: self.channel,
            right: self.right.take().expect("this case was chosen"),
        }
    }

    /// What to offer, and the right that comes of its being taken.
    fn offer(&self, stage: Stage) -> (Parcel<T>, Right<T>) {
        if !self.channel.queue.is_rendezvous() {
            return (Parcel::Reservation, Right::Place);
        }
        let promise = Promise::new(stage);
        (Parcel::Promise(promise.clone()), Right::Promise(promise))
    }
}

impl<T> Arm for SendCase<'_, T> {
    fn poll(&mut self, call: &Call) -> bool {
        let (mut parcel, right) = self.offer(Stage::Binding);
        let (mut both, mut woken) = (self.channel.queue.lock(), RunList::new());
        self.right = match right {
            _ if both.back.is_disconnected => Some(Right::Disconnected),
            Right::Place => both.reserve().then_some(right),
            _ => (both.back.hand_over(call, &mut parcel, &mut woken)).then_some(right),
        };
        drop(both);
        schedule(woken);
        self.is_chosen()
    }

    unsafe fn enlist(&mut self, call: &Call, index: u32) -> bool {
        let ((parcel, right), thread) = (self.offer(Stage::Offered), call.thread());
        let (waiter, _) = self
            .waiter
            .insert((Waiter::new(thread, index, parcel), right));
        let mut both = self.channel.queue.lock();
        if both.may_have_room(thread) {
            return false;
        }
        // SAFETY: the waiter is new, and the caller keeps it and the thread in place.
        unsafe { both.into_full_back().senders.insert(waiter, false) };
        true
    }

    fn withdraw(&self) {
        if let Some((waiter, _)) = &self.waiter {
            // SAFETY: this is the only list that the waiter was put in.
            unsafe { self.channel.queue.back.lock().senders.remove(waiter) };
        }
    }

    fn accept(&mut self, _call: &Call) -> bool {
        self.right = (self.waiter.take()).map(|(waiter, right)| match waiter.into_payload() {
            Parcel::Empty => right,
            _ => Right::Disconnected,
        });
        self.right
            .take_if(|right| matches!(right, Right::Promise(promise) if !promise.confirm()));
        self.is_chosen()
    }

    fn has_outcome(&self) -> bool {
        self.is_chosen()
    }

    fn abandon(&mut self) {
        drop(self.finish());
    }

    fn times_chosen(&self) -> &AtomicU64 {
        &self.channel.times_chosen
    }

    fn identity(&self) -> (*const (), Reason) {
        (ptr::from_ref(self.channel).cast(), Reason::Send)
    }
}

/// A send that waits for its message. If it is dropped, the channel is as if it had not been chosen.
pub struct Sending<'a, T> {
    channel: &'a Channel<T>,
    right: Right<T>,
}

impl<T> Sending<'_, T> {
    /// Sends without waiting.
    ///
    /// # Errors
    ///
    /// If every receiver is gone.
    pub fn send(mut self, message: T) -> Result<(), SendError<T>> {
        (self.settle(Some(message))).map_or(Ok(()), |unsent| Err(SendError(unsent)))
    }

    /// Uses the right up, and gives back a message that could not be sent.
    fn settle(&mut self, message: Option<T>) -> Option<T> {
        let call = Call::enter_no_switch();
        match mem::replace(&mut self.right, Right::Disconnected) {
            Right::Disconnected => message,
            Right::Promise(promise) => {
                promise.settle(message);
                None
            }
            Right::Place => {
                let mut woken = RunList::new();
                let mut parcel: Parcel<T> = message.map_or(Parcel::Empty, Parcel::Message);
                (self.channel.queue.lock()).use_reserved(&call, &mut parcel, &mut woken);
                schedule(woken);
                parcel.take()
            }
        }
    }
}

impl<T> Drop for Sending<'_, T> {
    fn drop(&mut self) {
        self.settle(None);
    }
}

impl<T> fmt::Debug for SendCase<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendCase").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Sending<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sending").finish_non_exhaustive()
    }
}
