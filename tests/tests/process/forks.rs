//! The child of a `fork` that is made while other threads are in the middle of something.

use std::sync::Arc;

use greenfork::sync::Semaphore;
use greenfork::{Runtime, blocking, spawn, yield_now};
use greenfork_tests::*;

use crate::global::holds_after_fork;

const FORKS: usize = 100;

/// Each thread joins the one before it, which is waiting already, so the chain has to be searched.
fn wait_in_a_chain() {
    let gate = Arc::new(Semaphore::new(0));
    let mut last = spawn({
        let gate = gate.clone();
        move || gate.acquire()
    });
    for _ in 0..20 {
        yield_now();
        last = spawn(move || last.join().unwrap());
    }
    yield_now();
    gate.release();
    last.join().unwrap();
}

fn a_new_runtime_works() -> bool {
    let rt = Runtime::builder().workers(2).build().unwrap();
    rt.run(wait_in_a_chain);
    rt.run(|| blocking(|| 610) == fibonacci(15))
}

#[test]
fn a_new_runtime_works_though_the_parents_threads_were_joining() {
    in_child_process(|| {
        let (rt, rounds) = (Runtime::sequential().unwrap(), Counter::new());
        let counted = rounds.clone();
        rt.spawn(move || {
            loop {
                wait_in_a_chain();
                counted.increment();
            }
        });
        std::mem::forget(rt);
        for _ in 0..FORKS {
            let before = rounds.get();
            spin_until(|| rounds.get() > before);
            assert!(holds_after_fork(a_new_runtime_works));
        }
    });
}

#[test]
fn a_new_runtime_works_though_the_parents_kernel_threads_were_starting_and_ending() {
    in_child_process(|| {
        let rounds = Counter::new();
        let counted = rounds.clone();
        std::thread::spawn(move || {
            loop {
                let rt = Runtime::builder().workers(8).build().unwrap();
                counted.increment();
                rt.run(|| blocking(|| ()));
            }
        });
        spin_until(|| rounds.get() > 0);
        for _ in 0..3 * FORKS {
            assert!(holds_after_fork(a_new_runtime_works));
        }
    });
}

/// A stalled thread is unwound, which needs no lock of the loader's from glibc 2.35 on.
#[cfg(target_env = "gnu")]
#[test]
fn a_shutdown_ends_though_a_thread_of_the_parent_was_in_the_loader() {
    use std::ffi::{c_int, c_void};
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    static IS_INSIDE: AtomicBool = AtomicBool::new(false);
    extern "C" fn stay(_: *mut libc::dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        IS_INSIDE.store(true, Relaxed);
        while IS_INSIDE.load(Relaxed) {
            std::thread::yield_now();
        }
        1
    }
    // SAFETY: the name is a C string.
    if unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr()) }.is_null() {
        return;
    }
    in_child_process(|| {
        drop(Runtime::sequential());
        // SAFETY: `stay` uses none of its arguments.
        std::thread::spawn(|| unsafe { libc::dl_iterate_phdr(Some(stay), std::ptr::null_mut()) });
        spin_until(|| IS_INSIDE.load(Relaxed));
        let has_ended = holds_after_fork(|| {
            let rt = Runtime::sequential().unwrap();
            rt.spawn(park_forever);
            rt.shutdown().is_err()
        });
        IS_INSIDE.store(false, Relaxed);
        assert!(has_ended);
    });
}
