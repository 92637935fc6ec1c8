//! Stopping short of the limits on memory.
//!
//! A thread that gets no stack can fail alone, but a failed allocation aborts the process. So
//! stacks never take the last of what a limit allows. The room is read from `/proc`, since trying a
//! mapping for size would take it, for a moment, from the threads that allocate.

use std::fs;
use std::io::{self, ErrorKind};
use std::sync::Mutex;

use super::placement::map_low;
use crate::sys::memory::Mapping;
use crate::sys::process_fork;
use crate::sys::verdict::Verdict;

/// Left for the allocator, kernel threads and libraries: a sixteenth of a limit, or this if less.
const SPARE_BYTES: u64 = 128 << 20;
/// Stacks that are mapped ahead of need take no more than one part in this many of the room, since
/// the threads that get them will allocate too.
const SHARE_AHEAD: u64 = 8;
const CAP_IPC_LOCK: u32 = 14;

/// Under a limit, workers take turns, or each would count on the same room. A forked child may
/// inherit a lock held, so each generation has its own, and the remotest go without.
static TURNS: [Mutex<()>; 16] = [const { Mutex::new(()) }; 16];

/// Maps `slots` stacks of `stride` bytes, unless that would come too close to a limit.
/// `will_be_locked` says whether the process locks its new mappings.
pub(super) fn map_stacks(slots: usize, stride: usize, will_be_locked: bool) -> io::Result<Mapping> {
    let len = slots * stride;
    let limits = Limits::current(will_be_locked);
    let mut _turn = None;
    if limits != Limits::default() {
        _turn = TURNS
            .get(process_fork::generation() as usize)
            .map(Mutex::lock);
        let wanted = len as u64 * if slots > 1 { SHARE_AHEAD } else { 1 };
        for budget in limits.budgets(|path| fs::read_to_string(path).ok()) {
            budget.check(wanted)?;
        }
    }
    map_low(len).map_err(|error| {
        let causes = "out of address space, commit limit (`vm.overcommit_memory`), \
                      `RLIMIT_DATA`, `RLIMIT_MEMLOCK` or `vm.max_map_count`";
        io::Error::new(error.kind(), format!("{causes}: {error}"))
    })
}

/// Whether address space that is never touched counts against no limit.
pub(crate) fn is_address_space_free() -> bool {
    Limits::current(false) == Limits::default() && !super::is_under_valgrind()
}

/// The limits that a new stack counts against, in bytes. Usually there is none.
#[derive(Default, PartialEq)]
struct Limits {
    address_space: Option<u64>,
    data: Option<u64>,
    locked: Option<u64>,
    is_overcommit_strict: bool,
}

impl Limits {
    fn current(will_be_locked: bool) -> Self {
        static IS_STRICT: Verdict = Verdict::new();
        let limit_on = |resource| {
            let mut limit = libc::rlimit64 {
                rlim_cur: u64::MAX,
                rlim_max: u64::MAX,
            };
            // SAFETY: `limit` is live and writable.
            unsafe { libc::getrlimit64(resource, &mut limit) };
            // The kernel lets mappings go up to the hard limit on data if the soft one is zero.
            if resource == libc::RLIMIT_DATA && limit.rlim_cur == 0 {
                limit.rlim_cur = limit.rlim_max;
            }
            (limit.rlim_cur != u64::MAX).then_some(limit.rlim_cur)
        };
        Self {
            address_space: limit_on(libc::RLIMIT_AS),
            data: limit_on(libc::RLIMIT_DATA),
            locked: will_be_locked
                .then(|| limit_on(libc::RLIMIT_MEMLOCK))
                .flatten(),
            is_overcommit_strict: IS_STRICT.get_or_find(|| {
                fs::read_to_string("/proc/sys/vm/overcommit_memory")
                    .is_ok_and(|mode| mode.trim() == "2")
            }),
        }
    }

    /// How much of each limit is used, according to the files that `read` gives.
    fn budgets(&self, read: impl Fn(&str) -> Option<String>) -> Vec<Budget> {
        let status = read("/proc/self/status").unwrap_or_default();
        let may_lock_any_amount = field(&status, "CapEff")
            .and_then(|bits| u64::from_str_radix(bits, 16).ok())
            .is_some_and(|bits| bits & (1 << CAP_IPC_LOCK) != 0);
        let budget = |name, limit: Option<u64>, usage| {
            Some(Budget {
                name,
                limit: limit?,
                used: bytes(&status, usage),
            })
        };
        let budgets = [
            budget(
                "address space limit (`RLIMIT_AS`, `ulimit -v`)",
                self.address_space,
                "VmSize",
            ),
            budget(
                "data limit (`RLIMIT_DATA`, `ulimit -d`)",
                self.data,
                "VmData",
            ),
            budget(
                "limit on locked memory (`RLIMIT_MEMLOCK`, `ulimit -l`)",
                self.locked.filter(|_| !may_lock_any_amount),
                "VmLck",
            ),
            self.is_overcommit_strict
                .then(|| commit_budget(&status, read))
                .flatten(),
        ];
        budgets.into_iter().flatten().collect()
    }
}

