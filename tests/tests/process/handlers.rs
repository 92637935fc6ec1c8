//! A fault handler that was there before the runtime works as it did.

use std::backtrace::Backtrace;
use std::hint::black_box;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};
use std::{mem, ptr};

use greenfork::Runtime;
use greenfork_tests::*;
use libc::{SA_NODEFER, SA_ONSTACK, SIGBUS, SIGSEGV, SIGUSR1, SIGUSR2, c_int, c_void, siginfo_t};

type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

static PAGE: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
static HANDLED: AtomicUsize = AtomicUsize::new(0);

/// Installs a handler that runs with `SIGUSR2` blocked.
fn install(signal: c_int, flags: c_int, handler: Handler) {
    // SAFETY: all zeroes is a valid `sigaction`, and the handler has the shape that its flags say.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = flags | libc::SA_SIGINFO;
        libc::sigaddset(&mut action.sa_mask, SIGUSR2);
        assert_eq!(libc::sigaction(signal, &action, ptr::null_mut()), 0);
    }
}

/// Writes to a page that a handler has to [`mend`].
#[inline(never)]
fn touch_protected_page() {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the mapping is new, and the handler makes it writable.
    unsafe {
        let page = libc::mmap(ptr::null_mut(), 1, libc::PROT_NONE, flags, -1, 0);
        PAGE.store(page, Relaxed);
        black_box(page).cast::<u8>().write_volatile(1);
    }
}

fn mend() {
    // SAFETY: the page has no other use.
    unsafe { libc::mprotect(PAGE.load(Relaxed), 1, libc::PROT_WRITE) };
    HANDLED.fetch_add(1, Relaxed);
}

/// Calls `trigger` before there is a runtime, and then on each kind of thread.
fn on_each_thread(trigger: fn()) {
    trigger();
    let rt = Runtime::sequential().unwrap();
    rt.run(trigger);
    trigger();
    std::thread::spawn(trigger).join().unwrap();
    assert_eq!(HANDLED.load(Relaxed), 4);
}

fn is_blocked(signal: c_int) -> bool {
    // SAFETY: a set is plain data, and with no new mask the call only fills it in.
    unsafe {
        let mut mask: libc::sigset_t = mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut mask);
        libc::sigismember(&mask, signal) == 1
    }
}

fn is_on_alternate_stack() -> bool {
    // SAFETY: `stack_t` is plain data, and with no new stack the call only fills it in.
    unsafe {
        let mut stack: libc::stack_t = mem::zeroed();
        libc::sigaltstack(ptr::null(), &mut stack);
        stack.ss_flags & libc::SS_ONSTACK != 0
    }
}

fn raise(signal: c_int) {
    // SAFETY: raising a signal touches no memory.
    assert_eq!(unsafe { libc::raise(signal) }, 0);
}

#[test]
fn it_has_the_room_of_the_interrupted_stack() {
    extern "C" fn roomy(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
        assert!(!is_on_alternate_stack());
        black_box(&mut [1_u8; 256 << 10]);
        mend();
    }
    in_child_process(|| {
        install(SIGSEGV, 0, roomy);
        install(SIGBUS, 0, roomy);
        on_each_thread(touch_protected_page);
        raise(SIGBUS);
        assert_eq!(HANDLED.load(Relaxed), 5);
    });
}

#[test]
fn it_has_the_alternate_stack_if_it_asked_for_that() {
    extern "C" fn modest(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
        assert!(is_on_alternate_stack());
        mend();
    }
    in_child_process(|| {
        install(SIGSEGV, SA_ONSTACK, modest);
        on_each_thread(touch_protected_page);
    });
}

#[test]
fn its_backtrace_reaches_the_code_that_faulted() {
    extern "C" fn reporter(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
        let frames = Backtrace::force_capture().to_string();
        assert!(frames.contains("touch_protected_page"), "{frames}");
        mend();
    }
    in_child_process(|| {
        install(SIGSEGV, 0, reporter);
        on_each_thread(touch_protected_page);
    });
}

#[test]
fn it_has_its_own_mask_and_its_changes_to_the_context_take_effect() {
    extern "C" fn masking(_: c_int, _: *mut siginfo_t, context: *mut c_void) {
        let blocked = [SIGSEGV, SIGUSR2, SIGUSR1].map(is_blocked);
        assert_eq!(blocked[..2], [true, true]);
        // SAFETY: the context is the one that the thread resumes with.
        unsafe {
            let mask = &raw mut (*context.cast::<libc::ucontext_t>()).uc_sigmask;
            assert_eq!(blocked[2], libc::sigismember(mask, SIGUSR1) == 1);
            let toggle = [libc::sigaddset, libc::sigdelset][usize::from(blocked[2])];
            toggle(mask, SIGUSR1);
        }
        mend();
    }
    in_child_process(|| {
        install(SIGSEGV, 0, masking);
        on_each_thread(|| {
            let before = is_blocked(SIGUSR1);
            touch_protected_page();
            let blocked = [SIGSEGV, SIGUSR2, SIGUSR1].map(is_blocked);
            assert_eq!(blocked, [false, false, !before]);
        });
    });
}

#[test]
fn other_signals_may_use_the_alternate_stack_while_it_runs() {
    extern "C" fn scribbler(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
        black_box(&mut [0xff_u8; 1024]);
    }
    extern "C" fn interrupted(signal: c_int, info: *mut siginfo_t, _: *mut c_void) {
        assert!(!is_blocked(signal));
        raise(SIGUSR1);
        // SAFETY: the details of a fault are valid while its handler runs.
        assert_eq!(unsafe { (*info).si_addr() }, PAGE.load(Relaxed));
        mend();
    }
    in_child_process(|| {
        install(SIGUSR1, SA_ONSTACK, scribbler);
        install(SIGSEGV, SA_NODEFER, interrupted);
        on_each_thread(touch_protected_page);
    });
}

fn recurse(depth: usize) -> usize {
    if black_box(depth) == usize::MAX {
        return 0;
    }
    black_box(recurse(depth + 1)) + 1
}

/// Overflows a stack, in a process whose earlier handler would return as if all were well.
fn overflow(on: fn(Runtime)) -> Outcome {
    extern "C" fn hopeful(_: c_int, _: *mut siginfo_t, _: *mut c_void) {}
    ChildProcess::new().run(|| {
        crate::set_limit(libc::RLIMIT_CORE, 0);
        install(SIGSEGV, 0, hopeful);
        on(Runtime::sequential().unwrap());
    })
}

#[test]
fn a_green_threads_overflow_is_still_reported() {
    overflow(|rt| _ = rt.run(|| recurse(0)))
        .assert_killed_by(libc::SIGABRT)
        .assert_printed("overflowed");
}

#[test]
fn a_plain_threads_overflow_leaves_it_no_stack_and_kills_the_process() {
    overflow(|_rt| _ = recurse(0)).assert_killed_by(SIGSEGV);
}
