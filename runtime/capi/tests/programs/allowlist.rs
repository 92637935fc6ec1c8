//! A program gets green threads only if all its imports are known to be safe on them.

use std::process::Command;

use crate::fixture::{Link, Program, REDIRECT, compiler, source, succeed, test_source};
use crate::modes::{assert_explains, program};

const HEADERS: &str = "#include <stdlib.h>\n#include <string.h>\n#include <unistd.h>\n\
    #include <sys/prctl.h>\n#include <sys/resource.h>\n";

fn run_kernel_state_case(definition: &str, kind: &str) {
    for link in [Link::Shared, Link::Static] {
        let flags = format!("{REDIRECT} -D{definition}");
        Program::build(&test_source("kernel_state.c"), &flags, link).run_cases_on(kind, &[2], &[]);
    }
}

/// Builds a shared library, and returns the flags that link it.
fn build_library(code: &str, flags: &str) -> String {
    let code = source("c", code);
    let library = code.with_extension("so");
    succeed(
        compiler(&code, &format!("-shared -fPIC {flags}"))
            .arg("-o")
            .arg(&library),
    );
    format!("-Wl,--no-as-needed {}", library.display())
}

#[test]
fn threads_inherit_a_seccomp_filter() {
    run_kernel_state_case("SECCOMP", "kernel");
}

#[test]
fn a_setting_of_one_kernel_thread_does_not_reach_other_threads() {
    for setting in ["NAME", "PRIORITY", "SCHEDULING_CLASS", "CREDENTIALS"] {
        run_kernel_state_case(setting, "kernel");
    }
}

#[test]
fn a_per_thread_buffer_is_not_shared() {
    run_kernel_state_case("BUFFER=strsignal", "kernel");
    run_kernel_state_case("BUFFER=strerror", "green");
}

#[test]
fn a_child_gets_no_parent_death_signal_from_a_spare_kernel_thread() {
    run_kernel_state_case("PARENT_DEATH", "green");
}

#[test]
fn a_simulation_is_green_with_any_aliases_of_its_imports() {
    for (flags, link) in [
        ("-O0 -fno-builtin", Link::Static),
        (
            "-D_FORTIFY_SOURCE=2 -D_FILE_OFFSET_BITS=64 -D_GNU_SOURCE",
            Link::Shared,
        ),
        (
            "-O3 -ffast-math -fstack-protector-all -fno-pie -no-pie",
            Link::Static,
        ),
    ] {
        let flags = format!("{REDIRECT} {flags}");
        Program::build(&test_source("simulation.c"), &flags, link).run_cases(&[2], &[]);
    }
}

#[test]
fn an_import_that_the_static_library_shares_is_named_however_it_is_referenced() {
    for code in [
        "long call(void) { return syscall(39) + 1; }",
        "long tail_call(void) { return syscall(39); }",
        "void *get_address(void) { return (void *)syscall; }",
        "long (*pointer)(long, ...) = syscall;",
    ] {
        for flags in ["", "-fno-plt", "-fno-pie -no-pie", "-Wl,-z,now"] {
            let program = program(&format!("{HEADERS}{code}"), flags, Link::Static);
            assert_explains(
                &program,
                "kernel threads, because the program calls syscall",
            );
        }
    }
}

#[test]
fn an_unlisted_import_is_named() {
    for link in [Link::Shared, Link::Static] {
        for (call, name) in [
            ("prctl(0)", "prctl"),
            ("gettid()", "gettid"),
            ("setuid(0)", "setuid"),
            ("!dlsym(0, \"\")", "dlsym"),
            ("fetestexcept(0)", "fetestexcept"),
            ("getrusage(RUSAGE_THREAD, &(struct rusage){0})", "getrusage"),
        ] {
            let code = format!("{HEADERS}int never(void) {{ return {call}; }}");
            assert_explains(
                &program(&code, "", link),
                &format!("kernel threads, because the program calls {name}"),
            );
        }
    }
}

