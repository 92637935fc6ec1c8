//! `setpriority`, which acts on one kernel thread. Programs such as zstd import it for a rarely used
//! option, so it is judged when it is called.

use std::ffi::{c_int, c_uint};
use std::sync::atomic::Ordering::Relaxed;

use crate::base::report;
use crate::boundary::{Entry, enter};
use crate::crew::crew;
use crate::mode::HAS_SET_PRIORITY;
use crate::state::local;

/// Before the first thread call, it selects kernel threads. On a shared kernel thread, it is refused.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn gf_std_setpriority(which: c_uint, who: c_uint, priority: c_int) -> c_int {
    if which == libc::PRIO_PROCESS && (who == 0 || who == std::process::id()) {
        if local().worker.get().is_some() && !crew().is_one_to_one {
            return enter(Entry::Direct, |caller| {
                report("setpriority fails on a green thread: set GREENFORK_THREADS=kernel");
                caller.saved.errno = libc::EPERM;
                -1
            });
        }
        HAS_SET_PRIORITY.store(true, Relaxed);
    }
    // SAFETY: it takes no pointer.
    unsafe { libc::setpriority(which, who, priority) }
}