/// The whole system's budget under strict overcommit.
fn commit_budget(status: &str, read: impl Fn(&str) -> Option<String>) -> Option<Budget> {
    let memory = read("/proc/meminfo")?;
    let setting = |path| read(path).and_then(|text| kibibytes(&text)).unwrap_or(0);
    // The kernel holds these back, the second in proportion to the size of the process that asks.
    let reserves = setting("/proc/sys/vm/admin_reserve_kbytes")
        + setting("/proc/sys/vm/user_reserve_kbytes").min(bytes(status, "VmSize")? / 32);
    Some(Budget {
        name: "share of the commit limit (`vm.overcommit_memory` is 2)",
        limit: bytes(&memory, "CommitLimit")?.saturating_sub(reserves),
        used: bytes(&memory, "Committed_AS"),
    })
}

struct Budget {
    name: &'static str,
    limit: u64,
    /// `None` if `/proc` cannot be read.
    used: Option<u64>,
}

impl Budget {
    fn check(&self, wanted: u64) -> io::Result<()> {
        let needed = wanted + SPARE_BYTES.min(self.limit / 16);
        let fits = match self.used {
            Some(used) => used + needed <= self.limit,
            None => usize::try_from(needed).is_ok_and(|len| Mapping::new(len).is_ok()),
        };
        if fits {
            return Ok(());
        }
        let Self { name, limit, .. } = self;
        let message = format!("the process is close to its {name} of {limit} bytes");
        Err(io::Error::new(ErrorKind::OutOfMemory, message))
    }
}

/// The value on the line `name: value` of `text`.
fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines()
        .find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
}

fn bytes(text: &str, name: &str) -> Option<u64> {
    kibibytes(field(text, name)?)
}

/// Turns `4` or `4 kB` into 4096.
fn kibibytes(text: &str) -> Option<u64> {
    let count: u64 = text.split_whitespace().next()?.parse().ok()?;
    count.checked_mul(1024)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::subprocess;

    const MIB: u64 = 1 << 20;
    const STRICT: Limits = Limits {
        address_space: None,
        data: None,
        locked: None,
        is_overcommit_strict: true,
    };

    /// The budget of a process of `size` MiB, where 7,000 MiB are committed of 8,192.
    fn strict_budget(size: u64) -> Budget {
        let budgets = STRICT.budgets(|path| {
            Some(match path {
                "/proc/self/status" => format!("Name:\tx\nVmSize:\t{} kB\n", size << 10),
                "/proc/meminfo" => "CommitLimit:  8388608 kB\nCommitted_AS:  7168000 kB\n".into(),
                "/proc/sys/vm/admin_reserve_kbytes" => "8192\n".into(),
                "/proc/sys/vm/user_reserve_kbytes" => "131072\n".into(),
                _ => return None,
            })
        });
        budgets.into_iter().next().unwrap()
    }

    #[test]
    fn strict_overcommit_leaves_room_beyond_the_reserves_of_the_kernel() {
        for (size, user_reserve) in [(320, 10), (6400, 128)] {
            let budget = strict_budget(size);
            let room = (8192 - 7000 - 8 - user_reserve) * MIB - SPARE_BYTES;
            budget.check(room).unwrap();
            let error = budget.check(room + 1).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::OutOfMemory);
            assert!(error.to_string().contains("vm.overcommit_memory"));
        }
    }

    #[test]
    fn this_kernel_gives_the_figures_for_strict_overcommit() {
        let budgets = STRICT.budgets(|path| fs::read_to_string(path).ok());
        assert!(budgets[0].limit > 0 && budgets[0].used > Some(0));
    }

    #[test]
    fn the_limit_on_locked_memory_does_not_bind_the_privileged() {
        let limits = Limits {
            locked: Some(8 * MIB),
            ..Limits::default()
        };
        let count = |bits| limits.budgets(|_| Some(format!("CapEff:\t{bits}\n"))).len();
        assert_eq!(["0000000000004000", "000000000000bfff"].map(count), [0, 1]);
    }

    #[test]
    fn a_forked_child_does_not_wait_for_a_turn_that_its_parent_has() {
        subprocess::expect_success(&[], || {
            process_fork::watch(|| ());
            let _turn = TURNS[0].lock();
            let limit = libc::rlimit64 {
                rlim_cur: 1 << 40,
                rlim_max: 1 << 40,
            };
            let mut status = -1;
            // SAFETY: both pointers are live, and the child needs no lock that another thread has.
            unsafe {
                assert_eq!(libc::setrlimit64(libc::RLIMIT_DATA, &limit), 0);
                match libc::fork() {
                    0 => {
                        libc::alarm(60);
                        libc::_exit(map_stacks(1, 1 << 20, false).is_err().into())
                    }
                    child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
                }
            }
            assert_eq!(status, 0);
        });
    }

    #[test]
    fn without_proc_the_room_is_tried_instead() {
        let limits = Limits {
            address_space: Some(1024 * MIB),
            ..Limits::default()
        };
        let budgets = limits.budgets(|_| None);
        assert!(budgets[0].check(MIB).is_ok() && budgets[0].check(1 << 62).is_err());
    }
}
