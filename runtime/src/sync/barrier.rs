//! Meeting other threads.

use std::fmt;

use super::raw::RawBarrier;
use crate::primitive::const_fn;
use crate::wait::Call;

/// Holds threads back until a given number have arrived. It can be used again at once.
///
/// ```
/// use greenfork::sync::Barrier;
///
/// let barrier = Barrier::new(2);
/// let (a, b) = greenfork::join(|| barrier.wait(), || barrier.wait());
/// assert_ne!(a.is_leader(), b.is_leader());
/// ```
pub struct Barrier(RawBarrier);

/// Tells a thread's part in the round of a [`Barrier`] that it has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BarrierWaitResult {
    is_leader: bool,
}

impl BarrierWaitResult {
    /// True for exactly one thread of each round.
    #[must_use]
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }
}

impl Barrier {
    const_fn! {
        /// A barrier for rounds of `parties` threads. With 0, as with 1, nobody waits.
        pub const fn new(parties: usize) -> Self {
            Self(RawBarrier::new(parties))
        }
    }

    /// Waits until the round is full. A thread that is cancelled meanwhile no longer counts.
    pub fn wait(&self) -> BarrierWaitResult {
        let call = Call::enter_cancellable();
        let is_leader = self
            .0
            .wait(&call)
            .unwrap_or_else(|error| error.unwind(&call));
        BarrierWaitResult { is_leader }
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").finish_non_exhaustive()
    }
}
