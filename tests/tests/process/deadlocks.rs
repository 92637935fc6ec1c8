//! Reports of a process in which no thread can run again.

use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use greenfork::sync::{RwLock, channel};
use greenfork::{Builder, Runtime, blocking, join, sleep, spawn, thread};
use greenfork_tests::{ChildProcess, Outcome, is_emulated, process};

const REPORT: &str = "stall: deadlock";
/// Covers the stall timeout and the first two checks.
const IDLE_TIME: Duration = Duration::from_millis(600);

/// Runs `body` in a child whose harness has no timeout, and which exits at its first report.
fn run_child(body: impl FnOnce(&Runtime)) -> Outcome {
    let child = ChildProcess::new()
        .env("GREENFORK_STALL_REPORT", "50ms")
        .env("GREENFORK_DUMP_ON", "SIGUSR1")
        .env("RUST_TEST_THREADS", "1");
    child.run(|| {
        let builder = Builder::new().workers(2).on_stall(|dump| {
            println!("{dump}");
            std::process::exit(0);
        });
        body(&builder.build().unwrap());
    })
}

#[track_caller]
fn assert_reported(expected: &str, body: impl FnOnce(&Runtime)) {
    if !is_emulated() {
        let outcome = run_child(body);
        outcome.assert_success();
        outcome.assert_printed(REPORT).assert_printed(expected);
    }
}

#[track_caller]
fn assert_not_reported(body: impl FnOnce(&Runtime)) {
    let outcome = run_child(body);
    outcome.assert_success();
    assert!(!outcome.output.contains(REPORT), "{}", outcome.output);
}

fn deadlock_on_channels() {
    let (first_sender, first_receiver) = channel::bounded::<()>(0);
    let (second_sender, second_receiver) = channel::bounded::<()>(0);
    let _ = join(
        || first_receiver.recv().map(|()| second_sender.send(())),
        || second_receiver.recv().map(|()| first_sender.send(())),
    );
}

/// Has a green thread wait for a message, which the caller sends after `wait`.
fn send_after(runtime: &Runtime, wait: impl FnOnce()) {
    let (sender, receiver) = channel::bounded(1);
    let consumer = runtime.spawn(move || receiver.recv());
    wait();
    sender.send(()).unwrap();
    consumer.join().unwrap().unwrap();
}

/// Has the kernel send `signal` to the process after `IDLE_TIME`, with no thread that sleeps until then.
fn schedule_signal(signal: libc::c_int, handler: extern "C" fn(libc::c_int)) {
    // SAFETY: the handlers are async-signal-safe. Both structs are plain data, and outlive the calls.
    unsafe {
        if signal != libc::SIGKILL {
            libc::signal(signal, handler as libc::sighandler_t);
        }
        let (mut event, mut timer): (libc::sigevent, libc::timer_t) = std::mem::zeroed();
        (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_SIGNAL, signal);
        assert_eq!(
            libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer),
            0
        );
        let mut time: libc::itimerspec = std::mem::zeroed();
        time.it_value.tv_nsec = IDLE_TIME.subsec_nanos().into();
        assert_eq!(
            libc::timer_settime(timer, 0, &time, std::ptr::null_mut()),
            0
        );
    }
}

extern "C" fn exit_successfully(_signal: libc::c_int) {
    // SAFETY: `_exit` is async-signal-safe.
    unsafe { libc::_exit(0) }
}

#[test]
fn a_channel_deadlock_is_reported() {
    assert_reported("waiting for a message on a channel", |runtime| {
        runtime.run(deadlock_on_channels)
    });
}

#[test]
fn a_read_write_lock_deadlock_is_reported() {
    assert_reported("waiting for a read-write lock", |runtime| {
        let lock = RwLock::new(());
        runtime.run(|| drop((lock.read(), lock.write())));
    });
}

#[test]
fn a_deadlock_that_forms_after_timers_and_blocking_calls_is_reported() {
    assert_reported("waiting for a message on a channel", |runtime| {
        runtime.run(|| {
            sleep(IDLE_TIME);
            blocking(|| ());
            deadlock_on_channels();
        })
    });
}

#[test]
fn an_os_thread_whose_channel_has_no_active_sender_is_reported() {
    assert_reported("\"consumer\": waiting for a message", |_| {
        let (_sender, receiver) = channel::unbounded::<()>();
        let builder = std::thread::Builder::new().name("consumer".to_owned());
        let consumer = builder.spawn(move || receiver.recv()).unwrap();
        let _ = consumer.join();
    });
}

#[test]
fn a_std_lock_that_is_held_across_an_endless_wait_is_reported() {
    assert_reported(": running", |runtime| {
        let lock = Arc::new(Mutex::new(()));
        runtime.run(|| {
            let (_guard, lock) = (lock.lock(), lock.clone());
            spawn(move || drop(lock.lock())).join().unwrap();
        });
    });
}

#[test]
fn a_pending_timeout_or_system_call_prevents_a_report() {
    assert_not_reported(|runtime| {
        send_after(runtime, || std::thread::sleep(IDLE_TIME));
        send_after(runtime, || sleep(IDLE_TIME));
        send_after(runtime, || runtime.run(|| sleep(IDLE_TIME)));
        send_after(runtime, || spawn(|| sleep(IDLE_TIME)).join().unwrap());
        let (_sender, receiver) = mpsc::channel::<()>();
        send_after(runtime, || _ = receiver.recv_timeout(IDLE_TIME));
        let mut command = std::process::Command::new("sleep");
        let run_command = || blocking(|| command.arg("0.6").status().unwrap());
        send_after(runtime, || _ = runtime.run(run_command));
    });
}

#[test]
fn a_signal_handler_prevents_a_report() {
    assert_not_reported(|runtime| {
        schedule_signal(libc::SIGALRM, exit_successfully);
        runtime.run(deadlock_on_channels);
    });
}

#[test]
fn a_futex_in_shared_memory_prevents_a_report() {
    if is_emulated() {
        return;
    }
    // SAFETY: the mapping has room for a semaphore, and the child makes only async-signal-safe calls.
    let wait_for_child_process = || unsafe {
        let (protection, flags) = (
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_SHARED | libc::MAP_ANONYMOUS,
        );
        let semaphore = libc::mmap(std::ptr::null_mut(), 4096, protection, flags, -1, 0).cast();
        assert_eq!(libc::sem_init(semaphore, 1, 0), 0);
        if libc::fork() == 0 {
            libc::usleep(IDLE_TIME.subsec_micros());
            libc::_exit(libc::sem_post(semaphore));
        }
        assert_eq!(libc::sem_wait(semaphore), 0);
    };
    assert_not_reported(|runtime| send_after(runtime, wait_for_child_process));
}

#[test]
fn a_program_that_only_parks_is_not_reported() {
    let outcome = run_child(|runtime| {
        schedule_signal(libc::SIGKILL, exit_successfully);
        runtime.run(thread::park);
    });
    outcome.assert_killed_by(libc::SIGKILL);
}

#[test]
fn the_checks_end_in_an_idle_process() {
    assert_not_reported(|runtime| {
        send_after(runtime, || {
            let is_silent_window = |_| {
                let sleep_count = process::sleeps_of_other_threads();
                std::thread::sleep(Duration::from_millis(4_500));
                process::sleeps_of_other_threads() == sleep_count
            };
            assert!((0..4).any(is_silent_window), "the runtime keeps waking up");
        });
    });
}
