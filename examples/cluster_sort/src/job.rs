//! Starting and ending greenfork in one rank of an MPI job.

use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::panic::{self, PanicHookInfo};
use std::time::Duration;

use greenfork::{Builder, Runtime};
use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

use crate::binding::share_of_machine;
use crate::wait::Waiter;

/// A thread that is due to test its request waits this long for a worker that computes.
const TIME_SLICE: Duration = Duration::from_millis(1);

/// This process's part in the job.
pub struct Job {
    pub rank: usize,
    pub ranks: usize,
    pub waiter: Waiter,
}

impl Job {
    /// Starts MPI and a runtime, calls `body` on a green thread, and ends both. From here on, a panic
    /// on any thread ends the whole job.
    pub fn run<T: Send>(body: impl FnOnce(&Self) -> T + Send) -> io::Result<T> {
        let (universe, granted): (Universe, Threading) =
            mpi::initialize_with_threading(Waiter::THREADING)
                .ok_or_else(|| io::Error::other("MPI has been initialised already"))?;
        // Finalising waits for the other ranks, so one that fails must leave without it.
        let universe: ManuallyDrop<Universe> = ManuallyDrop::new(universe);
        let world: SimpleCommunicator = universe.world();
        let job: Self = Self {
            rank: world.rank() as usize,
            ranks: world.size() as usize,
            waiter: Waiter::new(granted)?,
        };
        end_job_on_panic(job.rank);

        let mut builder: Builder = Runtime::builder().time_slice(TIME_SLICE);
        // It is a collective, so even a rank that has no use for the answer takes part.
        let workers: usize = share_of_machine(&world);
        if std::env::var_os("GREENFORK_WORKERS").is_none() {
            builder = builder.workers(workers);
        }
        let runtime: Runtime = builder.build()?;
        let result: T = runtime.run(|| body(&job));
        runtime.shutdown().map_err(io::Error::other)?;
        drop(ManuallyDrop::into_inner(universe));
        Ok(result)
    }
}

/// An unwind would wait for threads that wait for other ranks, which wait for this one. So the process
/// exits at once, at which `mpirun` ends the rest. `MPI_Abort` would need a turn that may never come.
fn end_job_on_panic(rank: usize) {
    let report: Box<dyn Fn(&PanicHookInfo<'_>) + Send + Sync> = panic::take_hook();
    panic::set_hook(Box::new(move |info: &PanicHookInfo<'_>| {
        report(info);
        let _ = writeln!(io::stderr(), "rank {rank} has panicked, which ends the job");
        // SAFETY: it has no precondition. Unlike `exit`, it runs no handler under the other threads' feet.
        unsafe { libc::_exit(101) }
    }));
}
