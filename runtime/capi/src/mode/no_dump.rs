//! Answering the signal for a dump where there may never be a runtime to do so.

use std::{mem, ptr};

use libc::c_int;
use runtime::internals::c::dump_signal;

use crate::base::{Errno, fatal};

/// Keeps the signal that was meant to explain a hang from ending the program. A runtime that starts
/// later takes it over. This starts no thread, which would outlive a `pthread_exit` from `main`.
pub(super) fn answer_if_asked() {
    let Some(signal) = dump_signal().unwrap_or_else(|problem| fatal(problem)) else {
        return;
    };
    // SAFETY: `sigaction` is plain data, and the handler is async-signal-safe.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        if action.sa_sigaction == libc::SIG_DFL {
            action.sa_sigaction = on_signal as *const () as usize;
            action.sa_flags = libc::SA_RESTART;
            let mut replaced: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, &action, &mut replaced);
            // A runtime has started on another thread since the look above.
            if replaced.sa_sigaction != libc::SIG_DFL {
                libc::sigaction(signal, &replaced, ptr::null_mut());
            }
        }
    }
}

extern "C" fn on_signal(_signal: c_int) {
    const TEXT: &str =
        "\ngreenfork: this program has the system's threads, and no green threads to list\n";
    let errno = Errno::last();
    // SAFETY: the text is that long. A failure has nobody to be reported to.
    unsafe { libc::write(libc::STDERR_FILENO, TEXT.as_ptr().cast(), TEXT.len()) };
    errno.set();
}
