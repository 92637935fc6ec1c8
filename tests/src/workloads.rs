//! Work for the runtime to do.

use std::ops::Range;
use std::{env, fs};

use greenfork::{join, thread};

use crate::is_emulated;

/// The `n`th Fibonacci number, with a `join` at every call.
pub fn fibonacci(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (left, right) = join(|| fibonacci(n - 1), || fibonacci(n - 2));
    left + right
}

/// A parallel loop that splits with `join` down to single items.
pub fn for_each(range: Range<usize>, body: &(impl Fn(usize) + Sync)) {
    match range.len() {
        0 => {}
        1 => body(range.start),
        length => {
            let middle = range.start + length / 2;
            join(
                || for_each(range.start..middle, body),
                || for_each(middle..range.end, body),
            );
        }
    }
}

/// Parks until the thread is unwound.
pub fn park_forever() {
    loop {
        thread::park();
    }
}

/// A builder for threads that come in thousands.
pub fn small_thread() -> thread::Builder {
    thread::Builder::new().stack_size(64 * 1024)
}

/// Whether an idle worker can take a branch that its busy owner has not published. That needs
/// Linux's process-wide barrier.
pub const TAKES_UNPUBLISHED_BRANCHES: bool =
    cfg!(all(target_os = "linux", not(greenfork_portable)));

/// Whether 100,000 threads can be suspended at once. They cannot where each stack's guard is a
/// mapping of its own, which is everywhere but on Linux 6.13 and later.
pub fn has_room_for_many_stacks() -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let version: Vec<u32> = release
        .split(['.', '-'])
        .map_while(|part| part.parse().ok())
        .collect();
    let is_overridden = env::var_os("GREENFORK_STACK_GUARD").is_some() || cfg!(greenfork_portable);
    version[..] >= [6, 13][..] && !is_overridden && !is_emulated()
}
