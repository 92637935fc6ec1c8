//! The other Rust runtimes. Go's side is the program in `go/`.

use std::marker::PhantomData;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rayon::prelude::*;

use super::{
    Blocking, Contender, ForkJoin, FromMain, Host, Loops, Slices, Threads, join_without_scope,
};
use crate::process;

/// A rayon pool.
pub const RAYON: Contender<rayon::ThreadPool> = Contender::new("rayon", |workers| {
    rayon::ThreadPoolBuilder::new()
        .num_threads(workers)
        .build()
        .expect("rayon starts")
});

/// rayon's global pool, which a process can start only once.
pub const RAYON_FROM_MAIN: Contender<FromMain<rayon::ThreadPool>> =
    Contender::new("rayon", |workers| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(workers)
            .build_global()
            .expect("rayon starts");
        FromMain(PhantomData)
    });

impl ForkJoin for rayon::ThreadPool {
    join_without_scope!(rayon::join);

    fn enter<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
        self.install(|| job(&mut ()))
    }
}

impl Loops for rayon::ThreadPool {
    #[inline]
    fn for_each_mut<T: Send>(items: &mut [T], body: impl Fn(&mut T) + Send + Sync) {
        items.par_iter_mut().for_each(body);
    }
}

impl Slices for rayon::ThreadPool {
    fn sort<T: Ord + Send>(values: &mut [T]) {
        values.par_sort();
    }

    fn sum(values: &[u32]) -> u64 {
        values.par_iter().map(|&value| u64::from(value)).sum()
    }
}

impl Host for rayon::ThreadPool {
    fn run_on_workers<T: Send + 'static>(
        &self,
        job: impl Fn() -> T + Copy + Send + Sync + 'static,
    ) -> Vec<T> {
        self.broadcast(|_| job())
    }
}

/// micropool's global pool. The calling thread counts as one of its workers.
pub const MICROPOOL: Contender<Micropool> = Contender::new("micropool", |workers: usize| {
    micropool::ThreadPoolBuilder::default()
        .num_threads(workers - 1)
        .build_global();
    Micropool
});

/// The pool of [`MICROPOOL`].
pub struct Micropool;

impl ForkJoin for Micropool {
    join_without_scope!(micropool::join);

    fn enter<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
        job(&mut ())
    }
}

impl Loops for Micropool {
    #[inline]
    fn for_each_mut<T: Send>(items: &mut [T], body: impl Fn(&mut T) + Send + Sync) {
        use micropool::iter::{
            ExactParallelSourceExt, IntoExactParallelRefMutSource, ParallelIteratorExt,
        };
        IntoExactParallelRefMutSource::par_iter_mut(items)
            .with_thread_pool(micropool::split_by_threads())
            .for_each(body);
    }
}

/// A chili pool. The calling thread counts as one of its workers.
pub const CHILI: Contender<chili::ThreadPool> = Contender::new("chili", |workers| {
    let thread_count = std::num::NonZero::new(workers);
    chili::ThreadPool::with_config(chili::Config {
        thread_count,
        ..Default::default()
    })
});

impl ForkJoin for chili::ThreadPool {
    type Scope<'pool> = chili::Scope<'pool>;

