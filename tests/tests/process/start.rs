//! What the first `join` of a process does not wait for.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use greenfork::{Runtime, join, spawn};
use greenfork_tests::*;

use crate::filter::intercept;

static IS_STALLED: AtomicBool = AtomicBool::new(false);

/// Makes a system call take for ever, if its first argument is `command`.
fn stall(call: libc::c_long, command: libc::c_int) {
    extern "C" fn never_return(_: libc::c_int) {
        IS_STALLED.store(true, Relaxed);
        loop {
            // SAFETY: `pause` is async-signal-safe.
            unsafe { libc::pause() };
        }
    }
    // SAFETY: the handler is async-signal-safe.
    unsafe { libc::signal(libc::SIGSYS, never_return as *const () as usize) };
    intercept(call, (0, command as u32), libc::SECCOMP_RET_TRAP);
}

/// Calls `leaf` under more `join`s than its worker publishes at once.
fn under_joins(depth: usize, leaf: &(dyn Fn() + Sync)) {
    match depth {
        0 => leaf(),
        _ => join(|| under_joins(depth - 1, leaf), || ()).0,
    }
}

#[test]
fn no_worker_waits_while_the_process_registers_for_the_barrier() {
    if is_emulated() || !TAKES_UNPUBLISHED_BRANCHES {
        return println!("not run: there is no barrier, or no system call filter");
    }
    in_child_process(|| {
        stall(
            libc::SYS_membarrier,
            libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED,
        );
        Runtime::builder().workers(2).build().unwrap().run(|| {
            while !IS_STALLED.load(Relaxed) {
                under_joins(50, &|| std::thread::sleep(Duration::from_millis(1)));
            }
            // Neither thread gives way, so this takes both workers.
            let arrivals = Counter::new();
            let meet = move || {
                arrivals.increment();
                spin_until(|| arrivals.get() == 2);
            };
            let other = spawn(meet.clone());
            meet();
            other.join().unwrap();
        });
    });
}

#[test]
fn the_first_use_of_the_global_runtime_does_not_wait_for_its_workers() {
    if is_emulated() {
        return println!("not run: an emulator has no system call filters");
    }
    in_child_process(|| {
        stall(libc::SYS_prctl, libc::PR_SET_NAME);
        let unstarted = spawn(|| ());
        spin_until(|| IS_STALLED.load(Relaxed));
        assert!(!unstarted.is_finished());
    });
}
