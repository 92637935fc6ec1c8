//! A pool's settings.

use std::any::Any;
use std::{fmt, io, thread};

use self::spawner::{CustomSpawn, DefaultSpawn, ThreadSpawn};
use crate::error::ThreadPoolBuildError;
use crate::pool::ThreadPool;
use crate::registry::{self, Settings, ThreadBuilder};

/// Configures a [`ThreadPool`], or the global pool.
///
/// ```
/// let pool = rayon_core::ThreadPoolBuilder::new()
///     .num_threads(1)
///     .thread_name(|index| format!("render-{index}"))
///     .build()?;
/// pool.install(|| assert_eq!(std::thread::current().name(), Some("render-0")));
/// # Ok::<(), rayon_core::ThreadPoolBuildError>(())
/// ```
pub struct ThreadPoolBuilder<S = DefaultSpawn> {
    settings: Settings,
    spawner: S,
}

/// These appear in the builder's type, but users cannot name them.
mod spawner {
    use super::{ThreadBuilder, io};

    pub trait ThreadSpawn {
        fn spawn(&mut self, thread: ThreadBuilder) -> io::Result<()>;
    }

    #[derive(Debug)]
    pub struct DefaultSpawn;

    impl ThreadSpawn for DefaultSpawn {
        fn spawn(&mut self, thread: ThreadBuilder) -> io::Result<()> {
            thread.spawn()
        }
    }

    #[derive(Debug)]
    pub struct CustomSpawn<F>(pub(super) F);

    impl<F: FnMut(ThreadBuilder) -> io::Result<()>> ThreadSpawn for CustomSpawn<F> {
        fn spawn(&mut self, thread: ThreadBuilder) -> io::Result<()> {
            self.0(thread)
        }
    }
}

impl Default for ThreadPoolBuilder {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            spawner: DefaultSpawn,
        }
    }
}

impl ThreadPoolBuilder {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Builds a pool on scoped kernel threads, calls `with_pool`, and waits for the workers to leave.
    /// Each thread calls `wrapper`, which may borrow and has to call [`ThreadBuilder::run`].
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build).
    pub fn build_scoped<W, F, R>(self, wrapper: W, with_pool: F) -> Result<R, ThreadPoolBuildError>
    where
        W: Fn(ThreadBuilder) + Sync,
        F: FnOnce(&ThreadPool) -> R,
    {
        thread::scope(|threads| {
            let spawn = |worker: ThreadBuilder| {
                let thread = worker.kernel_thread();
                thread.spawn_scoped(threads, || wrapper(worker)).map(drop)
            };
            let pool = self.spawn_handler(spawn).build();
            pool.map(|pool| with_pool(&pool))
        })
    }
}

impl<S: ThreadSpawn> ThreadPoolBuilder<S> {
    /// Starts the pool.
    ///
    /// # Errors
    ///
    /// If the stack size is over 1 GiB, a kernel thread cannot start, or
    /// [`use_current_thread`](Self::use_current_thread) finds the caller in a pool already.
    pub fn build(mut self) -> Result<ThreadPool, ThreadPoolBuildError> {
        let registry = registry::launch(self.settings, |thread| self.spawner.spawn(thread))?;
        Ok(ThreadPool { registry })
    }

    /// Starts the pool that threads outside any other use. It runs until the process ends.
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build), and if the global pool has started already.
    pub fn build_global(mut self) -> Result<(), ThreadPoolBuildError> {
        registry::launch_global(self.settings, |thread| self.spawner.spawn(thread))
    }
}

impl<S> ThreadPoolBuilder<S> {
    /// Has `spawn` start each worker's kernel thread, which is to call [`ThreadBuilder::run`].
    ///
    /// Jobs do not run on that thread's stack, so set their size with [`stack_size`](Self::stack_size).
    pub fn spawn_handler<F>(self, spawn: F) -> ThreadPoolBuilder<CustomSpawn<F>>
    where
        F: FnMut(ThreadBuilder) -> io::Result<()>,
    {
        ThreadPoolBuilder {
            settings: self.settings,
            spawner: CustomSpawn(spawn),
        }
    }

    /// Names each worker's kernel thread, by its index.
    pub fn thread_name<F>(mut self, closure: F) -> Self
    where
        F: FnMut(usize) -> String + 'static,
    {
        self.settings.thread_name = Some(Box::new(closure));
        self
    }

    /// Sets the number of workers. Zero, the default, means `RAYON_NUM_THREADS`, or else one for each
    /// CPU that the process may use.
    pub fn num_threads(mut self, num_threads: usize) -> Self {
        self.settings.num_threads = num_threads;
        self
    }

    /// Makes the thread that builds the pool its worker 0, for good. That worker runs jobs only while
    /// it waits or yields, and the start and exit handlers are not called for it.
    ///
    /// The thread may exit, and take its thread-locals with it, so a job that starts on it ends before
    /// its outermost call returns. Such a job must not wait for what the thread does after that call.
    /// In greenfork's own waits, outside any `join`, scope or `install`, the thread therefore leaves
    /// all jobs but broadcasts to the other workers, if there are any.
    pub fn use_current_thread(mut self) -> Self {
        self.settings.use_current_thread = true;
        self
    }

    /// Takes the panics that have no caller to go to: those of detached jobs, and of the start and exit
    /// handlers. Without one they abort the process, and so does a panic in the handler.
    pub fn panic_handler<H>(mut self, panic_handler: H) -> Self
    where
        H: Fn(Box<dyn Any + Send>) + Send + Sync + 'static,
    {
        self.settings.panic_handler = Some(Box::new(panic_handler));
        self
    }

    /// Sets the stack size, in bytes, of the jobs and of the workers' kernel threads. The default is
    /// `RUST_MIN_STACK`, or else 2 MiB. For jobs, `GREENFORK_STACK_SIZE` comes first, and
    /// `RUST_MIN_STACK` applies only if it is over 2 MiB.
    pub fn stack_size(mut self, stack_size: usize) -> Self {
        self.settings.stack_size = Some(stack_size);
        self
    }

    /// Has each worker start its spawned jobs oldest first.
    #[deprecated(note = "use `scope_fifo` and `spawn_fifo`")]
    pub fn breadth_first(mut self) -> Self {
        self.settings.breadth_first = true;
        self
    }

    /// Has each worker call `start_handler` with its index before it takes any job.
    pub fn start_handler<H>(mut self, start_handler: H) -> Self
    where
        H: Fn(usize) + Send + Sync + 'static,
    {
        self.settings.start_handler = Some(Box::new(start_handler));
        self
    }

    /// Has each worker call `exit_handler` with its index after the pool's last job.
    pub fn exit_handler<H>(mut self, exit_handler: H) -> Self
    where
        H: Fn(usize) + Send + Sync + 'static,
    {
        self.settings.exit_handler = Some(Box::new(exit_handler));
        self
    }
}

impl<S> fmt::Debug for ThreadPoolBuilder<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadPoolBuilder")
            .field("num_threads", &self.settings.num_threads)
            .field("use_current_thread", &self.settings.use_current_thread)
            .field("stack_size", &self.settings.stack_size)
            .finish_non_exhaustive()
    }
}
