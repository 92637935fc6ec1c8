//! `GREENFORK_DUMP_ON`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use greenfork::{Runtime, ThreadState, join};
use greenfork_tests::*;
use libc::c_int;

use crate::global::holds_after_fork;
use crate::stderr::printed_until;

const VARIABLE: &str = "GREENFORK_DUMP_ON";

fn with_variable(value: impl AsRef<OsStr>, body: impl FnOnce()) {
    ChildProcess::new()
        .env(VARIABLE, value)
        .run(body)
        .assert_success();
}

fn raise(signal: c_int) {
    // SAFETY: raising a signal touches no memory.
    assert_eq!(unsafe { libc::raise(signal) }, 0);
}

fn has_handler(signal: c_int) -> bool {
    // SAFETY: `sigaction` is plain data, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        ![libc::SIG_DFL, libc::SIG_IGN].contains(&action.sa_sigaction)
    }
}

/// A runtime with one thread, which is parked.
fn runtime_with(name: &str) -> Runtime {
    let rt = Runtime::builder().workers(1).build().unwrap();
    rt.handle()
        .spawn_with(small_thread().name(name), park_forever)
        .unwrap();
    spin_until(|| rt.dump().threads()[0].state() == ThreadState::Waiting);
    rt
}

fn assert_dumps_on(value: &str, signal: c_int) {
    with_variable(value, || {
        let (ended, first, second) = (
            runtime_with("gone"),
            runtime_with("one"),
            runtime_with("two"),
        );
        let _handle = ended.handle();
        drop(ended);
        // A stuck thread may well hold this.
        let _lock = std::io::stderr().lock();
        for _ in 0..2 {
            let text = printed_until("\"two\"", || raise(signal));
            assert!(
                text.contains("runtime 1 of 2 has 1 worker and 1 live thread\n"),
                "{text}"
            );
            assert!(text.contains("\"one\": waiting for an unpark"), "{text}");
            assert!(
                cfg!(greenfork_portable)
                    || text.contains("park_forever")
                    || !cfg!(debug_assertions),
                "{text}"
            );
        }
        assert_eq!((first.run(|| 1), second.run(|| 2)), (1, 2));
        let signals = [libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2];
        assert_eq!(
            signals.map(has_handler),
            signals.map(|other| other == signal)
        );
    });
}

#[test]
fn sigquit_prints_every_runtime_and_the_program_goes_on() {
    assert_dumps_on("SIGQUIT", libc::SIGQUIT);
}

#[test]
fn sigusr1_does_too() {
    assert_dumps_on("SIGUSR1", libc::SIGUSR1);
}

#[test]
fn a_name_may_be_short_and_in_lower_case() {
    assert_dumps_on("usr2", libc::SIGUSR2);
}

#[test]
fn there_is_no_handler_unless_one_is_asked_for() {
    in_child_process(|| {
        let _rt = runtime_with("one");
        assert_eq!(
            [libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2].map(has_handler),
            [false; 3]
        );
    });
}

#[test]
fn the_signal_is_answered_while_every_worker_is_stuck_and_after_the_last_runtime() {
    with_variable("SIGQUIT", || {
        let (rt, arrivals) = (Runtime::sequential().unwrap(), Counter::new());
        let shared = arrivals.clone();
        rt.spawn(move || shared.meet(2));
        spin_until(|| arrivals.get() == 1);
        printed_until(": running", || raise(libc::SIGQUIT));
        arrivals.increment();
        drop(rt);
        printed_until("no runtime is running", || raise(libc::SIGQUIT));
    });
}

/// How often the kernel thread that answers the signal has gone to sleep. The ticker does not count, as
/// it may have one more slice to sleep through.
fn sleeps_of_listener() -> String {
    let status = std::fs::read_dir("/proc/self/task")
        .unwrap()
        .filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("status")).ok())
        .find(|status| status.starts_with("Name:\tgreenfork-dump\n"))
        .unwrap();
    let mut lines = status.lines();
    let sleeps = lines.find(|line| line.starts_with("voluntary_ctxt_switches"));
    sleeps.unwrap().to_owned()
}

#[test]
fn the_child_of_a_fork_answers_for_its_own_runtimes() {
    with_variable("SIGUSR1", || {
        let _rt = runtime_with("parent's");
        spin_until(process::other_threads_are_asleep);
        let sleeps = sleeps_of_listener();
        assert!(holds_after_fork(|| {
            raise(libc::SIGUSR1);
            let _rt = runtime_with("child's");
            printed_until("child's", || raise(libc::SIGUSR1)).contains("runtime 1 of 1")
        }));
        assert!(is_emulated() || sleeps_of_listener() == sleeps);
    });
}

#[test]
fn the_signal_leaves_alone_descriptors_that_were_closed_and_used_again() {
    with_variable("SIGUSR1", || {
        let _rt = runtime_with("one");
        spin_until(process::other_threads_are_asleep);
        // SAFETY: the name is a C string. Nothing but the runtime has a descriptor above 2 here.
        let file = unsafe {
            let file = libc::memfd_create(c"file".as_ptr(), 0);
            (3..32).for_each(|number| _ = libc::dup2(file, number));
            file
        };
        if cfg!(greenfork_portable) {
            raise(libc::SIGUSR1);
        } else {
            printed_until("\"one\"", || raise(libc::SIGUSR1));
        }
        // SAFETY: seeking touches no memory.
        assert_eq!(unsafe { libc::lseek(file, 0, libc::SEEK_END) }, 0);
    });
}

fn assert_is_rejected(value: impl AsRef<OsStr>) {
    with_variable(value, || {
        let threads = process::kernel_threads();
        let errors =
            [Runtime::new(), Runtime::sequential()].map(|result| result.unwrap_err().to_string());
        assert_eq!(process::kernel_threads(), threads);
        for message in errors
            .into_iter()
            .chain([panic_message_of(|| join(|| (), || ()))])
        {
            assert!(
                message.contains(VARIABLE) && message.contains("SIGQUIT"),
                "{message}"
            );
        }
    });
}

#[test]
fn another_signal_is_rejected() {
    assert_is_rejected("SIGSEGV");
}

#[test]
fn a_value_that_is_no_text_is_rejected() {
    assert_is_rejected(OsStr::from_bytes(b"\xff"));
}
