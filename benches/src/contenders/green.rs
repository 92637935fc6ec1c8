//! greenfork, through its public interface.

use std::marker::PhantomData;
use std::time::Duration;

use greenfork::sync::{Mutex, channel};
use greenfork::{JoinHandle, Policy, Runtime, par};

use super::{Blocking, Contender, ForkJoin, FromMain, Loops, Slices, Threads, join_without_scope};

/// The default settings.
pub const GREENFORK: Contender<Greenfork> = Contender::new("greenfork", |workers| {
    Greenfork::new(Runtime::builder().workers(workers).build())
});

/// The global runtime, which a process can start only once.
pub const GREENFORK_FROM_MAIN: Contender<FromMain<Greenfork>> =
    Contender::new("greenfork", |workers| {
        Runtime::builder()
            .workers(workers)
            .build_global()
            .expect("greenfork starts");
        FromMain(PhantomData)
    });

/// Sequential mode, whatever the number of workers.
pub const SEQUENTIAL: Contender<Greenfork> =
    Contender::new("greenfork", |_| Greenfork::new(Runtime::sequential())).named("sequential mode");

/// Suspended threads may be stolen too.
pub const MIGRATING: Contender<Greenfork> = Contender::new("greenfork", |workers| {
    // SAFETY: no workload uses a thread-local or keeps anything tied to its kernel thread across a
    // suspension.
    let builder = unsafe { Runtime::builder().workers(workers).migrate_threads() };
    Greenfork::new(builder.build())
})
.named("migrating");

/// Stacks of 64 KiB, for very many threads.
pub const SMALL_STACKS: Contender<Greenfork> = Contender::new("greenfork", |workers| {
    Greenfork::new(
        Runtime::builder()
            .workers(workers)
            .stack_size(64 << 10)
            .build(),
    )
});

/// A greenfork runtime.
pub struct Greenfork(Runtime);

impl Greenfork {
    fn new(runtime: std::io::Result<Runtime>) -> Self {
        Self(runtime.expect("greenfork starts"))
    }

    /// A runtime with the given scheduling.
    pub fn scheduled(workers: usize, policy: Policy, time_slice: Duration) -> Self {
        Self::new(
            Runtime::builder()
                .workers(workers)
                .policy(policy)
                .time_slice(time_slice)
                .build(),
        )
    }
}

impl ForkJoin for Greenfork {
    join_without_scope!(greenfork::join);

    fn enter<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
        self.0.run(|| job(&mut ()))
    }
}

impl Loops for Greenfork {
    #[inline]
    fn for_each_mut<T: Send>(items: &mut [T], body: impl Fn(&mut T) + Send + Sync) {
        par::for_each_mut(items, body);
    }
}

impl Slices for Greenfork {
    fn sort<T: Ord + Send>(values: &mut [T]) {
        par::sort(values);
    }

    fn sum(values: &[u32]) -> u64 {
        par::map_reduce(
            0..values.len(),
            || 0,
            |index| u64::from(values[index]),
            |a, b| a + b,
        )
    }
}

impl Threads for Greenfork {
    type Handle = JoinHandle<u64>;

    fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T {
        self.0.run(job)
    }

    #[inline]
    fn spawn(body: impl FnOnce() -> u64 + Send + 'static) -> Self::Handle {
        greenfork::spawn(body)
    }

    #[inline]
    fn wait(handle: Self::Handle) -> u64 {
        handle.join().expect("the thread finishes")
    }

    #[inline]
    fn yield_now() {
        greenfork::yield_now();
    }
}

impl Blocking for Greenfork {
    type Sender = channel::Sender<u64>;
    type Receiver = channel::Receiver<u64>;
    type Counter = Mutex<u64>;

    fn channel() -> (Self::Sender, Self::Receiver) {
        channel::bounded(1)
    }

    #[inline]
    fn send(sender: &Self::Sender, message: u64) {
        sender.send(message).expect("the receiver is there");
    }

    #[inline]
    fn receive(receiver: &Self::Receiver) -> Option<u64> {
        receiver.recv().ok()
    }

    #[inline]
    fn add(counter: &Self::Counter, amount: u64) -> u64 {
        let mut count = counter.lock();
        *count += amount;
        *count
    }

    fn sleep(duration: Duration) {
        greenfork::sleep(duration);
    }
}

/// greenfork with a scoped thread in place of each `join`'s first branch.
pub struct ThreadPerFork(pub Greenfork);

#[inline]
fn fork_a_thread<A: Send, B>(left: impl FnOnce() -> A + Send, right: impl FnOnce() -> B) -> (A, B) {
    greenfork::scope(|scope| {
        let left = scope.spawn(left);
        let right = right();
        (left.join().expect("the thread finishes"), right)
    })
}

impl ForkJoin for ThreadPerFork {
    join_without_scope!(fork_a_thread);

    fn enter<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
        self.0.enter(job)
    }
}
