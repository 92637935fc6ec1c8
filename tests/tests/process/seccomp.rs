//! Running under a seccomp filter that kills the process at any call that the manual does not list.

use std::time::Duration;

use greenfork::{Runtime, blocking, par, sleep, timeout};
use greenfork_tests::*;
use libc::*;

/// The calls that the standard library and libc make for threads, memory, files and time.
const STANDARD_CALLS: &[c_long] = &[
    SYS_brk,
    SYS_clock_nanosleep,
    SYS_clone,
    SYS_clone3,
    SYS_close,
    SYS_exit,
    SYS_exit_group,
    SYS_fcntl,
    SYS_fstat,
    SYS_futex,
    SYS_getrandom,
    SYS_gettid,
    SYS_lseek,
    SYS_madvise,
    SYS_mmap,
    SYS_mprotect,
    SYS_mremap,
    SYS_munmap,
    SYS_newfstatat,
    SYS_openat,
    SYS_read,
    SYS_restart_syscall,
    SYS_rseq,
    SYS_rt_sigaction,
    SYS_rt_sigprocmask,
    SYS_sched_getaffinity,
    SYS_sched_yield,
    SYS_set_robust_list,
    SYS_sigaltstack,
    SYS_statx,
    SYS_write,
];

/// The calls that the manual adds to those, except `membarrier`.
const RUNTIME_CALLS: &[c_long] = &[
    #[cfg(target_arch = "x86_64")]
    SYS_access,
    SYS_clock_gettime,
    SYS_faccessat,
    SYS_getcpu,
    SYS_prctl,
    SYS_prlimit64,
];

/// The calls that the manual adds for the backtraces in dumps and stall reports.
const BACKTRACE_CALLS: &[c_long] = &[
    SYS_getcwd,
    SYS_pread64,
    #[cfg(target_arch = "x86_64")]
    SYS_readlink,
    SYS_readlinkat,
];

/// Allows the calls above, applies `membarrier_action` to `membarrier`, and kills on any other.
fn install_allowlist(membarrier_action: u32) {
    let instruction = |code: u32, k: u32, jf: u8| sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let allowed = [STANDARD_CALLS, RUNTIME_CALLS, BACKTRACE_CALLS].concat();
    let rules = allowed.into_iter().map(|call| (call, SECCOMP_RET_ALLOW));
    let mut program = vec![instruction(BPF_LD | BPF_W | BPF_ABS, 0, 0)];
    for (call, action) in rules.chain([(SYS_membarrier, membarrier_action)]) {
        program.push(instruction(BPF_JMP | BPF_JEQ, call as u32, 1));
        program.push(instruction(BPF_RET, action, 0));
    }
    program.push(instruction(BPF_RET, SECCOMP_RET_KILL_PROCESS, 0));
    crate::filter::install(&mut program);
}

fn run_workload_under_allowlist(child: ChildProcess, membarrier_action: u32) {
    if is_emulated() || cfg!(not(target_env = "gnu")) {
        return println!("not run: it needs system call filters, and lists glibc's calls");
    }
    let outcome = child.run(|| {
        install_allowlist(membarrier_action);
        let rt = Runtime::builder().workers(2).build().unwrap();
        let parked = rt.spawn(park_forever);
        rt.run(|| {
            assert_eq!(fibonacci(20), 6765);
            // Long leaves cause raids, and items that sleep take many stacks.
            for_each(0..64, &|_| std::thread::sleep(Duration::from_millis(1)));
            par::for_each(0..200, |_| sleep(Duration::from_millis(1)));
            blocking(|| ());
            timeout(Duration::from_millis(1), park_forever).unwrap_err();
        });
        let dump = rt.dump().to_string();
        assert!(
            dump.contains("park_forever") || !cfg!(feature = "whole"),
            "{dump}"
        );
        parked.cancel();
        rt.shutdown().unwrap();
    });
    outcome.assert_success();
}

#[test]
fn the_runtime_makes_only_the_listed_calls_under_a_filter() {
    run_workload_under_allowlist(ChildProcess::new(), SECCOMP_RET_ALLOW);
}

#[test]
fn a_filter_may_fail_membarrier() {
    run_workload_under_allowlist(ChildProcess::new(), SECCOMP_RET_ERRNO | EPERM as u32);
}

#[test]
fn a_filter_may_kill_on_membarrier_if_that_is_turned_off() {
    let child = ChildProcess::new().env("GREENFORK_MEMBARRIER", "off");
    run_workload_under_allowlist(child, SECCOMP_RET_KILL_PROCESS);
}
