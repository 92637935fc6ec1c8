//! Telling from `/proc` that no other kernel thread of the process can run unless the caller wakes it.

use std::fs;
use std::time::Duration;

use libc::{c_int, c_long};

use super::platform::{Activity, read_status_field};

/// A handler for one of these runs only because a thread of the process has executed something.
const SYNCHRONOUS_SIGNALS: [c_int; 8] = [
    libc::SIGABRT,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGPIPE,
    libc::SIGSEGV,
    libc::SIGSYS,
    libc::SIGTRAP,
];
/// The C library reserves the signals from this one up to `SIGRTMIN`.
const FIRST_RESERVED_SIGNAL: c_int = 32;

/// Whether every other kernel thread waits with no timeout on a futex in private memory, and no signal
/// handler can wake it. The handlers of `ignored_signals` wake none. It is false if `/proc` cannot be read.
///
/// The threads are read twice. If no CPU time has changed, none ran in between, so none has a wake-up pending.
pub(crate) fn are_other_threads_blocked(ignored_signals: &[Option<c_int>]) -> bool {
    read_blocked_threads().is_some_and(|first_pass: Vec<(i32, Duration)>| {
        has_asynchronous_handler(ignored_signals) == Some(false)
            && read_blocked_threads() == Some(first_pass)
    })
}

/// The id and CPU time of every other thread, if all are blocked.
fn read_blocked_threads() -> Option<Vec<(i32, Duration)>> {
    let caller: Activity = Activity::default();
    caller.enlist();
    let mut threads: Vec<(i32, Duration)> = Vec::new();
    for entry in fs::read_dir("/proc/self/task").ok()? {
        let id: i32 = entry.ok()?.file_name().to_str()?.parse().ok()?;
        if Some(id) != caller.id() {
            let thread: Activity = Activity::from_id(id);
            (is_in_untimed_private_wait(id)? && thread.is_asleep()).then_some(())?;
            threads.push((id, thread.cpu_time()?));
        }
    }
    Some(threads)
}

fn is_in_untimed_private_wait(thread_id: i32) -> Option<bool> {
    let text: String = fs::read_to_string(format!("/proc/self/task/{thread_id}/syscall")).ok()?;
    let (number, arguments): (&str, &str) = text.split_once(' ')?;
    let arguments: Option<Vec<u64>> = arguments.split_whitespace().map(parse_hex).collect();
    let [address, operation, _value, timeout, ..] = arguments?[..] else {
        return None;
    };
    let operation: c_int = operation as c_int;
    let command: c_int = operation & !(libc::FUTEX_PRIVATE_FLAG | libc::FUTEX_CLOCK_REALTIME);
    Some(
        number.parse::<c_long>() == Ok(libc::SYS_futex)
            && matches!(command, libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET)
            && timeout == 0
            // `pthread_join` does not set the flag.
            && (operation & libc::FUTEX_PRIVATE_FLAG != 0 || is_in_private_mapping(address)?),
    )
}

fn is_in_private_mapping(address: u64) -> Option<bool> {
    let maps: Vec<u8> = fs::read("/proc/self/maps").ok()?;
    String::from_utf8_lossy(&maps)
        .lines()
        .find_map(|line: &str| {
            let mut fields: std::str::Split<'_, [char; 2]> = line.split(['-', ' ']);
            let (start, end): (u64, u64) = (parse_hex(fields.next()?)?, parse_hex(fields.next()?)?);
            let permissions: &str = line.split(' ').nth(1)?;
            (start..end)
                .contains(&address)
                .then(|| permissions.ends_with('p'))
        })
}

fn has_asynchronous_handler(ignored_signals: &[Option<c_int>]) -> Option<bool> {
    let handled: u64 = parse_hex(&read_status_field("/proc/self/status", "SigCgt:")?)?;
    Some((1..=64).any(|signal: c_int| {
        handled >> (signal - 1) & 1 != 0
            && !SYNCHRONOUS_SIGNALS.contains(&signal)
            && !(FIRST_RESERVED_SIGNAL..libc::SIGRTMIN()).contains(&signal)
            && !ignored_signals.contains(&Some(signal))
    }))
}

fn parse_hex(text: &str) -> Option<u64> {
    u64::from_str_radix(text.trim_start_matches("0x"), 16).ok()
}