#[test]
fn a_library_is_judged_by_its_imports() {
    let caller = "int helper(void); int never(void) { return helper(); }";
    for link in [Link::Shared, Link::Static] {
        for (call, expected) in [("getpid()", "green threads"), ("nice(1)", ".so calls nice")] {
            // The second has no symbol versions.
            for flags in ["", "-nostdlib"] {
                let library = build_library(
                    &format!("{HEADERS}int helper(void) {{ return {call}; }}"),
                    flags,
                );
                assert_explains(&program(caller, &library, link), expected);
            }
        }
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_function_that_has_only_an_old_symbol_version_is_unlisted() {
    let code = "int old(void); __asm__(\".symver old, sysctl@GLIBC_2.2.5\"); int never(void) { return old(); }";
    assert_explains(&program(code, "", Link::Shared), "calls sysctl");
}

#[test]
fn the_cpp_library_is_judged_by_class() {
    let template = "#include <pthread.h>\n#include <iostream>\n#include <map>\n#include <memory_resource>\n\
        #include <sstream>\n#include <unordered_map>\n\
        void never(std::string text) { std::map<std::string, int> map{{text + text, 1}}; std::stringstream stream;\n\
        std::unordered_map<std::string, int> table; stream << map.at(text) << table[text] << 1.5 << std::endl;\n\
        std::getline(stream, text); std::cout << text; EXTRA; }\n\
        int main() { return sched_yield(); }\n";
    for (extra, expected) in [
        ("", "green threads"),
        (
            "std::pmr::synchronized_pool_resource pool",
            "calls std::pmr",
        ),
        ("std::locale::global(std::locale())", "calls std::locale"),
    ] {
        let code = source("cpp", &template.replace("EXTRA", extra));
        assert_explains(
            &Program::build(&code, &format!("{REDIRECT} -std=c++17"), Link::Shared),
            expected,
        );
    }
}

#[test]
fn a_rust_thread_local_of_the_program_is_not_taken_for_the_librarys() {
    let code = source(
        "rs",
        "thread_local!(static VALUE: std::cell::Cell<i32> = const { std::cell::Cell::new(0) });\n\
         #[no_mangle] pub extern \"C\" fn swap_value(value: i32) -> i32 { VALUE.replace(value) }",
    );
    let object = code.with_extension("o");
    let mut rustc = Command::new("rustc");
    rustc.args([
        "-O",
        "--crate-type=lib",
        "--crate-name=plugin",
        "--emit=obj",
        "-o",
    ]);
    succeed(rustc.arg(&object).arg(&code));
    let text = "#include \"start.h\"\nint swap_value(int);\n\
        static void *check(void *index) { OK(swap_value(NUMBER(index))); OK(usleep(2000));\n\
        EQUAL(swap_value(0), NUMBER(index)); return NULL; }\n\
        CASE(each_thread_has_its_own_value) { run(16, check); }\n";
    let flags = format!(
        "{REDIRECT} -I{} {}",
        test_source("").display(),
        object.display()
    );
    for link in [Link::Shared, Link::Static] {
        Program::build(&source("c", text), &flags, link).run_cases_on("kernel", &[2], &[]);
    }
}

#[test]
fn setpriority_selects_kernel_threads_or_is_refused() {
    let build = |extra: &str| {
        program(
            &format!("{HEADERS}#include <errno.h>\n{extra}"),
            "",
            Link::Shared,
        )
    };
    let call = "setpriority(PRIO_PROCESS, 0, 19)";
    assert_explains(
        &build(&format!("int never(void) {{ return {call}; }}")),
        "green threads",
    );
    let early = format!("__attribute__((constructor)) void early(void) {{ if ({call}) abort(); }}");
    assert_explains(
        &build(&early),
        "kernel threads, because the program calls setpriority",
    );
    let late = format!(
        "__attribute__((destructor)) void late(void) {{ if ({call} != -1 || errno != EPERM) abort(); }}"
    );
    assert!(succeed(&mut build(&late).command(2)).contains("GREENFORK_THREADS=kernel"));
}

#[test]
fn an_unlisted_import_gives_each_native_thread_a_kernel_thread() {
    let text = "#define _GNU_SOURCE\n#include <greenfork.h>\n#include <sys/syscall.h>\n#include \"check.h\"\n\
        static void *get_id(void *unused) { (void)unused; return WORD(syscall(SYS_gettid)); }\n\
        CASE(ids_differ) { gf_thread_t thread; void *id; OK(gf_create(&thread, NULL, get_id, NULL));\n\
        OK(gf_join(thread, &id)); CHECK(id != get_id(NULL)); }\n";
    let flags = format!("-I{}", test_source("").display());
    for link in [Link::Shared, Link::Static] {
        Program::build(&source("c", text), &flags, link).run_cases_on("kernel", &[1], &[]);
    }
}

#[test]
fn the_text_of_an_error_is_allocated_and_freed_as_in_glibc() {
    // With one worker, no other kernel thread allocates meanwhile.
    Program::build(&test_source("error_text.c"), REDIRECT, Link::Shared).run_cases(&[1], &[]);
}

#[test]
fn a_stream_lock_is_served_before_the_runtime_starts() {
    let program = Program::build(&test_source("early_stream_lock.c"), "", Link::Shared);
    succeed(
        program
            .command(1)
            .arg(succeed(&mut program.command(1)).trim()),
    );
}
