//! The runtimes under test, behind the few operations that workloads need.
//!
//! Dispatch is static and the wrappers are inlined, so each contender runs the code that its users
//! would write by hand.

mod algorithms;
mod channels;
mod green;
#[cfg(feature = "peers")]
mod peers;
mod serial;

use std::marker::PhantomData;
use std::time::Duration;

pub use algorithms::*;
pub use channels::*;
pub use green::*;
#[cfg(feature = "peers")]
pub use peers::*;
pub use serial::*;

/// A column of a table, and how to start the pool `P` that fills it.
pub struct Contender<P> {
    /// The library, as `compare --only` names it.
    pub library: &'static str,
    /// The heading, by which targets refer to it.
    pub column: &'static str,
    /// Starts a pool with the given number of workers.
    pub start: fn(usize) -> P,
}

impl<P> Contender<P> {
    const fn new(library: &'static str, start: fn(usize) -> P) -> Self {
        Self {
            library,
            column: library,
            start,
        }
    }

    /// The same contender under another heading.
    pub const fn named(self, column: &'static str) -> Self {
        Self { column, ..self }
    }

    /// The same column with no pool, but only the number of workers for one.
    pub const fn unstarted(self) -> Contender<usize> {
        Contender::new(self.library, |workers| workers).named(self.column)
    }
}

/// A pool with a two-way `join`.
pub trait ForkJoin: 'static {
    /// What the library makes its users pass from call to call.
    type Scope<'pool>;

    /// Runs `job` in the pool and waits for it.
    fn enter<T: Send>(&self, job: impl FnOnce(&mut Self::Scope<'_>) -> T + Send) -> T;

    /// Runs both branches, perhaps in parallel.
    fn join<A: Send, B: Send>(
        scope: &mut Self::Scope<'_>,
        left: impl FnOnce(&mut Self::Scope<'_>) -> A + Send,
        right: impl FnOnce(&mut Self::Scope<'_>) -> B + Send,
    ) -> (A, B);
}

/// A pool with algorithms on slices, to be called inside [`ForkJoin::enter`].
pub trait Slices: ForkJoin {
    /// Sorts stably.
    fn sort<T: Ord + Send>(values: &mut [T]);

    /// Adds up the values.
    fn sum(values: &[u32]) -> u64;
}

/// A pool with a parallel loop, to be called inside [`ForkJoin::enter`].
pub trait Loops: ForkJoin {
    /// Calls `body` with every item.
    fn for_each_mut<T: Send>(items: &mut [T], body: impl Fn(&mut T) + Send + Sync);
}

/// The global pool of `P`'s library. A job stays on the calling thread, so each of its loops and
/// joins comes from outside the pool.
pub struct FromMain<P>(PhantomData<P>);

impl<P: for<'pool> ForkJoin<Scope<'pool> = ()>> ForkJoin for FromMain<P> {
    type Scope<'pool> = ();

    fn enter<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
        job(&mut ())
    }

    #[inline(always)]
    fn join<A: Send, B: Send>(
        scope: &mut (),
        left: impl FnOnce(&mut ()) -> A + Send,
        right: impl FnOnce(&mut ()) -> B + Send,
    ) -> (A, B) {
        P::join(scope, left, right)
    }
}

impl<P: for<'pool> Loops<Scope<'pool> = ()>> Loops for FromMain<P> {
    #[inline]
    fn for_each_mut<T: Send>(items: &mut [T], body: impl Fn(&mut T) + Send + Sync) {
        P::for_each_mut(items, body);
    }
}

/// An application's pool, whose workers call a library.
pub trait Host: 'static {
    /// Runs as many concurrent copies of `job` as there are workers, and returns their results.
    fn run_on_workers<T: Send + 'static>(
        &self,
        job: impl Fn() -> T + Copy + Send + Sync + 'static,
    ) -> Vec<T>;
}

/// A pool of threads with stacks of their own.
pub trait Threads: 'static {
    /// A running thread.
    type Handle;

    /// Runs `job` on one of the pool's threads and waits for it.
    fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T;

    /// Starts a thread.
    fn spawn(body: impl FnOnce() -> u64 + Send + 'static) -> Self::Handle;

    /// Waits for a thread's result.
    fn wait(handle: Self::Handle) -> u64;

    /// Lets other threads run.
    fn yield_now();
}

/// Threads that can wait for a message, a lock or the clock.
pub trait Blocking: Threads {
    /// The sending half of a channel.
    type Sender: Send + 'static;
    /// The receiving half of a channel.
    type Receiver: Send + 'static;
    /// A mutex around a count.
    type Counter: Default + Send + Sync + 'static;

    /// A channel with room for at least one message.
    fn channel() -> (Self::Sender, Self::Receiver);

    /// Sends to a receiver that is still there.
    fn send(sender: &Self::Sender, message: u64);

    /// The next message, or `None` once the sender is gone.
    fn receive(receiver: &Self::Receiver) -> Option<u64>;

    /// Adds `amount` under the lock and returns the new count.
    fn add(counter: &Self::Counter, amount: u64) -> u64;

    /// Suspends the calling thread.
    fn sleep(duration: Duration);
}

/// Implements [`ForkJoin::join`] by a free function that takes two plain closures.
macro_rules! join_without_scope {
    ($join:path) => {
        type Scope<'pool> = ();

        #[inline(always)]
        fn join<A: Send, B: Send>(
            _: &mut (),
            left: impl FnOnce(&mut ()) -> A + Send,
            right: impl FnOnce(&mut ()) -> B + Send,
        ) -> (A, B) {
            $join(move || left(&mut ()), move || right(&mut ()))
        }
    };
}
use join_without_scope;
