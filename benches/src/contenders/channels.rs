//! Bounded channels with many senders and receivers: greenfork's, and two between kernel threads.

use greenfork::sync::channel;

use super::{Greenfork, Threads};

/// A message of two words.
type Message = (u64, u64);

/// Threads with such channels.
pub trait Channels: Threads {
    /// The sending half.
    type Sender: Clone + Send + 'static;
    /// The receiving half.
    type Receiver: Clone + Send + 'static;

    /// A channel of that capacity.
    fn bounded(capacity: usize) -> (Self::Sender, Self::Receiver);

    /// The library's best channel for a pool of consumers.
    fn work_queue(capacity: usize) -> (Self::Sender, Self::Receiver) {
        Self::bounded(capacity)
    }

    /// Sends to a receiver that is still there.
    fn send(sender: &Self::Sender, message: Message);

    /// The next message, unless every sender is gone.
    fn receive(receiver: &Self::Receiver) -> Option<Message>;

    /// Starts a thread on that worker. The kernel places its own.
    fn spawn_on(_worker: usize, body: impl FnOnce() -> u64 + Send + 'static) -> Self::Handle {
        Self::spawn(body)
    }
}

/// The part that is the same for every library whose `$module` is modelled on crossbeam's.
macro_rules! channels_of {
    ($module:ident) => {
        type Sender = $module::Sender<Message>;
        type Receiver = $module::Receiver<Message>;

        fn bounded(capacity: usize) -> (Self::Sender, Self::Receiver) {
            $module::bounded(capacity)
        }

        #[inline]
        fn send(sender: &Self::Sender, message: Message) {
            sender.send(message).expect("the receiver is there");
        }

        #[inline]
        fn receive(receiver: &Self::Receiver) -> Option<Message> {
            receiver.recv().ok()
        }
    };
}

impl Channels for Greenfork {
    channels_of!(channel);

    fn work_queue(capacity: usize) -> (Self::Sender, Self::Receiver) {
        channel::work_queue(capacity)
    }

    fn spawn_on(worker: usize, body: impl FnOnce() -> u64 + Send + 'static) -> Self::Handle {
        let builder = greenfork::thread::Builder::new().on_worker(worker);
        builder.spawn(body).expect("there is such a worker")
    }
}

#[cfg(feature = "peers")]
pub use peers::*;

#[cfg(feature = "peers")]
mod peers {
    use super::{Channels, Message};
    use crate::contenders::{Contender, OsThreads};

    /// Chooses crossbeam-channel.
    pub struct Crossbeam;
    /// Chooses kanal.
    pub struct Kanal;

    /// crossbeam-channel between kernel threads.
    pub const CROSSBEAM: Contender<OsThreads<Crossbeam>> =
        Contender::new("crossbeam", OsThreads::new);
    /// kanal between kernel threads.
    pub const KANAL: Contender<OsThreads<Kanal>> = Contender::new("kanal", OsThreads::new);

    impl Channels for OsThreads<Crossbeam> {
        channels_of!(crossbeam_channel);
    }

    impl Channels for OsThreads<Kanal> {
        channels_of!(kanal);
    }
}
