//! Where stacks lie, and what becomes of them when memory is locked. Each test has a process to
//! itself.

#![cfg(all(target_os = "linux", not(greenfork_portable)))]

use std::hint::black_box;
use std::ops::Range;
use std::{io, mem, ptr};

use greenfork::{Runtime, thread};
use greenfork_tests::*;

const MIB: usize = 1 << 20;

fn with_mprotect_guards() -> ChildProcess {
    ChildProcess::new().env("GREENFORK_STACK_GUARD", "mprotect")
}

/// An address in the caller's stack.
fn stack_address() -> usize {
    let local = 0_u8;
    black_box(&raw const local).addr()
}

/// Runs `inspect` on an address in the stack of each of `count` threads, while they all wait.
fn with_sleepers<T>(rt: &Runtime, count: usize, inspect: impl FnOnce(&[usize]) -> T) -> T {
    let (sender, addresses) = std::sync::mpsc::channel();
    let spawn_one = |_| {
        let sender = sender.clone();
        rt.spawn(move || {
            sender.send(stack_address()).unwrap();
            thread::park();
        })
    };
    let handles: Vec<_> = (0..count).map(spawn_one).collect();
    let result = inspect(&addresses.iter().take(count).collect::<Vec<_>>());
    for handle in handles {
        handle.thread().unpark();
        handle.join().unwrap();
    }
    result
}

/// The low end of the calling kernel thread's stack, found as `stacker` finds it.
fn kernel_stack_limit() -> usize {
    let (mut start, mut len) = (ptr::null_mut(), 0);
    // SAFETY: the attributes are plain data, which the first call fills in and the last frees.
    unsafe {
        let mut attributes = mem::zeroed();
        assert_eq!(
            libc::pthread_getattr_np(libc::pthread_self(), &mut attributes),
            0
        );
        libc::pthread_attr_getstack(&attributes, &mut start, &mut len);
        libc::pthread_attr_destroy(&mut attributes);
    }
    start.addr()
}

fn check_that_green_stacks_are_lowest() {
    // Once it is freed, this leaves a hole above the workers' stacks.
    let buffer = black_box(vec![0_u8; 256 * MIB]);
    on_workers(2, |rt| {
        let (arrivals, limits) = (Counter::new(), std::sync::Mutex::new(Vec::new()));
        rt.run(|| {
            for_each(0..2, &|_| {
                arrivals.meet(2);
                limits.lock().unwrap().push(kernel_stack_limit());
            });
        });
        let mut limits = limits.into_inner().unwrap();
        drop(buffer);
        // The second round has stacks that take the place of released ones.
        for _ in 0..2 {
            with_sleepers(rt, 500, |addresses| {
                // Its stack is too large for any hole, so it is the system's lowest mapping yet.
                let latecomer = std::thread::Builder::new().stack_size(512 * MIB);
                limits.push(latecomer.spawn(kernel_stack_limit).unwrap().join().unwrap());
                // SAFETY: no precondition. The auxiliary vector is on the main thread's stack.
                limits.push(unsafe { libc::getauxval(libc::AT_RANDOM) } as usize);
                let highest = addresses.iter().max().unwrap();
                assert!(
                    limits.iter().all(|limit| highest < limit),
                    "{highest:x} is not below all of {limits:x?}"
                );
            });
        }
    });
}

#[test]
fn green_stacks_lie_below_every_kernel_stack() {
    in_child_process(check_that_green_stacks_are_lowest);
}

#[test]
fn green_stacks_guarded_with_mprotect_lie_below_every_kernel_stack() {
    with_mprotect_guards()
        .run(check_that_green_stacks_are_lowest)
        .assert_success();
}

