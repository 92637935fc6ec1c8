//! The report that a blocked worker holds up other threads.

use std::fmt::{self, Write};
use std::io;
use std::panic::{self, AssertUnwindSafe, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use super::dump::{Dump, ThreadInfo};
use crate::sys::{self, thread::KernelThread};

/// How many of the threads behind a worker are named.
const FEW: usize = 5;

const RUST_CURES: &str = "\
Pass a call that blocks to `greenfork::blocking`. If it waits for a lock or a channel that these threads
use, take that from `greenfork::sync`, or hold the lock only inside `greenfork::exclusive`.";
const C_CURES: &str = "\
Pass a call that blocks to `gf_blocking`. If it waits for a lock that these threads use, build the code
that takes it with `-include greenfork/pthread.h`.";

type Report = dyn Fn(&Dump) + Send + Sync;

/// The user's stand-in for the message.
#[derive(Clone)]
pub(crate) struct StallHook(Option<Arc<Report>>);

impl StallHook {
    pub(crate) fn new(report: impl Fn(&Dump) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(report)))
    }

    fn call(&self, dump: &Dump) {
        contain(|| self.0.iter().for_each(|report| report(dump)));
    }
}

impl Drop for StallHook {
    fn drop(&mut self) {
        contain(|| self.0 = None);
    }
}

/// Keeps a panic of the user's from ending a kernel thread of ours. The panic hook has reported it.
fn contain(body: impl FnOnce()) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(body)) {
        let dropping = panic::catch_unwind(AssertUnwindSafe(|| drop(payload)));
        std::mem::forget(dropping);
    }
}

// A builder only hands it on.
impl UnwindSafe for StallHook {}
impl RefUnwindSafe for StallHook {}

impl fmt::Debug for StallHook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StallHook").finish_non_exhaustive()
    }
}

/// One worker's part in a report.
pub(crate) struct Stall<'dump> {
    pub(crate) worker: usize,
    pub(crate) length: Duration,
    pub(crate) behind: Vec<&'dump ThreadInfo>,
}

/// The text that goes before `dump`.
pub(crate) fn explain_stalls(dump: &Dump, stalls: &[Stall<'_>], is_for_c: bool) -> String {
    let mut text = String::new();
    for Stall {
        worker,
        length,
        behind,
    } in stalls
    {
        let _ = writeln!(
            text,
            "stall: worker {worker} has been blocked in the kernel for {length:.1?}"
        );
        let is_blocker =
            |thread: &&ThreadInfo| thread.has_worker_now() && thread.worker() == Some(*worker);
        for blocker in dump.threads().iter().filter(is_blocker) {
            let _ = writeln!(text, "  by {blocker}");
        }
        for thread in behind.iter().take(FEW) {
            let _ = writeln!(text, "  which holds up {thread}");
        }
        if behind.len() > FEW {
            let _ = writeln!(text, "  and {} more", behind.len() - FEW);
        }
    }
    text + if is_for_c { C_CURES } else { RUST_CURES } + "\n"
}

/// Completes `dump` and delivers it, on a kernel thread of its own. So the hook may do anything, and
/// neither it nor a full pipe holds up the caller.
pub(crate) fn report_stall(dump: Dump, hook: Option<StallHook>) -> io::Result<()> {
    let deliver = move || {
        let dump = dump.with_backtraces();
        match hook {
            Some(hook) => hook.call(&dump),
            None => sys::stderr::write(&format!("\ngreenfork: {dump}\n")),
        }
        sys::backtrace::forget_symbols();
    };
    KernelThread::spawn("greenfork-stall".to_owned(), deliver).map(drop)
}
