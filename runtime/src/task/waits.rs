//! Who waits for whom, across all runtimes and OS threads.

use super::{Alerts, Task};
use crate::deadlock::Graph;
#[cfg(not(greenfork_loom))]
use crate::sys::process_fork::PerProcess;

/// A thread in [`WAITS`].
#[derive(Clone)]
pub(crate) struct Waiting {
    pub(crate) thread: Task,
    /// The alerts at which it abandons the wait.
    pub(crate) cancelling_alerts: Alerts,
}

impl Waiting {
    pub(crate) fn is_giving_up(&self) -> bool {
        self.thread.parker.has(self.cancelling_alerts)
    }
}

/// The child of a `fork` starts with no edges: the one thread that it has was not waiting.
#[cfg(not(greenfork_loom))]
pub(crate) static WAITS: PerProcess<Box<Graph<Waiting>>> = PerProcess::new(|| {
    // Copied in place, as a graph is too large to pass through a small stack.
    static EMPTY: Graph<Waiting> = Graph::excusing(Waiting::is_giving_up);
    let mut graph = Box::<Graph<Waiting>>::new_uninit();
    // SAFETY: `EMPTY` has no other use, so it is still a constant, which owns nothing.
    unsafe {
        graph.as_mut_ptr().copy_from_nonoverlapping(&EMPTY, 1);
        graph.assume_init()
    }
});

#[cfg(greenfork_loom)]
loom::lazy_static! {
    pub(crate) static ref WAITS: Graph<Waiting> = Graph::excusing(Waiting::is_giving_up);
}
