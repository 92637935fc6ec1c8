//! The C library, through C programs. They need a C and a C++ compiler, and `pkg-config`.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(any(greenfork_portable, greenfork_loom)),
))]

mod allowlist;
mod builds;
mod debugging;
mod fixture;
mod headers;
mod modes;
mod process;

use fixture::{Link, Program, REDIRECT, succeed, test_source};

/// Runs every case of a file on one worker and on several, linked both ways.
fn run_everywhere(file: &str, flags: &str) {
    for link in [Link::Shared, Link::Static] {
        Program::build(&test_source(file), flags, link).run_cases(&[1, 4], &[]);
    }
}

#[test]
fn the_native_interface_works() {
    run_everywhere("native.c", "");
}

#[test]
fn posix_programs_run_unchanged() {
    run_everywhere("posix.c", REDIRECT);
}

#[test]
fn posix_programs_run_under_each_policy_with_the_shortest_slices() {
    let program = Program::build(&test_source("posix.c"), REDIRECT, Link::Shared);
    for policy in ["work-stealing", "round-robin", "mlfq"] {
        program.run_cases(
            &[2],
            &[
                ("GREENFORK_POLICY", policy),
                ("GREENFORK_TIME_SLICE", "100us"),
            ],
        );
    }
}

#[test]
fn the_posix_tests_pass_on_the_systems_threads() {
    for file in [
        "posix.c",
        "calls.c",
        "interrupts.c",
        "c11.c",
        "unwinding.cpp",
    ] {
        Program::build(&test_source(file), "", Link::System).run_cases(&[1], &[]);
    }
}

#[test]
fn the_rest_of_posix_is_served() {
    run_everywhere("calls.c", REDIRECT);
    let flags = format!("{REDIRECT} -fexceptions -O0");
    Program::build(&test_source("calls.c"), &flags, Link::Shared).run_cases(&[2], &[]);
}

#[test]
fn signals_interrupt_waits() {
    run_everywhere("interrupts.c", REDIRECT);
}

#[test]
fn the_threads_of_c11_are_green() {
    run_everywhere("c11.c", REDIRECT);
}

#[test]
fn cpp_is_unwound_and_keeps_errno_in_old_and_new_dialects() {
    for (standard, link) in [("c++11", Link::Static), ("c++17", Link::Shared)] {
        let flags = format!("{REDIRECT} -std={standard}");
        Program::build(&test_source("unwinding.cpp"), &flags, link).run_cases(&[1, 4], &[]);
    }
}

#[test]
fn threads_are_preempted() {
    run_everywhere("preempt.c", REDIRECT);
}

#[test]
fn the_floating_point_state_belongs_to_its_thread() {
    run_everywhere("float_state.c", REDIRECT);
}

#[test]
fn cpp_exceptions_belong_to_their_thread() {
    run_everywhere("exceptions.cpp", REDIRECT);
}

#[test]
fn a_blocked_worker_strands_no_thread() {
    Program::build(&test_source("blocked.c"), REDIRECT, Link::Shared).run_cases(&[1, 2, 4], &[]);
}

#[test]
fn what_belongs_to_a_kernel_thread_is_respected() {
    run_everywhere("kernel_thread.c", REDIRECT);
}

#[test]
fn cpp_initialisers_may_wait_throw_and_be_preempted() {
    run_everywhere("initialisers.cpp", REDIRECT);
}

#[test]
fn the_thread_interface_works() {
    run_everywhere("thread.c", "");
}

#[test]
fn the_mthread_interface_works() {
    run_everywhere("mthread.c", "");
}

#[test]
fn the_rpthread_interface_works_under_both_policies() {
    run_everywhere("rpthread.c", "");
    run_everywhere("rpthread.c", "-DMLFQ");
}

#[test]
fn the_utilisateur_interface_keeps_its_order_whatever_the_environment_says() {
    let program = Program::build(&test_source("utilisateur.c"), "", Link::Shared);
    program.run_cases(&[4], &[("GREENFORK_POLICY", "mlfq")]);
}

#[test]
fn ceder_lists_the_ready_threads_their_waiters_and_the_sleepers() {
    let program = Program::build(&test_source("utilisateur.c"), "", Link::Static);
    let printed = succeed(program.command(1).arg("woken_threads_run_next"));
    for expected in [
        "ready:\n  thread 4\n  thread 3\n  thread 2\n",
        "sleeping:\n  thread 2, wakes in ",
        ", awaited by 3 4\n",
    ] {
        assert!(
            printed.contains(expected),
            "{expected:?} is not in\n{printed}"
        );
    }
}
