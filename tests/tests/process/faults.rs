//! Stack overflows, other faults, and backtraces.

use std::hint::black_box;
use std::{mem, ptr};

use greenfork::{Runtime, join, thread, yield_now};
use greenfork_tests::*;

use crate::set_limit;

fn recurse<const FRAME: usize>(depth: usize) -> usize {
    let frame = [depth as u8; FRAME];
    if black_box(depth) == usize::MAX {
        return 0;
    }
    recurse::<FRAME>(depth + 1) + usize::from(black_box(&frame)[0])
}

/// Runs a body that is meant to kill its process, without leaving a core file.
fn crash(child: ChildProcess, body: impl FnOnce(&Runtime)) -> Outcome {
    child.run(|| {
        set_limit(libc::RLIMIT_CORE, 0);
        body(&Runtime::builder().workers(2).build().unwrap());
    })
}

fn assert_overflow_is_reported(child: ChildProcess, runaway: fn(usize) -> usize) {
    let outcome = crash(child, |rt| {
        let builder = thread::Builder::new()
            .name("runaway")
            .stack_size(256 * 1024);
        let handle = rt.run(|| {
            builder.spawn(move || {
                // Other threads come and go first, and the report must not name them.
                small_thread()
                    .name("innocent")
                    .spawn(yield_now)
                    .unwrap()
                    .join()
                    .unwrap();
                runaway(0)
            })
        });
        handle.unwrap().join().unwrap();
    });
    outcome
        .assert_killed_by(libc::SIGABRT)
        .assert_printed("overflow");
    outcome.assert_printed("runaway").assert_printed("256 KiB");
}

#[test]
fn an_overflow_aborts_and_names_the_thread_and_its_stack_size() {
    assert_overflow_is_reported(ChildProcess::new(), recurse::<100>);
}

#[test]
fn a_frame_larger_than_the_guard_cannot_jump_over_it() {
    assert_overflow_is_reported(ChildProcess::new(), recurse::<200_000>);
}

#[test]
fn an_overflow_is_reported_where_guards_need_mprotect() {
    let child = ChildProcess::new().env("GREENFORK_STACK_GUARD", "mprotect");
    assert_overflow_is_reported(child, recurse::<100>);
}

#[test]
fn an_overflow_inside_the_runtimes_own_calls_is_reported() {
    fn fork_forever(depth: usize) -> usize {
        if black_box(depth) == usize::MAX {
            return 0;
        }
        yield_now();
        join(|| fork_forever(depth + 1), || ()).0
    }
    assert_overflow_is_reported(ChildProcess::new(), fork_forever);
}

#[test]
fn a_plain_threads_overflow_is_still_reported_by_the_standard_library() {
    let outcome = crash(ChildProcess::new(), |rt| {
        rt.run(yield_now);
        let plain = std::thread::Builder::new().name("plain-runaway".into());
        plain.spawn(|| recurse::<100>(0)).unwrap().join().unwrap();
    });
    outcome.assert_killed_by(libc::SIGABRT);
    outcome
        .assert_printed("plain-runaway")
        .assert_printed("has overflowed its stack");
}

/// Faults by reading a page that is not a stack's guard.
fn read_protected_page() -> u8 {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a new anonymous mapping at an address of the kernel's choice disturbs nothing.
    let page = unsafe { libc::mmap(ptr::null_mut(), 1, libc::PROT_NONE, flags, -1, 0) };
    assert_ne!(page, libc::MAP_FAILED);
    // SAFETY: the page is outside every Rust allocation, and the trap ends the process.
    unsafe { page.cast::<u8>().read_volatile() }
}

#[test]
fn another_fault_kills_the_process_as_it_would_without_the_runtime() {
    let outcome = crash(ChildProcess::new(), |rt| {
        rt.run(read_protected_page);
    });
    outcome.assert_killed_by(libc::SIGSEGV);
    assert!(!outcome.output.contains("overflow"), "{}", outcome.output);
}

const HANDLED: i32 = 42;

/// Installs `handler` before any runtime exists, faults in a green thread, and expects the handler
/// to exit with [`HANDLED`].
fn assert_fault_reaches(handler: libc::sighandler_t, flags: libc::c_int) {
    let outcome = ChildProcess::new().run(|| {
        // SAFETY: all zeroes is a valid `sigaction`, with an empty mask.
        let mut action: libc::sigaction = unsafe { mem::zeroed() };
        action.sa_sigaction = handler;
        action.sa_flags = flags;
        // SAFETY: `action` is initialised, and each caller's handler has the shape its flags say.
        let status = unsafe { libc::sigaction(libc::SIGSEGV, &action, ptr::null_mut()) };
        assert_eq!(status, 0);
        // A second runtime must not take the first one's handler for the host's.
        drop(Runtime::sequential().unwrap());
        Runtime::sequential().unwrap().run(read_protected_page);
    });
    assert_eq!(outcome.status.code(), Some(HANDLED), "{outcome:?}");
}

#[test]
fn another_fault_reaches_the_previous_handler() {
    extern "C" fn handler(_: libc::c_int) {
        // SAFETY: `_exit` is async-signal-safe.
        unsafe { libc::_exit(HANDLED) }
    }
    assert_fault_reaches(handler as *const () as libc::sighandler_t, 0);
}

#[test]
fn another_fault_reaches_the_previous_handler_with_its_details() {
    extern "C" fn handler(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
        // SAFETY: `SA_SIGINFO` promises a valid `info`, and `_exit` is async-signal-safe.
        unsafe {
            libc::_exit(if (*info).si_signo == libc::SIGSEGV {
                HANDLED
            } else {
                1
            })
        }
    }
    assert_fault_reaches(handler as *const () as libc::sighandler_t, libc::SA_SIGINFO);
}

#[inline(never)]
fn the_users_frame() {
    assert!(black_box(false), "shown with a backtrace");
}

#[test]
fn a_backtrace_fits_on_the_smallest_stack_and_shows_the_users_frames() {
    let outcome = ChildProcess::new().env("RUST_BACKTRACE", "1").run(|| {
        let rt = Runtime::builder().workers(1).stack_size(1).build().unwrap();
        assert!(rt.spawn(the_users_frame).join().unwrap_err().is_panic());
    });
    outcome
        .assert_success()
        .assert_printed("shown with a backtrace");
    outcome
        .assert_printed("stack backtrace")
        .assert_printed("the_users_frame");
}

#[test]
fn cancellation_and_exit_print_nothing() {
    let outcome = ChildProcess::new().run(|| {
        on_sequential(|rt| {
            let parked = rt.spawn(park_forever);
            rt.spawn(|| -> u8 { thread::exit(1_u8) }).join().unwrap();
            parked.cancel();
        });
    });
    assert!(
        !outcome.assert_success().output.contains("panicked"),
        "{}",
        outcome.output
    );
}
