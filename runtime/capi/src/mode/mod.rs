//! Choosing the kind of threads that a program gets. Right comes before fast.
//!
//! | The program | Standard calls | `greenfork.h` |
//! |---|---|---|
//! | imports only what is on the allowlist | green | green |
//! | has thread-local variables, or any other import | the system's | green, and each keeps a new kernel thread |
//! | makes a call that green threads do not serve | the system's | green |
//!
//! The *standard calls* are those that `greenfork/pthread.h` redirects.

mod executable;
mod needs;
mod no_dump;
mod references;
mod symbols;

use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8};

use crate::base::{Errno, fatal, report, variable};
pub(crate) use needs::needs;

const UNDECIDED: u8 = 0;
const OURS: u8 = 1;
const SYSTEMS: u8 = 2;

/// Who serves the standard calls. Whoever finds it undecided comes to the same answer.
static STANDARD_CALLS: AtomicU8 = AtomicU8::new(UNDECIDED);

/// Whether the program has set a kernel thread's priority, which its later threads have to inherit.
pub(crate) static HAS_SET_PRIORITY: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Choice {
    Auto,
    Green,
    Kernel,
}

static CHOICE: LazyLock<Choice> = LazyLock::new(|| {
    let parse = |text: &str| match text {
        "auto" => Ok(Choice::Auto),
        "green" => Ok(Choice::Green),
        "kernel" => Ok(Choice::Kernel),
        _ => Err("the choices are auto, green and kernel".to_owned()),
    };
    let choice = variable("GREENFORK_THREADS", parse).unwrap_or_else(|problem| fatal(problem));
    choice.unwrap_or(Choice::Auto)
});

/// Why the threads are kernel threads, given the `need` for that, if they are.
fn reason(need: Option<&'static String>) -> Option<&'static str> {
    match *CHOICE {
        Choice::Auto if HAS_SET_PRIORITY.load(Relaxed) => Some("the program calls setpriority"),
        Choice::Auto => need.map(String::as_str),
        Choice::Green => None,
        Choice::Kernel => Some("GREENFORK_THREADS says so"),
    }
}

fn explain(reason: Option<&str>) {
    let parse = |text: &str| match text {
        "0" | "1" => Ok(text == "1"),
        _ => Err("it is 1 or 0".to_owned()),
    };
    let is_wanted = variable("GREENFORK_EXPLAIN", parse).unwrap_or_else(|problem| fatal(problem));
    match (reason, *CHOICE) {
        _ if is_wanted != Some(true) => {}
        (Some(reason), _) => report(format_args!("kernel threads, because {reason}")),
        (None, Choice::Green) => report("green threads, because GREENFORK_THREADS says so"),
        (None, _) => report("green threads, because nothing needs a kernel thread"),
    }
}

/// Whether the standard calls go to the system, if that has been [decided](decide).
#[inline(always)]
pub(crate) fn decision() -> Option<bool> {
    match STANDARD_CALLS.load(Relaxed) {
        OURS => Some(false),
        SYSTEMS => Some(true),
        _ => None,
    }
}

/// Whether a standard call has gone to the system.
pub(crate) fn has_gone_to_system() -> bool {
    decision() == Some(true)
}

/// Settles whether the standard calls go to the system. It takes locks, so the caller must not be switched out.
#[inline(never)]
pub(crate) fn decide() -> bool {
    let errno = Errno::last();
    let needs = needs();
    if let (Choice::Green, Some(call)) = (*CHOICE, &needs.misread) {
        fatal(format_args!(
            "GREENFORK_THREADS cannot be \"green\": {call}"
        ));
    }
    // The system's handles would mean nothing to the calls that only `greenfork.h` has.
    let state = needs
        .thread_state
        .as_ref()
        .filter(|_| !needs.has_native_handles);
    let reason = reason(needs.unserved.as_ref().or(state));
    let choice = if reason.is_some() { SYSTEMS } else { OURS };
    if STANDARD_CALLS.swap(choice, Relaxed) == UNDECIDED && reason.is_some() {
        explain(reason);
        no_dump::answer_if_asked();
    }
    errno.set();
    reason.is_some()
}

/// Whether each green thread keeps a new kernel thread. The runtime asks as it starts.
pub(crate) fn decide_for_green_threads() -> bool {
    let reason = reason(needs().thread_state.as_ref());
    if !has_gone_to_system() {
        explain(reason);
    }
    reason.is_some()
}