    fn enter<T: Send>(&self, job: impl FnOnce(&mut Self::Scope<'_>) -> T + Send) -> T {
        job(&mut self.scope())
    }

    #[inline(always)]
    fn join<A: Send, B: Send>(
        scope: &mut Self::Scope<'_>,
        left: impl FnOnce(&mut Self::Scope<'_>) -> A + Send,
        right: impl FnOnce(&mut Self::Scope<'_>) -> B + Send,
    ) -> (A, B) {
        // chili runs its second closure first. This keeps the order in which memory is visited.
        let (right, left) = scope.join(right, left);
        (left, right)
    }
}

/// tokio's multi-threaded runtime. Its workloads are in [`crate::workloads::tasks`].
pub const TOKIO: Contender<tokio::runtime::Runtime> = Contender::new("tokio", |workers| {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder
        .worker_threads(workers)
        .build()
        .expect("tokio starts")
});

impl Host for tokio::runtime::Runtime {
    fn run_on_workers<T: Send + 'static>(
        &self,
        job: impl Fn() -> T + Copy + Send + Sync + 'static,
    ) -> Vec<T> {
        let tasks: tokio::task::JoinSet<T> = {
            let _context: tokio::runtime::EnterGuard<'_> = self.enter();
            (0..self.metrics().num_workers())
                .map(|_| async move { job() })
                .collect()
        };
        self.block_on(tasks.join_all())
    }
}

/// tokio with its timer driver, which only the workloads that sleep should pay for.
pub const TOKIO_WITH_TIMERS: Contender<tokio::runtime::Runtime> =
    Contender::new("tokio", |workers| {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        builder
            .worker_threads(workers)
            .enable_time()
            .build()
            .expect("tokio starts")
    });

/// may's one pool. The first worker count in a process stays for good.
pub const MAY: Contender<May> = Contender::new("may", |workers| {
    may::config().set_workers(workers);
    // The pool starts on first use.
    May.run(|| ());
    May
});

/// may with stacks in store for the largest batch that it is given. Beyond its store it maps and
/// unmaps one for every coroutine.
pub const MAY_WITH_STACKS: Contender<May> = Contender::new("may", |workers| {
    may::config().set_pool_capacity(22_000);
    (MAY.start)(workers)
});

/// The pool of [`MAY`].
pub struct May;

impl Threads for May {
    type Handle = may::coroutine::JoinHandle<u64>;

    fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T {
        // SAFETY: no workload uses a thread-local or outgrows may's default stack.
        unsafe { may::coroutine::spawn(job) }
            .join()
            .expect("the coroutine finishes")
    }

    #[inline]
    fn spawn(body: impl FnOnce() -> u64 + Send + 'static) -> Self::Handle {
        // SAFETY: no workload uses a thread-local or outgrows may's default stack.
        unsafe { may::coroutine::spawn(body) }
    }

    #[inline]
    fn wait(handle: Self::Handle) -> u64 {
        handle.join().expect("the coroutine finishes")
    }

    #[inline]
    fn yield_now() {
        may::coroutine::yield_now();
    }
}

impl Blocking for May {
    type Sender = may::sync::spsc::Sender<u64>;
    type Receiver = may::sync::spsc::Receiver<u64>;
    type Counter = may::sync::Mutex<u64>;

    fn channel() -> (Self::Sender, Self::Receiver) {
        may::sync::spsc::channel()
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
        let mut count = counter.lock().expect("no holder panics");
        *count += amount;
        *count
    }

    fn sleep(duration: Duration) {
        may::coroutine::sleep(duration);
    }
}

/// `std::thread` and its channel, with `parking_lot`'s mutex, on as many CPUs as the others have
/// workers.
pub const OS_THREADS: Contender<OsThreads> =
    Contender::new("std", OsThreads::new).named("OS threads");

/// The pool of [`OS_THREADS`]. `C` chooses a library of channels.
pub struct OsThreads<C = ()> {
    cpus: usize,
    channels: PhantomData<C>,
}

impl<C> OsThreads<C> {
    pub(super) fn new(cpus: usize) -> Self {
        Self {
            cpus,
            channels: PhantomData,
        }
    }
}

impl<C: 'static> Threads for OsThreads<C> {
    type Handle = thread::JoinHandle<u64>;

    fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T {
        let cpus = self.cpus;
        let root = thread::spawn(move || {
            process::confine_to_cpus(cpus);
            job()
        });
        root.join().expect("the thread finishes")
    }

    fn spawn(body: impl FnOnce() -> u64 + Send + 'static) -> Self::Handle {
        thread::spawn(body)
    }

    fn wait(handle: Self::Handle) -> u64 {
        handle.join().expect("the thread finishes")
    }

    fn yield_now() {
        thread::yield_now();
    }
}

impl Blocking for OsThreads {
    type Sender = mpsc::Sender<u64>;
    type Receiver = mpsc::Receiver<u64>;
    type Counter = parking_lot::Mutex<u64>;

    fn channel() -> (Self::Sender, Self::Receiver) {
        mpsc::channel()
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
        thread::sleep(duration);
    }
}
