//! The sending end.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use std::{fmt, mem};

use super::parcel::Parcel;
use super::{Channel, SendError, SendTimeoutError, TrySendError};
use crate::wait::{Call, Moment};

/// The sending end of a channel. Clone it to have several.
pub struct Sender<T> {
    pub(super) channel: Arc<Channel<T>>,
}

impl<T> Sender<T> {
    /// The channel has counted this sender already.
    pub(super) fn new(channel: Arc<Channel<T>>) -> Self {
        Self { channel }
    }

    /// Sends `message`, and waits for room if the channel is full.
    ///
    /// # Errors
    ///
    /// If every receiver is gone. The error holds the message.
    #[inline(always)]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        let mut parcel: Parcel<T> = Parcel::Message(message);
        let call: Call = Call::enter_cancellable();
        match self.channel.send(&call, &mut parcel, Moment::NEVER) {
            Ok(()) => {
                // It is empty, which the compiler cannot tell.
                mem::forget(parcel);
                Ok(())
            }
            Err(_) => Err(SendError(parcel.into_message())),
        }
    }

    /// Sends `message` if there is room, or a receiver is waiting.
    ///
    /// # Errors
    ///
    /// If the channel is full, or every receiver is gone. The error holds the message.
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        let mut parcel: Parcel<T> = Parcel::Message(message);
        let Err(error) = self.channel.try_send(&Call::enter(), &mut parcel) else {
            return Ok(());
        };
        let explain: fn(T) -> TrySendError<T> = match error.is_full() {
            true => TrySendError::Full,
            false => TrySendError::Disconnected,
        };
        Err(explain(parcel.into_message()))
    }

    /// As [`send`](Self::send), but waits no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// If the time runs out, or every receiver is gone. The error holds the message.
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        let call = Call::enter_cancellable();
        self.send_by(
            &call,
            Parcel::Message(message),
            call.deadline_after(timeout),
        )
    }

    /// As [`send`](Self::send), but waits no later than `deadline`.
    ///
    /// # Errors
    ///
    /// If the time runs out, or every receiver is gone. The error holds the message.
    pub fn send_deadline(&self, message: T, deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        let call = Call::enter_cancellable();
        self.send_by(&call, Parcel::Message(message), call.deadline_at(deadline))
    }

    fn send_by(
        &self,
        call: &Call,
        mut parcel: Parcel<T>,
        deadline: Moment,
    ) -> Result<(), SendTimeoutError<T>> {
        let Err(error) = self.channel.send(call, &mut parcel, deadline) else {
            return Ok(());
        };
        let explain: fn(T) -> SendTimeoutError<T> = match error.is_timeout() {
            true => SendTimeoutError::Timeout,
            false => SendTimeoutError::Disconnected,
        };
        Err(explain(parcel.into_message()))
    }

    /// How many messages the channel holds. Those of waiting senders do not count.
    pub fn len(&self) -> usize {
        self.channel.len()
    }

    /// Whether the channel holds no message. A rendezvous is always empty.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the channel holds as many messages as it can. A rendezvous is always full.
    pub fn is_full(&self) -> bool {
        self.channel.is_full()
    }

    /// How many messages the channel can hold, if it is bounded.
    pub fn capacity(&self) -> Option<usize> {
        self.channel.queue.capacity
    }

    /// Whether both belong to one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.channel, &other.channel)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.channel.sender_count.fetch_add(1, Ordering::Relaxed);
        Self::new(self.channel.clone())
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.channel.drop_sender();
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender")
            .field("capacity", &self.capacity())
            .finish_non_exhaustive()
    }
}
