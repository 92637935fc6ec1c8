//! How the runtime treats its process and the kernel. Each test has a process to itself.

#![cfg(target_os = "linux")]

mod cpus;
mod deadlocks;
mod dump_signal;
mod faults;
mod filter;
mod forks;
mod global;
mod handlers;
mod idle;
mod libraries;
mod limits;
mod panics;
mod resources;
mod seccomp;
mod stalls;
mod start;
mod stderr;

/// Lowers the soft value of one of this process's limits.
fn set_limit(resource: Resource, value: usize) {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: `limit` is valid for the write.
    assert_eq!(unsafe { libc::getrlimit(resource, &mut limit) }, 0);
    limit.rlim_cur = limit.rlim_max.min(value as libc::rlim_t);
    // SAFETY: `limit` is valid for the read.
    assert_eq!(unsafe { libc::setrlimit(resource, &limit) }, 0);
}

#[cfg(target_env = "gnu")]
type Resource = libc::__rlimit_resource_t;
#[cfg(not(target_env = "gnu"))]
type Resource = libc::c_int;
