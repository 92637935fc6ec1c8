//! What the kernel knows about this process.

use std::fs;
use std::path::Path;
use std::time::Duration;

/// The CPU time that all threads have used.
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is valid for the write.
    let status = unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    assert_eq!(status, 0, "the process has no CPU clock");
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Resident memory plus page tables, in bytes.
pub fn memory() -> f64 {
    sum_of_status_fields(Path::new("/proc/self"), &["VmRSS", "VmPTE"]) as f64 * 1024.0
}

/// How often the kernel has switched away from any live thread other than the caller.
pub fn context_switches_of_other_threads() -> u64 {
    let caller = fs::read_link("/proc/thread-self").expect("/proc is mounted");
    let fields = ["voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"];
    fs::read_dir("/proc/self/task")
        .expect("/proc is mounted")
        .map(|thread| thread.expect("/proc is readable").path())
        .filter(|thread| thread.file_name() != caller.file_name())
        .map(|thread| sum_of_status_fields(&thread, &fields))
        .sum()
}

fn sum_of_status_fields(directory: &Path, names: &[&str]) -> u64 {
    let status = fs::read_to_string(directory.join("status")).expect("/proc is readable");
    let field = |name: &str| {
        let rest = status
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
        rest.split_whitespace().next()?.parse::<u64>().ok()
    };
    names
        .iter()
        .map(|name| field(name).unwrap_or_else(|| panic!("/proc gives no {name}")))
        .sum()
}

/// Confines the calling thread, and those it goes on to spawn, to `count` of its CPUs.
#[cfg(feature = "peers")]
pub fn confine_to_cpus(count: usize) {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: all zeroes is the empty set, both system calls are given the set's true size, and
    // every index is below `CPU_SETSIZE`.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        assert_eq!(
            libc::sched_getaffinity(0, size, &mut set),
            0,
            "cannot read the CPU mask"
        );
        let allowed = set;
        (0..libc::CPU_SETSIZE as usize)
            .filter(|&cpu| libc::CPU_ISSET(cpu, &allowed))
            .skip(count)
            .for_each(|cpu| libc::CPU_CLR(cpu, &mut set));
        assert_eq!(
            libc::sched_setaffinity(0, size, &set),
            0,
            "cannot set the CPU mask"
        );
    }
}
