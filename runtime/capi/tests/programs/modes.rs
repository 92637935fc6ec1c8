//! Which programs get kernel threads, and that they then run as on the system's.

use crate::fixture::{
    Link, Program, REDIRECT, compiler, output, source, succeed, test_source, text,
};

const KERNEL: [(&str, &str); 1] = [("GREENFORK_THREADS", "kernel")];

/// A program that makes a thread, with `extra` before its `main`.
pub fn program(extra: &str, flags: &str, link: Link) -> Program {
    let text = format!(
        "#define _GNU_SOURCE\n#include <dlfcn.h>\n#include <fenv.h>\n#include <pthread.h>\n#include <setjmp.h>\n#include <signal.h>\n\
         {extra}\nstatic void *nothing(void *unused) {{ return unused; }}\n\
         int main(void) {{ pthread_t thread; pthread_create(&thread, 0, nothing, 0); return pthread_join(thread, 0); }}\n"
    );
    Program::build(&source("c", &text), &format!("{REDIRECT} {flags}"), link)
}

#[track_caller]
pub fn assert_explains(program: &Program, expected: &str) {
    let printed = succeed(program.command(2).env("GREENFORK_EXPLAIN", "1"));
    assert!(
        printed.contains(expected) && printed.lines().count() == 1,
        "{expected:?} is not {printed:?}"
    );
}

#[test]
fn each_need_is_found_however_the_library_is_linked() {
    let calling = |call: &str| format!("void never(pthread_t thread) {{ (void)thread; {call}; }}");
    for link in [Link::Shared, Link::Static] {
        for (extra, reason) in [
            ("__thread int mine;".to_owned(), "has"),
            (calling("pthread_cancel(thread)"), "calls pthread_cancel"),
            (calling("pthread_kill(thread, 0)"), "calls pthread_kill"),
            (calling("pthread_sigmask(0, 0, 0)"), "calls pthread_sigmask"),
            (calling("dlopen(0, 0)"), "calls dlopen"),
            (calling("fesetround(0)"), "calls fesetround"),
        ] {
            let expected = format!("kernel threads, because the program {reason}");
            assert_explains(&program(&extra, "", link), &expected);
        }
        let jumps = calling("static sigjmp_buf out; signal(SIGINT, SIG_IGN); siglongjmp(out, 1)");
        assert_explains(
            &program(&jumps, "", link),
            "a signal handler may call longjmp",
        );
        let plain = program("", "", link);
        assert_explains(&plain, "green threads, because nothing");
        assert_eq!(succeed(&mut plain.command(2)), "");
    }
}

#[test]
fn a_program_that_cannot_be_read_gets_kernel_threads() {
    assert_explains(&program("", "-s", Link::Shared), "green threads");
    for stripping in ["-s", "-Wl,--discard-all"] {
        assert_explains(&program("", stripping, Link::Static), "has no symbols");
    }
    assert_explains(&program("", "-static", Link::Static), "has a static libc");
}

#[test]
fn a_library_with_thread_locals_or_locks_of_its_own_counts() {
    for (code, reason) in [
        ("__thread int mine;", "has thread-local variables"),
        (
            "#include <pthread.h>\nint lock(pthread_mutex_t *it) { return pthread_mutex_lock(it); }",
            "calls pthread_mutex_lock",
        ),
    ] {
        let code = source("c", code);
        let library = code.with_extension("so");
        succeed(compiler(&code, "-shared -fPIC").arg("-o").arg(&library));
        let flags = format!("-Wl,--no-as-needed {}", library.display());
        let name = library.file_name().unwrap().display();
        assert_explains(
            &program("", &flags, Link::Shared),
            &format!("{name} {reason}"),
        );
    }
}

