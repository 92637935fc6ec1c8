//! Running out of mappings, memory and kernel threads.

use std::fs;
use std::hint::black_box;
use std::time::Duration;

use greenfork::{JoinHandle, Runtime, exclusive, join, par, sleep, thread, yield_now};
use greenfork_tests::*;

use crate::set_limit;

const MIB: usize = 1 << 20;

/// Tries to park `count` threads at once, then releases them. Returns why some could not start.
fn park_many(rt: &Runtime, count: usize, stack_size: usize) -> Vec<String> {
    park_many_holding(rt, count, stack_size, 0)
}

/// The same, for threads that each allocate `heap` bytes first.
fn park_many_holding(rt: &Runtime, count: usize, stack_size: usize, heap: usize) -> Vec<String> {
    let parked = Counter::new();
    let spawn_one = |_| {
        let (builder, parked) = (
            thread::Builder::new().stack_size(stack_size),
            parked.clone(),
        );
        let body = move || {
            let _held = black_box(Vec::<u8>::with_capacity(heap));
            parked.increment();
            thread::park();
        };
        builder.spawn(body).unwrap()
    };
    let handles: Vec<JoinHandle<()>> = rt.run(|| (0..count).map(spawn_one).collect());
    spin_until(|| {
        parked.get() + handles.iter().filter(|handle| handle.is_finished()).count() == count
    });
    handles.iter().for_each(|handle| handle.thread().unpark());
    let errors = handles.into_iter().filter_map(|handle| handle.join().err());
    let errors: Vec<_> = errors.map(|error| error.to_string()).collect();
    assert_eq!(parked.get() + errors.len(), count);
    assert!(parked.get() > 0);
    errors
}

#[test]
fn running_out_of_mappings_gives_errors_that_name_the_limit() {
    if cfg!(greenfork_portable) {
        return println!("not run: portable stacks know nothing of this limit, which is Linux's");
    }
    let limit = fs::read_to_string("/proc/sys/vm/max_map_count").unwrap();
    // A guarded stack takes two mappings. Some systems allow a million, and there all threads fit.
    let room = limit.trim().parse::<usize>().unwrap() / 2;
    let count = 100_000;
    let outcome = ChildProcess::new()
        .env("GREENFORK_STACK_GUARD", "mprotect")
        .run(|| {
            on_workers(2, |rt| {
                let errors = park_many(rt, count, 64 * 1024);
                assert!(count - errors.len() <= room);
                assert!(
                    errors
                        .iter()
                        .all(|error| error.contains("vm.max_map_count")),
                    "{}",
                    errors[0]
                );
                assert_eq!(park_many(rt, 1_000, 64 * 1024), [""; 0]);
            });
        });
    outcome.assert_success();
}

/// Runs `test` on a warm runtime, with only so much more address space to be had.
fn with_spare_address_space(bytes: usize, workers: usize, test: impl FnOnce(&Runtime)) {
    if is_emulated() {
        return println!("not run: an emulator ignores RLIMIT_AS");
    }
    // One arena, or the allocator's reservations for new kernel threads would use up the room.
    let outcome = ChildProcess::new().env("MALLOC_ARENA_MAX", "1").run(|| {
        on_workers(workers, |rt| {
            let arrivals = Counter::new();
            rt.run(|| for_each(0..workers, &|_| arrivals.meet(workers)));
            set_limit(libc::RLIMIT_AS, process::address_space() + bytes);
            test(rt);
        });
    });
    outcome.assert_success();
}

#[test]
fn a_thread_that_gets_no_stack_fails_with_the_cause_and_the_others_live() {
    with_spare_address_space(500 * MIB, 2, |rt| {
        let errors = park_many(rt, 100, 32 * MIB);
        assert!(errors.len() >= 80, "{} failures", errors.len());
        for error in errors {
            assert!(
                error.contains("stack") && error.contains("RLIMIT_AS"),
                "{error}"
            );
        }
        assert_eq!(park_many(rt, 4, 32 * MIB), [""; 0]);
    });
}

#[test]
fn a_thread_that_gets_no_stack_drops_its_closure() {
    with_spare_address_space(100 * MIB, 1, |rt| {
        let drops = DropCounter::new();
        let (builder, captured) = (thread::Builder::new().stack_size(512 * MIB), drops.value());
        let error = rt.run(|| {
            builder
                .spawn(|| drop(captured))
                .unwrap()
                .join()
                .unwrap_err()
        });
        assert!(!error.is_cancelled() && !error.is_deadlock(), "{error}");
        drops.assert_all_dropped();
    });
}

#[test]
fn branches_that_get_no_stack_still_run_or_fail_with_the_cause() {
    with_spare_address_space(20 * MIB, 1, |rt| {
        let items = Counter::new();
        let item = |_| {
            join(yield_now, yield_now);
            items.increment();
        };
        let job = std::panic::AssertUnwindSafe(|| rt.run(|| for_each(0..2_000, &item)));
        match std::panic::catch_unwind(job) {
            Ok(()) => assert_eq!(items.get(), 2_000),
            Err(payload) => assert!(message_of(&*payload).contains("stack")),
        }
    });
}

#[test]
fn a_pipeline_finishes_if_some_of_its_runners_get_no_stack() {
    with_spare_address_space(200 * MIB, 2, |rt| {
        let stage = |index| (sleep(Duration::from_millis(20)), index).1;
        let items: Vec<_> = rt.run(|| par::pipeline(0..500).window(500).map(stage).collect());
        assert!(items.into_iter().eq(0..500));
    });
}

