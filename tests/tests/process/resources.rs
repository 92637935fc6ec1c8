//! What a runtime takes from the system, it gives back.

use std::hint::black_box;
use std::time::Duration;

use greenfork::sync::Barrier;
use greenfork::{Runtime, scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

/// Keeps the allocator from reserving an arena for each kernel thread, which it never gives back.
fn in_child_with_one_arena(body: impl FnOnce()) {
    ChildProcess::new()
        .env("MALLOC_ARENA_MAX", "1")
        .run(body)
        .assert_success();
}

#[test]
fn thousands_of_short_lived_runtimes_leave_no_kernel_thread_or_mapping() {
    let build_and_drop = |round: usize| {
        let rt = Runtime::builder().workers(1 + round % 3).build().unwrap();
        if round.is_multiple_of(10) {
            rt.spawn(|| for_each(0..4, &|_| yield_now()));
        }
    };
    in_child_with_one_arena(|| {
        let threads = process::kernel_threads();
        (0..100).for_each(build_and_drop);
        let (mappings, address_space) = (process::mappings(), process::address_space());
        (0..2_000).for_each(build_and_drop);
        spin_until(|| process::kernel_threads() == threads);
        // The C library keeps a few stacks of ended kernel threads.
        assert!(process::mappings() <= mappings + 16);
        // An emulator's own memory is counted too.
        assert!(is_emulated() || process::address_space() <= address_space + (64 << 20));
    });
}

#[test]
fn a_runtime_dropped_from_its_own_thread_leaves_no_kernel_thread() {
    in_child_process(|| {
        let before = process::kernel_threads();
        let rt = Runtime::builder().workers(3).build().unwrap();
        let handle = rt.handle();
        handle.spawn(move || drop(rt)).join().unwrap();
        spin_until(|| process::kernel_threads() == before);
    });
}

#[test]
fn threads_take_no_stack_before_they_start() {
    in_child_with_one_arena(|| {
        on_sequential(|rt| {
            rt.run(|| {
                let before = process::address_space();
                let unstarted: Vec<_> = (0..20_000).map(|_| spawn(|| ())).collect();
                let each = (process::address_space() - before) / unstarted.len();
                assert!(each < 1024, "{each} bytes for each thread");
            });
        });
    });
}

#[test]
fn parked_threads_take_a_few_pages_each_and_give_them_back() {
    if is_emulated() {
        return println!("not run: an emulator's own memory is counted too");
    }
    let count = if has_room_for_many_stacks() {
        100_000
    } else {
        20_000
    };
    // SAFETY: `sysconf` has no precondition.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    in_child_with_one_arena(|| {
        on_workers(2, |rt| {
            let (before, parked) = (process::memory_in_use(), Counter::new());
            let spawn_one = |_| {
                let parked = parked.clone();
                let body = move || {
                    parked.increment();
                    thread::park();
                };
                small_thread().spawn(body).unwrap()
            };
            let handles: Vec<_> = rt.run(|| (0..count).map(spawn_one).collect());
            spin_until(|| parked.get() == count);
            let peak = process::memory_in_use() - before;
            // Unoptimised frames are larger, and may reach a second page.
            assert!(
                peak / count < 3 * page,
                "{} bytes for each thread",
                peak / count
            );

            handles.iter().for_each(|handle| handle.thread().unpark());
            handles
                .into_iter()
                .for_each(|handle| handle.join().unwrap());
            let kept = process::memory_in_use().saturating_sub(before);
            assert!(kept < peak / 4, "{kept} of {peak} bytes were kept");
        });
    });
}

#[test]
fn stacks_are_released_while_a_timer_of_any_period_is_pending() {
    const THREAD_COUNT: usize = 500;
    if is_emulated() {
        return println!("not run: an emulator's own memory is counted too");
    }
    in_child_with_one_arena(|| {
        for period in [3_600_000_000, 1_000, 1].map(Duration::from_micros) {
            on_workers(1, |rt| {
                // The heartbeat keeps one stack in use, which must not retain the others.
                let heartbeat = rt.spawn(move || {
                    loop {
                        sleep(period);
                        spawn(|| ()).join().unwrap();
                    }
                });
                let (before, barrier) = (process::memory_in_use(), Barrier::new(THREAD_COUNT));
                let body = || {
                    black_box(&mut [1_u8; 256 << 10]);
                    barrier.wait();
                };
                rt.run(|| scope(|s| (0..THREAD_COUNT).for_each(|_| _ = s.spawn(body))));
                // The burst touches 125 MiB. The idle reserve is 64 stacks.
                spin_until(|| process::memory_in_use() < before + (24 << 20));
                heartbeat.cancel();
            });
        }
    });
}