#[test]
fn a_library_keeps_its_errno_across_a_callback_that_waits() {
    let code = "#include <errno.h>\n#include <unistd.h>\n\
        int around(void (*callback)(void)) { errno = 0; callback(); close(-1); return errno; }";
    let code = source("c", code);
    let library = code.with_extension("so");
    succeed(compiler(&code, "-shared -fPIC").arg("-o").arg(&library));
    let text = "#include <poll.h>\n#include \"start.h\"\nint around(void (*)(void));\n\
        static void pause_once(void) { usleep(30000); }\n\
        static void *call(void *unused) { poll(NULL, 0, 20); EQUAL(around(pause_once), EBADF); return unused; }\n\
        CASE(on_any_kernel_thread) { run(8, call); }\n";
    let (headers, library) = (test_source(""), library.display());
    let flags = format!(
        "{REDIRECT} -I{} -Wl,--no-as-needed {library}",
        headers.display()
    );
    Program::build(&source("c", text), &flags, Link::Shared).run_cases(&[1, 4], &[]);
}

#[test]
fn the_setting_overrides_the_choice_unless_a_call_would_misread_a_green_thread() {
    let mut command = program("__thread int mine;", "", Link::Shared).command(1);
    command.envs([("GREENFORK_THREADS", "green"), ("GREENFORK_EXPLAIN", "1")]);
    assert!(succeed(&mut command).contains("green threads, because GREENFORK_THREADS"));

    let cancels = "void never(pthread_t thread) { pthread_cancel(thread); }";
    let mut command = program(cancels, "", Link::Shared).command(1);
    let ended = output(command.env("GREENFORK_THREADS", "green"));
    assert_eq!(ended.status.code(), Some(1));
    assert!(text(&ended).contains("calls pthread_cancel"));
}

#[test]
fn glibc_can_read_the_attributes_of_a_program_on_green_threads() {
    let program = Program::build(&test_source("attributes.c"), REDIRECT, Link::Shared);
    let settings = [
        ("GREENFORK_THREADS", "green"),
        ("GREENFORK_STACK_SIZE", "1M"),
    ];
    program.run_cases(&[2], &settings);
}

#[test]
fn thread_locals_are_right_through_either_interface() {
    for flags in [REDIRECT, "-DNATIVE"] {
        for link in [Link::Shared, Link::Static] {
            let program = Program::build(&test_source("thread_locals.cpp"), flags, link);
            program.run_cases_on("kernel", &[1, 4], &[]);
        }
    }
}

#[test]
fn what_green_threads_do_not_serve_works() {
    for (file, link) in [
        ("unserved.c", Link::Shared),
        ("unserved.c", Link::Static),
        ("standard_library.cpp", Link::Shared),
    ] {
        Program::build(&test_source(file), REDIRECT, link).run_cases_on("kernel", &[1], &[]);
    }
}

#[test]
fn every_served_call_can_be_passed_on() {
    for file in ["posix.c", "calls.c", "c11.c"] {
        let program = Program::build(&test_source(file), REDIRECT, Link::Shared);
        program.run_cases_on("kernel", &[1], &KERNEL);
    }
}

#[test]
fn the_teaching_interfaces_keep_their_orders_on_kernel_threads() {
    for file in ["thread.c", "mthread.c", "rpthread.c", "utilisateur.c"] {
        let program = Program::build(&test_source(file), "", Link::Shared);
        program.run_cases_on("kernel", &[1, 3], &KERNEL);
    }
}

#[test]
fn a_static_libc_leaves_the_native_interface_green() {
    Program::build(&test_source("thread.c"), "-static", Link::Static).run_cases(&[2], &[]);
}

#[test]
fn the_errno_address_for_other_compilers_is_stable_for_one_call() {
    let text = "#include <errno.h>\n#undef errno\n#define errno (*gf_errno_location())\nint *gf_errno_location(void);\n#include \"start.h\"\n\
         static void *pause_once(void *unused) { usleep(100); return unused; }\n\
         static void *assign(void *unused) { for (int round = 0; round < 100; round++) {\n\
         pthread_t child = start(pause_once, NULL); int *const kept = gf_errno_location();\n\
         *kept = pthread_join(child, NULL); CHECK(kept == gf_errno_location()); usleep(1); } return unused; }\n\
         CASE(errno_stays_put_for_one_call) { run(8, assign); }\n";
    let flags = format!("{REDIRECT} -I{}", test_source("").display());
    Program::build(&source("c", text), &flags, Link::Shared).run_cases(&[4], &[]);
}