/// Runs `test` in `child`, if that may lock as much memory as it likes.
fn where_memory_can_be_locked(child: ChildProcess, test: impl FnOnce()) {
    if is_emulated() {
        return println!("not run: an emulator's own memory is locked too");
    }
    let outcome = child.env("MALLOC_ARENA_MAX", "1").run(|| {
        let sample = black_box(vec![0_u8; 1024 * MIB]);
        // SAFETY: locking changes no contents, and with this flag touches none.
        if unsafe { libc::mlock2(sample.as_ptr().cast(), sample.len(), libc::MLOCK_ONFAULT) } != 0 {
            return println!("not run: RLIMIT_MEMLOCK is too low");
        }
        drop(sample);
        test();
    });
    outcome.assert_success();
}

fn lock_all(flags: libc::c_int) {
    // SAFETY: locking changes no contents.
    let status = unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE | flags) };
    assert_eq!(status, 0, "{}", io::Error::last_os_error());
}

/// Whether all of `pages`, which start on a page boundary, are in memory.
fn is_resident(pages: Range<usize>) -> bool {
    // SAFETY: `sysconf` has no precondition.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let mut flags = vec![0_u8; pages.len().div_ceil(page)];
    let start = ptr::without_provenance_mut(pages.start);
    // SAFETY: the kernel checks the range, and `flags` has a byte for each of its pages.
    let status = unsafe { libc::mincore(start, pages.len(), flags.as_mut_ptr()) };
    assert_eq!(status, 0);
    flags.iter().all(|flag| flag & 1 == 1)
}

fn assert_resident(stacks: &[usize]) {
    for &address in stacks {
        let start = (address - 3 * MIB / 2).next_multiple_of(64 << 10);
        assert!(is_resident(start..address));
    }
}

#[test]
fn locked_stacks_are_resident_while_in_use_and_given_back_afterwards() {
    where_memory_can_be_locked(ChildProcess::new(), || {
        lock_all(0);
        on_workers(2, |rt| {
            let before = process::memory_in_use();
            for _ in 0..2 {
                with_sleepers(rt, 150, |stacks| {
                    assert_resident(stacks);
                    let peak = process::memory_in_use() - before;
                    assert!(peak < 330 * MIB, "{} MiB", peak / MIB);
                });
                spin_until(|| process::memory_in_use() < before + 32 * MIB);
            }
        });
    });
}

#[test]
fn a_worker_with_a_timer_gives_locked_stacks_back_too() {
    where_memory_can_be_locked(ChildProcess::new(), || {
        lock_all(0);
        on_workers(1, |rt| {
            let timer = rt.spawn(|| thread::sleep(std::time::Duration::from_secs(3600)));
            let before = process::memory_in_use();
            with_sleepers(rt, 100, assert_resident);
            spin_until(|| process::memory_in_use() < before + 32 * MIB);
            timer.cancel();
            assert!(timer.join().unwrap_err().is_cancelled());
        });
    });
}

#[test]
fn stacks_locked_on_fault_take_only_the_pages_that_they_touch() {
    where_memory_can_be_locked(ChildProcess::new(), || {
        lock_all(libc::MCL_ONFAULT);
        on_workers(2, |rt| {
            let before = process::memory_in_use();
            let peak = with_sleepers(rt, 300, |_| process::memory_in_use() - before);
            assert!(peak < 60 * MIB, "{} MiB", peak / MIB);
        });
    });
}

#[test]
fn with_mprotect_guards_a_late_lock_makes_stacks_resident_until_they_are_given_back() {
    where_memory_can_be_locked(with_mprotect_guards(), || {
        on_workers(1, |rt| {
            let before = process::memory_in_use();
            // It keeps its slab mapped, among stacks that go.
            let survivor = with_sleepers(rt, 100, |stacks| {
                let started = Counter::new();
                let starter = started.clone();
                let survivor = rt.spawn(move || {
                    starter.increment();
                    thread::park();
                });
                spin_until(|| started.get() == 1);
                lock_all(0);
                assert_resident(stacks);
                survivor
            });
            spin_until(|| process::memory_in_use() < before + 48 * MIB);
            with_sleepers(rt, 100, assert_resident);
            survivor.thread().unpark();
            survivor.join().unwrap();
        });
    });
}