#[test]
fn a_pipeline_adds_runners_again_once_stacks_are_available() {
    with_spare_address_space(200 * MIB, 1, |rt| {
        let arrivals = Counter::new();
        // The first 300 items exhaust the stacks. The last 10 need a runner each.
        let stage = |index| match index {
            ..300 => sleep(Duration::from_millis(20)),
            300..1000 => {}
            _ => {
                arrivals.increment();
                yield_until(|| arrivals.get() == 10);
            }
        };
        rt.run(|| par::pipeline(0..1010).window(300).map(stage).for_each(drop));
    });
}

#[test]
fn a_pipeline_runs_on_its_caller_if_no_runner_gets_a_stack() {
    with_spare_address_space(900 * MIB, 2, |rt| {
        // Runners have their caller's stack size, and only one such stack fits.
        let job = || {
            let collect = || par::pipeline(0..100).map(|i| i + 1).collect::<Vec<_>>();
            assert!(collect().into_iter().eq(1..=100));
            assert!(exclusive(collect).into_iter().eq(1..=100));
            let message = panic_message_of(|| par::pipeline(0..9).for_each(|_| fail("stage")));
            assert_eq!(message, "stage");
        };
        let builder = thread::Builder::new().stack_size(512 * MIB);
        rt.run(|| builder.spawn(job).unwrap().join().unwrap());
    });
}

/// Checks that threads which allocate fail alone, once `limit` has set the limit called `name`.
fn check_that_stacks_leave_room_for_the_heap(name: &str, limit: impl FnOnce() -> bool) {
    if is_emulated() || cfg!(greenfork_portable) {
        return println!("not run: emulators and portable stacks know nothing of this limit");
    }
    let outcome = ChildProcess::new().env("MALLOC_ARENA_MAX", "1").run(|| {
        if !limit() {
            return println!("not run: cannot impose {name}");
        }
        on_workers(2, |rt| {
            for heap in [MIB, 16 << 10] {
                let errors = park_many_holding(rt, 2_000, 2 * MIB, heap);
                assert!((1_700..1_950).contains(&errors.len()), "{}", errors.len());
                for error in errors {
                    assert!(error.contains(name), "{error}");
                }
            }
        });
    });
    outcome.assert_success();
}

#[test]
fn threads_that_allocate_fail_alone_under_a_limit_on_data() {
    check_that_stacks_leave_room_for_the_heap("RLIMIT_DATA", || {
        set_limit(libc::RLIMIT_DATA, 512 * MIB);
        true
    });
}

#[test]
fn threads_that_allocate_fail_alone_under_a_limit_on_address_space() {
    check_that_stacks_leave_room_for_the_heap("RLIMIT_AS", || {
        set_limit(libc::RLIMIT_AS, 512 * MIB);
        true
    });
}

#[test]
fn of_two_limits_the_error_names_the_one_in_the_way() {
    check_that_stacks_leave_room_for_the_heap("RLIMIT_DATA", || {
        set_limit(libc::RLIMIT_AS, 2048 * MIB);
        set_limit(libc::RLIMIT_DATA, 512 * MIB);
        true
    });
}

#[test]
fn threads_that_allocate_fail_alone_under_a_limit_on_locked_memory() {
    if is_emulated() || cfg!(greenfork_portable) {
        return println!("not run: emulators and portable stacks know nothing of this limit");
    }
    let outcome = ChildProcess::new().env("MALLOC_ARENA_MAX", "1").run(|| {
        on_workers(2, |rt| {
            let arrivals = Counter::new();
            rt.run(|| for_each(0..2, &|_| arrivals.meet(2)));
            set_limit(libc::RLIMIT_MEMLOCK, 8 * MIB);
            // SAFETY: locking changes no contents.
            if !give_up_root() || unsafe { libc::mlockall(libc::MCL_FUTURE) } != 0 {
                return println!("not run: cannot impose the limit");
            }
            let errors = park_many_holding(rt, 200, 64 << 10, 16 << 10);
            assert!(!errors.is_empty());
            for error in errors {
                assert!(error.contains("RLIMIT_MEMLOCK"), "{error}");
            }
        });
    });
    outcome.assert_success();
}

/// Returns whether the process now runs as an ordinary user.
fn give_up_root() -> bool {
    const NOBODY: libc::uid_t = 65_534;
    // SAFETY: neither call has a precondition.
    unsafe { libc::geteuid() != 0 || libc::setuid(NOBODY) == 0 }
}

#[test]
fn a_limit_on_kernel_threads_fails_the_build_and_leaves_no_worker_behind() {
    in_child_process(|| {
        if !give_up_root() {
            return println!("not run: the limit does not bind root, and there is no other user");
        }
        let before = process::kernel_threads();
        set_limit(libc::RLIMIT_NPROC, before + 4);
        let error = Runtime::builder().workers(32).build().unwrap_err();
        assert!(error.to_string().contains("worker"), "{error}");
        spin_until(|| process::kernel_threads() == before);

        set_limit(libc::RLIMIT_NPROC, usize::MAX);
        on_workers(2, |rt| assert_eq!(rt.run(|| fibonacci(10)), 55));
    });
}
