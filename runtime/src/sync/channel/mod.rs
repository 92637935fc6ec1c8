//! Channels with any number of senders and receivers.
//!
//! Both ends can be cloned and shared between green threads, plain OS threads and runtimes. A green
//! thread that has to wait gives up its worker. Waiting threads are served in order of arrival, but
//! for the receivers of a [`work_queue`].
//!
//! ```
//! use greenfork::sync::channel;
//!
//! let (sender, receiver) = channel::bounded(4);
//! let ((), total) = greenfork::join(
//!     move || (1..=100).for_each(|number| sender.send(number).unwrap()),
//!     move || receiver.iter().sum::<u32>(),
//! );
//! assert_eq!(total, 5050);
//! ```
//!
//! To wait on several channels at once, use [`select!`], or [`Select`] for a list that is built at
//! run time.
//!
//! # Disconnection
//!
//! Once every [`Sender`] is gone, receivers get the messages that are left, and then an error. Once
//! every [`Receiver`] is gone, the messages that are left are dropped, and sending fails.
//!
//! # Timeouts and cancellation
//!
//! A call that may wait unwinds if its thread is [cancelled](crate::Thread::cancel); the `try_`
//! forms do not. A call either takes effect and says so, or has no effect on the channel. So a
//! receiver that is handed a message just as it times out or is cancelled returns that message. A
//! send that times out gives its message back, and one that unwinds drops it.

mod case;
mod choice;
mod consumers;
mod error;
mod fairness;
mod iter;
mod macros;
#[cfg(all(test, greenfork_loom))]
mod model;
mod parcel;
mod queue;
mod receiver;
mod recv_case;
mod select;
mod send_case;
mod sender;
mod shared;

use std::sync::Arc;

pub use error::{
    RecvError, RecvTimeoutError, SelectTimeoutError, SendError, SendTimeoutError, TryRecvError,
    TrySelectError, TrySendError,
};
pub use iter::{IntoIter, Iter, TryIter};
pub use receiver::Receiver;
pub use select::{Select, SelectedOperation};
pub use sender::Sender;

#[doc(inline)]
pub use crate::{select, select_biased};

/// What the macros expand to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use super::choice::{Order, Patience, choose};
    pub use super::recv_case::Case;
    pub use super::send_case::SendCase;
}

use queue::Service;
use shared::Channel;

/// A channel that holds at most `capacity` messages. Memory is taken as they arrive.
///
/// With a capacity of zero it is a rendezvous: a sender waits until a receiver takes its message.
///
/// ```
/// let (sender, receiver) = greenfork::sync::channel::bounded(1);
/// sender.send('a').unwrap();
/// assert!(sender.try_send('b').unwrap_err().is_full());
/// assert_eq!(receiver.recv(), Ok('a'));
/// ```
pub fn bounded<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    ends(Some(capacity), Service::LongestWaiting)
}

/// As [`bounded`], for receivers who are interchangeable: a message goes to whichever can run soonest.
///
/// A started thread stays on its worker. So where `bounded` gives a message to the receiver who has
/// waited longest, it may wait behind a busy worker while another is idle. Here it does not. Messages
/// still leave in the order in which they came, but one receiver may get them all.
///
/// With a capacity of zero, `try_send`, a send with a timeout and a `select!` succeed at once if a receiver
/// is waiting, as with `bounded(0)`. They prefer a receiver on an idle worker, but do not wait for one.
///
/// ```
/// let (jobs, queue) = greenfork::sync::channel::work_queue(16);
/// let total: u64 = greenfork::scope(|s| {
///     let consumers: Vec<_> = (0..4).map(|_| s.spawn(|| queue.iter().sum::<u64>())).collect();
///     (1..=100).for_each(|job| jobs.send(job).unwrap());
///     drop(jobs);
///     consumers.into_iter().map(|consumer| consumer.join().unwrap()).sum()
/// });
/// assert_eq!(total, 5050);
/// ```
pub fn work_queue<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    ends(Some(capacity), Service::SoonestToRun)
}

/// A channel that holds any number of messages, so that sending never waits.
pub fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
    ends(None, Service::LongestWaiting)
}

/// A receiver that never gets a message and is never disconnected. It turns off an arm of a
/// [`select!`].
pub fn never<T>() -> Receiver<T> {
    Receiver::new(Arc::new(Channel::new(Some(0), Service::LongestWaiting)))
}

fn ends<T>(capacity: Option<usize>, service: Service) -> (Sender<T>, Receiver<T>) {
    let channel = Arc::new(Channel::new(capacity, service));
    (Sender::new(channel.clone()), Receiver::new(channel))
}
