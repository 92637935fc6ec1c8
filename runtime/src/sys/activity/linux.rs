//! The thread's CPU clock, and its state in `/proc`. Both merely fail once it has ended.

use std::fs;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::sys::cpu_time;

/// A kernel thread to look at.
#[derive(Default)]
pub(crate) struct Activity {
    /// The kernel's id for it, or zero.
    thread: AtomicI32,
}

impl Activity {
    pub(crate) const IS_SUPPORTED: bool = true;

    pub(super) fn from_id(id: i32) -> Self {
        Self {
            thread: AtomicI32::new(id),
        }
    }

    /// Makes it the calling kernel thread.
    pub(crate) fn enlist(&self) {
        // SAFETY: it has no arguments and cannot fail.
        let thread = unsafe { libc::syscall(libc::SYS_gettid) };
        self.thread.store(thread as i32, Relaxed);
    }

    /// Where a debugger finds the kernel's id for it.
    pub(crate) fn address_of_id(&self) -> usize {
        self.thread.as_ptr().addr()
    }

    pub(super) fn id(&self) -> Option<i32> {
        Some(self.thread.load(Relaxed)).filter(|&id| id != 0)
    }

    pub(crate) fn cpu_time(&self) -> Option<Duration> {
        cpu_time::read(cpu_time::clock_of(self.id()?))
    }

    /// How many times it has blocked in the kernel.
    pub(crate) fn read_sleep_count(&self) -> Option<u64> {
        let path: String = format!("/proc/self/task/{}/status", self.id()?);
        read_status_field(&path, "voluntary_ctxt_switches:")?
            .parse()
            .ok()
    }

    /// Whether it waits in the kernel at this moment, for something other than a core or a debugger.
    pub(crate) fn is_asleep(&self) -> bool {
        self.check_asleep() == Some(true)
    }

    /// The same, or `None` if `/proc` cannot be read.
    pub(crate) fn check_asleep(&self) -> Option<bool> {
        let stat = fs::read(format!("/proc/self/task/{}/stat", self.id()?)).ok()?;
        // The state follows the name, which is in brackets and may have any bytes.
        let after_name = stat.rsplit(|&byte| byte == b')').next();
        Some(matches!(after_name, Some([b' ', b'S' | b'D', ..])))
    }
}

/// The value on the line of a `status` file that starts with `key`.
pub(super) fn read_status_field(path: &str, key: &str) -> Option<String> {
    let status: Vec<u8> = fs::read(path).ok()?;
    String::from_utf8_lossy(&status)
        .lines()
        .find_map(|line: &str| Some(line.strip_prefix(key)?.trim().to_owned()))
}
