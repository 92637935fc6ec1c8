//! A select whose operations are listed at run time.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::case::{AnyCase, Arm};
use super::choice::{Order, Patience, choose};
use super::recv_case::Case;
use super::send_case::SendCase;
use super::{Channel, Receiver, RecvError, SelectTimeoutError, SendError, Sender, TrySelectError};
use crate::task::Reason;

/// Waits on a list of receivers and senders, of any message types, and chooses exactly one.
///
/// A receiver is ready if it has a message or is disconnected; a sender, if it could send at once or is
/// disconnected. Of several that are, each is as likely to be chosen.
/// For a fixed list, [`select!`](super::select!) is shorter and allocates nothing.
///
/// ```
/// use greenfork::sync::channel::{Select, unbounded};
///
/// let (senders, receivers): (Vec<_>, Vec<_>) = (0..3).map(|_| unbounded()).unzip();
/// senders[2].send("hello").unwrap();
///
/// let mut select = Select::new();
/// for receiver in &receivers {
///     select.recv(receiver);
/// }
/// let operation = select.select();
/// let index = operation.index();
/// assert_eq!((index, operation.recv(&receivers[index])), (2, Ok("hello")));
/// ```
#[derive(Clone, Default)]
pub struct Select<'a> {
    /// Each with its index, in ascending order.
    sources: Vec<(usize, &'a dyn Source)>,
    next_index: usize,
    order: Order,
}

impl<'a> Select<'a> {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty list that prefers, of several that are ready, the one that was added first.
    pub fn new_biased() -> Self {
        Self {
            order: Order::AsListed,
            ..Self::default()
        }
    }

    /// Adds a receiver, and returns its index. Indices count from 0, and are not reused.
    pub fn recv<T>(&mut self, receiver: &'a Receiver<T>) -> usize {
        self.add(receiver)
    }

    /// Adds a sender, and returns its index. The message is given to [`SelectedOperation::send`].
    pub fn send<T>(&mut self, sender: &'a Sender<T>) -> usize {
        self.add(sender)
    }

    fn add(&mut self, source: &'a dyn Source) -> usize {
        let index = self.next_index;
        self.next_index += 1;
        self.sources.push((index, source));
        index
    }

    /// Removes a receiver or a sender, such as one that is disconnected. The others keep their indices.
    ///
    /// # Panics
    ///
    /// If nothing in the list has this index.
    #[track_caller]
    pub fn remove(&mut self, index: usize) {
        match self
            .sources
            .binary_search_by_key(&index, |(index, _)| *index)
        {
            Ok(position) => _ = self.sources.remove(position),
            Err(_) => panic!("the select has no receiver with index {index}, nor a sender"),
        }
    }

    /// Waits until an operation is ready.
    ///
    /// # Panics
    ///
    /// If the list is empty.
    #[track_caller]
    pub fn select(&mut self) -> SelectedOperation<'a> {
        assert!(
            !self.sources.is_empty(),
            "a select with no receiver would wait for ever"
        );
        self.choose(Patience::Endless)
            .expect("only a choice ends an endless wait")
    }

    /// As [`select`](Self::select), but never waits.
    ///
    /// # Errors
    ///
    /// If no operation is ready.
    pub fn try_select(&mut self) -> Result<SelectedOperation<'a>, TrySelectError> {
        self.choose(Patience::None).ok_or(TrySelectError)
    }

    /// As [`select`](Self::select), but waits no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// If the time runs out.
    pub fn select_timeout(
        &mut self,
        timeout: Duration,
    ) -> Result<SelectedOperation<'a>, SelectTimeoutError> {
        self.choose(Patience::For(timeout))
            .ok_or(SelectTimeoutError)
    }

    /// As [`select`](Self::select), but waits no later than `deadline`.
    ///
    /// # Errors
    ///
    /// If the time runs out.
    pub fn select_deadline(
        &mut self,
        deadline: Instant,
    ) -> Result<SelectedOperation<'a>, SelectTimeoutError> {
        self.choose(Patience::Until(deadline))
            .ok_or(SelectTimeoutError)
    }

    fn choose(&self, patience: Patience) -> Option<SelectedOperation<'a>> {
        let mut arms: Vec<_> = self
            .sources
            .iter()
            .map(|&(index, source)| (index, source.arm()))
            .collect();
        let mut cases: Vec<_> = arms
            .iter_mut()
            .map(|(_, arm)| AnyCase(&mut **arm))
            .collect();
        choose(&mut cases, self.order, patience);
        let (index, arm) = arms.into_iter().find(|(_, arm)| arm.has_outcome())?;
        Some(SelectedOperation { index, arm })
    }
}

