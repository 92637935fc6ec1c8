//! Lets a green thread wait for an MPI request. It needs only `greenfork` and `mpi`, and is meant to be copied.
//!
//! A blocking MPI call would keep its worker. So [`Waiter::wait`] starts a request, and tests it between
//! sleeps, in which the worker runs other threads. Those tests are also what moves the data.
//!
//! The calls come from any worker, one at a time, which MPI knows as `MPI_THREAD_SERIALIZED`.

use std::io;
use std::time::{Duration, Instant};

use greenfork::sync::{Mutex, MutexGuard};
use mpi::Threading;
use mpi::request::{LocalScope, Request};
use mpi::topology::SimpleCommunicator;

const LONGEST_PAUSE: Duration = Duration::from_millis(1);

/// The way into MPI for green threads. A process must have only one, or their calls could overlap.
pub struct Waiter {
    /// Held for each call into MPI, and never for a wait.
    turn: Mutex<()>,
}

impl Waiter {
    /// The thread level to ask of MPI.
    pub const THREADING: Threading = Threading::Serialized;

    /// Fails if MPI has `granted` less than [`Self::THREADING`], as `MPI_Init_thread` may.
    pub fn new(granted: Threading) -> io::Result<Self> {
        if granted < Self::THREADING {
            return Err(io::Error::other(format!(
                "green threads need MPI_THREAD_SERIALIZED, but this MPI library grants only MPI_THREAD_{}",
                format!("{granted:?}").to_uppercase()
            )));
        }
        Ok(Self {
            turn: Mutex::new(()),
        })
    }

    /// Starts a request, and suspends the calling thread until it is complete.
    ///
    /// All ranks must start their collectives in the same order, so leave those to one thread at a time.
    /// The wait cannot be cancelled, as MPI is using the buffers.
    pub fn wait<'a, D: ?Sized + 'a>(
        &self,
        start: impl for<'s> FnOnce(
            &SimpleCommunicator,
            &'s LocalScope<'a>,
        ) -> Request<'a, D, &'s LocalScope<'a>>,
    ) {
        let began: Instant = Instant::now();
        greenfork::uncancellable(|| {
            mpi::request::scope(|scope: &LocalScope<'a>| {
                let mut request: Request<'a, D, &LocalScope<'a>> =
                    self.in_turn(|| start(&SimpleCommunicator::world(), scope));
                while let Err(pending) = self.in_turn(|| request.test()) {
                    request = pending;
                    // Some transports move only a buffer's worth at each test, so pauses grow slowly.
                    greenfork::sleep(LONGEST_PAUSE.min(began.elapsed() / 1000));
                }
            });
        });
    }

    fn in_turn<T>(&self, call: impl FnOnce() -> T) -> T {
        let _turn: MutexGuard<'_, ()> = self.turn.lock();
        call()
    }
}

#[cfg(test)]
#[test]
fn a_level_that_is_too_low_is_refused_by_name() {
    let refusal = |level| Waiter::new(level).err().map(|error| error.to_string());
    assert!(refusal(Threading::Single).unwrap().ends_with("_SINGLE"));
    assert!(refusal(Threading::Funneled).unwrap().ends_with("_FUNNELED"));
    assert_eq!(refusal(Threading::Serialized), None);
    assert_eq!(refusal(Threading::Multiple), None);
}
