//! Callers on small stacks, in destructors, and at the end of their thread or process.

use std::hint::black_box;
use std::thread;

use greenfork::{Runtime, join, par};
use greenfork_tests::*;

/// Uses at least `depth` KiB of stack.
#[inline(never)]
fn recurse(depth: usize) -> usize {
    let frame = black_box([1_u8; 1024]);
    if depth == 0 {
        0
    } else {
        recurse(depth - 1) + usize::from(black_box(&frame)[0])
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_caller_with_a_small_stack_gets_that_of_a_green_thread() {
    let call = || {
        let (depth, runner) = join(|| (recurse(300), thread::current().id()), || ()).0;
        assert_eq!((depth, runner), (300, thread::current().id()));
        assert_eq!(
            panic_message_of(|| join(|| -> () { fail("deep") }, || ())),
            "deep"
        );
    };
    thread::Builder::new()
        .stack_size(192 << 10)
        .spawn(call)
        .unwrap()
        .join()
        .unwrap();
}

#[test]
fn a_stack_size_that_is_set_applies_to_the_callers_share() {
    in_child_process(|| {
        Runtime::builder()
            .stack_size(64 << 20)
            .build_global()
            .unwrap();
        let results = par::map(0..4, |_| (recurse(12_000), thread::current().id()));
        assert_eq!(results[0], (12_000, thread::current().id()));
    });
}

#[test]
fn a_thread_local_destructor_may_join() {
    struct JoinOnDrop(Counter);
    impl Drop for JoinOnDrop {
        fn drop(&mut self) {
            par::for_each(0..100, |_| _ = self.0.increment());
        }
    }
    thread_local!(static EARLY: std::cell::OnceCell<JoinOnDrop> = const { std::cell::OnceCell::new() });
    thread_local!(static LATE: std::cell::OnceCell<JoinOnDrop> = const { std::cell::OnceCell::new() });
    let item_count = Counter::new();
    let in_thread = item_count.clone();
    let body = move || {
        EARLY.with(|cell| _ = cell.set(JoinOnDrop(in_thread.clone())));
        fibonacci(10);
        LATE.with(|cell| _ = cell.set(JoinOnDrop(in_thread)));
    };
    watchdog(|| thread::spawn(body).join().unwrap());
    assert_eq!(item_count.get(), 200);
}

#[test]
fn more_threads_than_there_is_room_for_at_once_may_call_in_turn() {
    let is_on_caller = || {
        let caller = thread::current().id();
        join(|| thread::current().id() == caller, || ()).0
    };
    watchdog(|| assert!((0..2000).all(|_| thread::spawn(is_on_caller).join().unwrap())));
}

#[test]
fn a_process_may_exit_inside_a_call_whose_branches_are_running() {
    let outcome = ChildProcess::new().env("GREENFORK_WORKERS", "4").run(|| {
        let has_started = Flag::new();
        let exit = || -> () {
            has_started.spin_until_set();
            std::process::exit(0)
        };
        join(exit, || {
            loop {
                has_started.set();
                fibonacci(15);
            }
        });
    });
    outcome.assert_success();
}

#[cfg(target_os = "linux")]
#[test]
fn the_child_of_a_fork_panics_rather_than_wait_for_a_stolen_branch() {
    crate::with_global_workers(2, || {
        let (has_started, has_forked, mut child) = (Flag::new(), Flag::new(), 0);
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            let fork = || {
                has_started.spin_until_set();
                // SAFETY: the child only unwinds and exits.
                child = unsafe { libc::fork() };
                has_forked.set();
            };
            join(fork, || (has_started.set(), has_forked.spin_until_set()))
        }));
        let mut status = 0;
        // SAFETY: `status` is valid for a write.
        unsafe {
            if child == 0 {
                libc::_exit(outcome.is_ok().into());
            }
            assert_eq!((libc::waitpid(child, &mut status, 0), status), (child, 0));
        }
    });
}
