//! Tests that measure the process or exhaust its limits each run in a process of their own.

use std::collections::HashSet;
use std::hint::black_box;
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::sync::OnceLock;
use std::{fs, io, panic, ptr};

use corosensei::stack::Stack as _;

use super::*;
use crate::fiber::StackCache;
use crate::sys::overflow;
use crate::sys::subprocess::{self, expect_success};

const MPROTECT: &[(&str, &str)] = &[("GREENFORK_STACK_GUARD", "mprotect")];

fn smallest() -> StackSize {
    StackSize::new(1).unwrap()
}

/// Takes `count` stacks, or as many as there are, and uses 1 KiB of each.
fn take_many(cache: &StackCache, size: StackSize, count: usize) -> Vec<Stack> {
    let mut stacks = Vec::with_capacity(count);
    stacks.extend((0..count).map_while(|_| cache.take(size).ok()));
    stacks.iter().for_each(|stack| touch(stack, 1024));
    stacks
}

fn give_all(cache: &StackCache, stacks: Vec<Stack>) {
    stacks.into_iter().for_each(|stack| cache.give(stack));
}

fn byte_at(stack: &Stack, depth: usize) -> *mut u8 {
    ptr::with_exposed_provenance_mut(stack.base().get() - depth)
}

fn touch(stack: &Stack, depth: usize) {
    assert!(depth <= stack.size().bytes());
    // SAFETY: both bytes are in the stack, on which nothing runs.
    unsafe {
        byte_at(stack, 1).write_volatile(1);
        byte_at(stack, depth).write_volatile(1);
    }
}

fn is_touched(stack: &Stack, depth: usize) -> bool {
    assert!(depth <= stack.size().bytes());
    // SAFETY: the byte is in the stack, on which nothing runs.
    unsafe { byte_at(stack, depth).read_volatile() == 1 }
}

fn faults(address: usize) -> bool {
    let (_reader, writer) = io::pipe().unwrap();
    // SAFETY: the kernel checks the address, and only reads from it.
    let written =
        unsafe { libc::write(writer.as_raw_fd(), ptr::with_exposed_provenance(address), 1) };
    written < 0 && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT)
}

/// A line of `/proc/self/status`, in bytes.
fn status(field: &str) -> usize {
    let text = fs::read_to_string("/proc/self/status").unwrap();
    let line = text.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<usize>()
        .unwrap()
        << 10
}

fn footprint() -> usize {
    status("RssAnon") + status("VmPTE")
}

fn assert_process_lives() {
    let buffer = std::thread::spawn(|| vec![1_u8; 8 << 20]).join().unwrap();
    assert_eq!(black_box(buffer).len(), 8 << 20);
}

fn check_guards() {
    let cache = StackCache::new(smallest());
    let mut stacks = take_many(&cache, smallest(), 200);
    // Every other slot is released and then reused.
    let mut is_kept = false;
    stacks.retain(|_| {
        is_kept = !is_kept;
        is_kept
    });
    stacks.extend(take_many(&cache, smallest(), 200));

    assert_eq!(
        stacks.iter().map(Stack::slot).collect::<HashSet<_>>().len(),
        300
    );
    for stack in &stacks {
        let guard = stack.guard();
        assert_eq!(guard.start, stack.limit().get());
        assert!(faults(guard.start) && faults(guard.end - 1) && !faults(guard.end));
        assert!(stack.base().get() - guard.end >= stack.size().bytes());
    }
}

#[test]
fn new_and_reused_slots_are_distinct_and_guarded() {
    check_guards();
}

#[test]
fn mprotect_guards_hold_too() {
    expect_success(MPROTECT, check_guards);
}

#[test]
fn bases_are_staggered_within_half_a_page() {
    let stacks = take_many(&StackCache::new(smallest()), smallest(), 128);
    let offsets: HashSet<usize> = stacks
        .iter()
        .map(|stack| stack.slot().end - stack.base().get())
        .collect();
    assert!(offsets.len() >= 16 && offsets.iter().all(|&offset| offset < 2048));
}