/// A receiver or sender of any message type. A list of mere references lets its user move them as
/// soon as it has made its last choice, which a list of arms, having a destructor, would not.
trait Source {
    fn arm(&self) -> Box<dyn Arm + '_>;
}

impl<T> Source for Receiver<T> {
    fn arm(&self) -> Box<dyn Arm + '_> {
        Box::new(Case::new(self))
    }
}

impl<T> Source for Sender<T> {
    fn arm(&self) -> Box<dyn Arm + '_> {
        Box::new(SendCase::new(self))
    }
}

impl fmt::Debug for Select<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Select")
            .field("receivers", &self.sources.len())
            .finish_non_exhaustive()
    }
}

/// The choice of a [`Select`]. For a receiver, the message has left its channel, and
/// [`recv`](Self::recv) gives it. For a sender, a place or a receiver is kept for [`send`](Self::send).
///
/// # Panics
///
/// If it is dropped without that call, which could lose a message in silence.
#[must_use = "it has to be finished by `recv` or `send`"]
pub struct SelectedOperation<'a> {
    index: usize,
    arm: Box<dyn Arm + 'a>,
}

impl SelectedOperation<'_> {
    /// The index that [`Select::recv`] or [`Select::send`] returned for it.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The message. `receiver` is the chosen one, which tells its type.
    ///
    /// # Errors
    ///
    /// If the channel was chosen for being empty, with every sender gone.
    ///
    /// # Panics
    ///
    /// If `receiver` belongs to another channel, or a sender was chosen.
    #[track_caller]
    pub fn recv<T>(mut self, receiver: &Receiver<T>) -> Result<T, RecvError> {
        self.expect(&receiver.channel, Reason::Receive, "receiver");
        // SAFETY: every arm that receives is a `Case`. This one still borrows its channel, so the same
        // address is the same channel, and a channel is invariant in `T`.
        unsafe { &mut *(&raw mut *self.arm).cast::<Case<'_, T>>() }.finish()
    }

    /// Sends `message` on `sender`, which is the chosen one. It does not wait.
    ///
    /// # Errors
    ///
    /// If every receiver is gone. The error holds the message.
    ///
    /// # Panics
    ///
    /// If `sender` belongs to another channel, or a receiver was chosen.
    #[track_caller]
    pub fn send<T>(mut self, sender: &Sender<T>, message: T) -> Result<(), SendError<T>> {
        self.expect(&sender.channel, Reason::Send, "sender");
        // SAFETY: as in `recv`, and every arm that sends is a `SendCase`.
        let case = unsafe { &mut *(&raw mut *self.arm).cast::<SendCase<'_, T>>() };
        case.finish().send(message)
    }

    #[track_caller]
    fn expect<T>(&self, channel: &Arc<Channel<T>>, direction: Reason, end: &str) {
        assert!(
            self.arm.identity() == (Arc::as_ptr(channel).cast(), direction),
            "this is not the {end} that the select chose, which has index {}",
            self.index
        );
    }
}

impl Drop for SelectedOperation<'_> {
    fn drop(&mut self) {
        if self.arm.has_outcome() {
            self.arm.abandon();
            assert!(
                std::thread::panicking(),
                "a SelectedOperation was dropped without a call to `recv` or `send`"
            );
        }
    }
}

impl fmt::Debug for SelectedOperation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SelectedOperation")
            .field("index", &self.index)
            .finish_non_exhaustive()
    }
}
