//! The handler rings a bell, for which the kernel thread waits.

use std::sync::Arc;
use std::{io, mem, ptr};

use libc::c_int;
use once_cell::race::OnceBox;

use super::bell::Bell;
use crate::sys::{lock::Mutex, process_fork::PerProcess, thread::KernelThread};

/// The signals that are the user's to send, by their names without `SIG`.
pub(crate) const SIGNALS: &[(&str, c_int)] = &[
    ("QUIT", libc::SIGQUIT),
    ("USR1", libc::SIGUSR1),
    ("USR2", libc::SIGUSR2),
];

/// The child of a `fork` must not ring its parent's.
static BELL: PerProcess<OnceBox<Arc<Bell>>> = PerProcess::new(OnceBox::new);

/// Has `answer` called after each `signal`, in place of any handler. Signals that come while it runs
/// may be answered together. Only the first call in each process has any effect.
pub(crate) fn listen(signal: c_int, answer: fn()) -> io::Result<()> {
    static STARTING: PerProcess<Mutex<()>> = PerProcess::new(Mutex::default);
    let _starting = STARTING.lock();
    if BELL.get().is_some() {
        return Ok(());
    }
    let bell = Arc::new(Bell::new()?);
    let heard = bell.clone();
    KernelThread::spawn("greenfork-dump".to_owned(), move || {
        while heard.wait() {
            answer();
        }
    })?;
    BELL.get_or_init(|| Box::new(bell));
    // SAFETY: `sigaction` is plain data, and the handler is async-signal-safe.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        action.sa_flags = libc::SA_RESTART | libc::SA_ONSTACK;
        libc::sigaction(signal, &action, ptr::null_mut());
    }
    Ok(())
}

extern "C" fn on_signal(_signal: c_int) {
    let Some(bell) = BELL.existing().and_then(OnceBox::get) else {
        return;
    };
    // SAFETY: `errno` is this kernel thread's.
    unsafe {
        let saved = *errno();
        bell.ring();
        *errno() = saved;
    }
}

std::cfg_select! {
    any(target_vendor = "apple", target_os = "freebsd") => { use libc::__error as errno; }
    any(target_os = "android", target_os = "netbsd", target_os = "openbsd") => { use libc::__errno as errno; }
    any(target_os = "illumos", target_os = "solaris") => { use libc::___errno as errno; }
    _ => { use libc::__errno_location as errno; }
}