#[test]
fn overflow_faults_in_the_guard() {
    static GUARD: OnceLock<Range<usize>> = OnceLock::new();
    fn recurse(depth: u64) -> u64 {
        if black_box(depth) == u64::MAX {
            0
        } else {
            black_box(recurse(depth + 1)) + 1
        }
    }
    let output = subprocess::run(&[], || {
        let stack = StackCache::new(smallest()).take(smallest()).unwrap();
        GUARD.set(stack.guard()).unwrap();
        let _alt_stack = overflow::AltStack::ensure().unwrap();
        overflow::install(|address, report| {
            GUARD.get().is_some_and(|guard| guard.contains(&address))
                && write!(report, "in the guard").is_ok()
        });
        corosensei::on_stack(stack, || recurse(0));
    });
    assert_eq!(output.status.signal(), Some(libc::SIGABRT));
    assert!(output.stderr.starts_with(b"in the guard\n"));
}

#[test]
fn the_smallest_stack_prints_a_backtrace_with_room_for_a_signal() {
    const SIGNAL_ROOM: usize = 16 << 10;
    #[inline(never)]
    fn culprit() {
        panic!("on a small stack");
    }
    let output = subprocess::run(&[("RUST_BACKTRACE", "1")], || {
        let mut stack = StackCache::new(smallest()).take(smallest()).unwrap();
        corosensei::on_stack(&mut stack, || panic::catch_unwind(culprit).is_err());
        let size = smallest().bytes();
        // SAFETY: the bytes are in the stack, on which nothing runs any more.
        let bytes = unsafe { std::slice::from_raw_parts(byte_at(&stack, size), size) };
        let unused = bytes.iter().take_while(|&&byte| byte == 0).count();
        eprintln!("{unused} bytes unused");
        assert!(unused >= SIGNAL_ROOM);
    });
    assert!(output.status.success(), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains("culprit"));
}

#[test]
fn a_shallow_stack_costs_little_more_than_a_page_and_gives_it_back() {
    if !subprocess::target_runner().is_empty() {
        return println!("not run: an emulator's own memory is counted too");
    }
    expect_success(&[], || {
        let cache = StackCache::new(smallest());
        let before = footprint();
        let stacks = take_many(&cache, smallest(), 20_000);
        let each = (footprint() - before) / stacks.len();
        assert!(each < memory::page_size() * 11 / 10, "{each} bytes each");
        give_all(&cache, stacks);
        cache.trim();
        memory::release_heap();
        assert!(footprint() < before + 512 * memory::page_size());
    });
}

#[test]
fn stacks_may_change_caches_and_outlive_them_and_leave_no_mapping() {
    expect_success(&[], || {
        let [first, second] = [(); 2].map(|()| StackCache::new(StackSize::DEFAULT));
        let mut stacks = take_many(&first, StackSize::DEFAULT, 3000);
        let slabs: Vec<_> = stacks
            .iter()
            .map(|stack| Arc::downgrade(&stack.slab))
            .collect();
        let tops: Vec<usize> = stacks.iter().map(|stack| stack.base().get() - 2).collect();
        let survivor = stacks.swap_remove(1500);
        drop(first);
        give_all(&second, stacks);
        drop(second);
        assert!(is_touched(&survivor, 1024));
        drop(survivor);
        assert!(slabs.iter().all(|slab| slab.strong_count() == 0));
        assert!(tops.into_iter().all(faults));
    });
}

#[test]
fn a_recurring_burst_keeps_its_stacks_until_the_trim() {
    let cache = StackCache::new(smallest());
    let burst = || {
        let stacks: Vec<Stack> = (0..5000).map(|_| cache.take(smallest()).unwrap()).collect();
        let reused = stacks.iter().filter(|stack| is_touched(stack, 1)).count();
        stacks.iter().for_each(|stack| touch(stack, 1));
        give_all(&cache, stacks);
        reused
    };
    assert_eq!(burst(), 0);
    assert!((768..=1024).contains(&burst()));
    assert_eq!(burst(), 5000);
    cache.trim();
    assert_eq!(burst(), 64);
}

