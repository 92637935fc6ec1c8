//! A runtime's settings.

use std::io;
use std::time::Duration;

use crate::scheduler::{Config, Dump, Policy, PolicyKind, StallHook};
use crate::sys::lock::Mutex;

/// Configures a [`Runtime`](super::Runtime). The settings are checked when it is built.
///
/// ```
/// use std::time::Duration;
/// use greenfork::{Policy, Runtime};
///
/// let runtime = Runtime::builder()
///     .workers(4)
///     .policy(Policy::Mlfq)
///     .time_slice(Duration::from_millis(1))
///     .build()?;
/// assert_eq!(runtime.run(greenfork::worker_count), 4);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a builder does nothing until it is built"]
pub struct Builder {
    workers: Option<usize>,
    stack_size: Option<usize>,
    pin_workers: bool,
    policy: Policy,
    time_slice: Option<Duration>,
    cooperative: bool,
    migrate: bool,
    on_stall: Option<StallHook>,
}

impl Builder {
    /// The settings of [`Runtime::new`](super::Runtime::new).
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the number of workers, from 1 to 1024, in place of `GREENFORK_WORKERS` and the CPU count.
    pub fn workers(self, count: usize) -> Self {
        Self {
            workers: Some(count),
            ..self
        }
    }

    /// Sets the size of green threads' stacks, up to 1 GiB. Sizes under 64 KiB are rounded up. Only
    /// the pages that a thread touches use memory.
    ///
    /// The default is `GREENFORK_STACK_SIZE` (bytes, or with `K`, `M` or `G`), else `RUST_MIN_STACK`
    /// if that is over 2 MiB, else 2 MiB.
    pub fn stack_size(self, bytes: usize) -> Self {
        Self {
            stack_size: Some(bytes),
            ..self
        }
    }

    /// Pins each worker to one of the CPUs that the process may use, where the system allows it.
    /// macOS does not.
    ///
    /// Workers take the CPUs in order. Under a CPU quota, which suggests that other processes share
    /// them, the order starts from the one that the caller is running on.
    ///
    /// On Linux, an OS thread or a child process that a green thread starts inherits that one CPU, and
    /// sizes its own pools by it. Start it in [`blocking`](crate::blocking), which is not pinned:
    ///
    /// ```
    /// let cpus = || std::thread::available_parallelism().unwrap();
    /// let runtime = greenfork::Runtime::builder().pin_workers(true).build()?;
    /// let thread = runtime.run(|| greenfork::blocking(|| std::thread::spawn(cpus)));
    /// assert_eq!(thread.join().unwrap(), cpus());
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// Do not return a child process with `PR_SET_PDEATHSIG` from `blocking`: it gets its signal when the idle
    /// kernel thread exits. Wait for it in the same call, or start it and wait for it on an OS thread like the one above.
    pub fn pin_workers(self, pin: bool) -> Self {
        Self {
            pin_workers: pin,
            ..self
        }
    }

    /// Sets the order in which threads of equal priority run.
    pub fn policy(self, policy: Policy) -> Self {
        Self { policy, ..self }
    }

    /// Sets how long a thread runs while others wait, from 100 µs to 10 s. The default is 5 ms. A
    /// thread whose slice is over gives way at its next runtime call.
    pub fn time_slice(self, slice: Duration) -> Self {
        Self {
            time_slice: Some(slice),
            cooperative: false,
            ..self
        }
    }

    /// Turns time slices off, so that a thread switches only when it waits or yields. A `join` waits
    /// if another worker has taken its second closure.
    ///
    /// A thread that computes for long then holds up the threads and timers of its worker, whatever
    /// their priority. Of this and [`time_slice`](Self::time_slice), the later call counts.
    pub fn cooperative(self) -> Self {
        Self {
            time_slice: None,
            cooperative: true,
            ..self
        }
    }

    /// Lets threads move between workers after they have started: idle workers steal suspended
    /// threads, and a woken thread follows its waker. This evens out long-lived threads, and speeds
    /// up those that talk to each other. Each runtime call costs a few nanoseconds more.
    ///
    /// # Safety
    ///
    /// Any runtime call may return on another kernel thread. For all the code that runs on this
    /// runtime, libraries included:
    ///
    /// - Nothing that is tied to a kernel thread may be held across a runtime call: a reference into
    ///   a `thread_local!`, an `Rc` shared with one, the guard of a `std` lock or of stdout.
    /// - No function may use a `thread_local!` or `errno` both before and after a runtime call, as
    ///   the compiler may reuse the address. That counts code which is inlined into it, so keep such
    ///   uses in `#[inline(never)]` functions.
    pub unsafe fn migrate_threads(self) -> Self {
        Self {
            migrate: true,
            ..self
        }
    }

    /// Has `report` called at a stall, in place of the message on standard error.
    ///
    /// A *stall* is a worker that has been blocked in the kernel for 10 seconds, while threads that can run
    /// only there are ready, or a deadlock of the whole process that has lasted as long.
    /// `GREENFORK_STALL_REPORT` gives another time, or `off`. Stalls are noticed only on Linux.
    ///
    /// `report` is called once for each, on a plain OS thread of its own. The text of the dump begins with
    /// the thread that blocks, and those that it holds up.
    ///
    /// ```
    /// let runtime = greenfork::Runtime::builder()
    ///     .on_stall(|dump| {
    ///         eprintln!("{dump}");
    ///         std::process::abort();
    ///     })
    ///     .build()?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn on_stall(self, report: impl Fn(&Dump) + Send + Sync + 'static) -> Self {
        Self {
            on_stall: Some(StallHook::new(report)),
            ..self
        }
    }

    pub(crate) fn into_config(self) -> io::Result<Config> {
        let defaults = Config::new(self.workers, self.stack_size)?;
        Ok(Config {
            pin_workers: self.pin_workers,
            policy: PolicyKind::Public(self.policy),
            time_slice: self
                .time_slice
                .map(Config::check_time_slice)
                .transpose()?
                .or(defaults.time_slice)
                .filter(|_| !self.cooperative),
            cooperative: self.cooperative,
            migrate: self.migrate,
            on_stall: Mutex::new(self.on_stall),
            ..defaults
        })
    }
}
