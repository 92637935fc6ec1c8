//! The receiving end.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::parcel::Parcel;
use super::{Channel, RecvError, RecvTimeoutError, TryRecvError};
use crate::wait::{Call, Moment};

/// The receiving end of a channel. Clone it to have several: each message goes to one of them.
pub struct Receiver<T> {
    pub(super) channel: Arc<Channel<T>>,
}

impl<T> Receiver<T> {
    /// The channel has counted this receiver already.
    pub(super) fn new(channel: Arc<Channel<T>>) -> Self {
        Self { channel }
    }

    /// Takes the oldest message, and waits for one if there is none.
    ///
    /// # Errors
    ///
    /// If the channel is empty and every sender is gone.
    #[inline(always)]
    pub fn recv(&self) -> Result<T, RecvError> {
        let mut parcel: Parcel<T> = Parcel::Empty;
        let outcome = (self.channel).recv(&Call::enter_cancellable(), &mut parcel, Moment::NEVER);
        match outcome {
            Ok(()) => Ok(parcel.into_message()),
            Err(_) => Err(RecvError),
        }
    }

    /// Takes the oldest message if there is one, or a sender is waiting.
    ///
    /// # Errors
    ///
    /// If there is no message. The error tells whether any sender is left.
    #[inline]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        let mut parcel: Parcel<T> = Parcel::Empty;
        self.channel.try_recv(&Call::enter(), &mut parcel)?;
        Ok(parcel.into_message())
    }

    /// As [`recv`](Self::recv), but waits no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the channel is empty and every sender is gone.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let call = Call::enter_cancellable();
        self.recv_by(&call, call.deadline_after(timeout))
    }

    /// As [`recv`](Self::recv), but waits no later than `deadline`.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the channel is empty and every sender is gone.
    pub fn recv_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        let call = Call::enter_cancellable();
        self.recv_by(&call, call.deadline_at(deadline))
    }

    fn recv_by(&self, call: &Call, deadline: Moment) -> Result<T, RecvTimeoutError> {
        let mut parcel: Parcel<T> = Parcel::Empty;
        self.channel.recv(call, &mut parcel, deadline)?;
        Ok(parcel.into_message())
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

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        self.channel.receiver_count.fetch_add(1, Ordering::Relaxed);
        Self::new(self.channel.clone())
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.channel.drop_receiver();
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("capacity", &self.capacity())
            .finish_non_exhaustive()
    }
}