#[test]
fn trimming_keeps_only_the_top_of_a_deep_stack() {
    let cache = StackCache::new(StackSize::DEFAULT);
    let stack = cache.take(StackSize::DEFAULT).unwrap();
    touch(&stack, 1 << 20);
    cache.give(stack);
    cache.trim();
    let stack = cache.take(StackSize::DEFAULT).unwrap();
    assert!(is_touched(&stack, 1) && !is_touched(&stack, 1 << 20));
    assert!(faults(stack.guard().end - 1));
}

/// Locks the page that is `depth` bytes into `stack`, as a thread might to hold a secret.
fn lock_page(stack: &Stack, depth: usize) {
    // SAFETY: locking changes no contents.
    assert_eq!(unsafe { libc::mlock(byte_at(stack, depth).cast(), 1) }, 0);
}

#[test]
fn a_locked_page_does_not_keep_other_stacks_from_shrinking() {
    let mut stacks = take_many(&StackCache::new(StackSize::DEFAULT), StackSize::DEFAULT, 4);
    stacks.iter().for_each(|stack| touch(stack, 1 << 20));
    lock_page(&stacks[1], 1 << 20);
    shrink(&mut stacks);
    let touched: Vec<bool> = stacks
        .iter()
        .map(|stack| is_touched(stack, 1 << 20))
        .collect();
    assert_eq!(touched, [false, true, false, false]);
}

#[test]
fn a_locked_page_does_not_keep_its_neighbours_from_being_released() {
    let release_number = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let version = release_number
        .split('.')
        .map_while(|part| part.parse::<u32>().ok());
    if version.lt([5, 18]) || !subprocess::target_runner().is_empty() {
        return println!("not run: this kernel cannot discard locked pages");
    }
    // The last eight share a slab, which one of them keeps mapped.
    let mut stacks = take_many(&StackCache::new(smallest()), smallest(), 16).split_off(8);
    stacks.sort_by_key(|stack| stack.base);
    let _survivor = stacks.pop();
    lock_page(&stacks[0], 1);
    let tops: Vec<*mut u8> = stacks.iter().map(|stack| byte_at(stack, 1)).collect();
    release(stacks);
    // SAFETY: the slab is still mapped, and its source is gone, so nobody else has these slots.
    assert!(tops.iter().all(|top| unsafe { top.read_volatile() } == 0));
}

#[test]
fn running_out_of_mappings_is_an_error_that_the_process_survives() {
    expect_success(MPROTECT, || {
        let limit = fs::read_to_string("/proc/sys/vm/max_map_count").unwrap();
        let limit: usize = limit.trim().parse().unwrap();
        let cache = StackCache::new(smallest());
        let stacks: Vec<Stack> = (0..limit)
            .map_while(|_| cache.take(smallest()).ok())
            .collect();
        assert!((limit / 4..limit / 2 - 1000).contains(&stacks.len()));
        let error = cache.take(smallest()).err().unwrap();
        assert!(error.to_string().contains("vm.max_map_count"), "{error}");
        assert_process_lives();
        // Cached stacks make way for those of another size.
        give_all(&cache, stacks);
        assert!(cache.take(StackSize::DEFAULT).is_ok());
    });
}

#[test]
fn running_out_of_address_space_is_an_error_that_the_process_survives() {
    if !subprocess::target_runner().is_empty() {
        return println!("not run: an emulator ignores RLIMIT_AS");
    }
    expect_success(&[], || {
        let bytes = (status("VmSize") + (1 << 30)) as libc::rlim_t;
        let limit = libc::rlimit {
            rlim_cur: bytes,
            rlim_max: bytes,
        };
        // SAFETY: `limit` is live.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
        let cache = StackCache::new(StackSize::DEFAULT);
        let stacks = take_many(&cache, StackSize::DEFAULT, 1000);
        assert!((400..512).contains(&stacks.len()), "{}", stacks.len());
        let error = cache.take(StackSize::DEFAULT).err().unwrap();
        assert!(error.to_string().contains("RLIMIT_AS"), "{error}");
        assert_process_lives();
        give_all(&cache, stacks);
        assert!(cache.take(StackSize::new(256 << 20).unwrap()).is_ok());
    });
}
