//! Build systems: the CMake package, and projects that know only of POSIX threads.
//!
//! These need `cmake`, `make`, `autoconf`, `automake` and the macros of `autoconf-archive`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::fixture::{REDIRECT, ROOT, installed, output, succeed, text};

/// Valid as C and as C++.
const POSIX_PROGRAM: &str = r#"
#include <pthread.h>
#include <stdio.h>

static void *echo(void *argument) { return argument; }

int main(void) {
    static char greeting[] = "joined";
    pthread_t thread;
    void *result;
    if (pthread_create(&thread, NULL, echo, greeting) || pthread_join(thread, &result)) return 1;
    return puts((char *)result) < 0;
}
"#;

const ASSEMBLY: &str = r#"
#define ANSWER 42
    .data
    .globl answer
answer:
    .byte ANSWER
    .section .note.GNU-stack, "", %progbits
"#;

/// A new directory with these files.
fn project(name: &str, files: &[(&str, &str)]) -> PathBuf {
    let directory = installed("projects").join(name);
    fs::create_dir_all(&directory).unwrap();
    for (file, contents) in files {
        fs::write(directory.join(file), contents).unwrap();
    }
    directory
}

fn cmake_project(name: &str, languages: &str, commands: &str, files: &[(&str, &str)]) -> PathBuf {
    let lists =
        format!("cmake_minimum_required(VERSION 3.15)\nproject({name} {languages})\n{commands}\n");
    project(name, &[files, &[("CMakeLists.txt", &lists)]].concat())
}

/// A command that runs in `directory`, under a watchdog.
fn command_in(directory: &Path, words: &str) -> Command {
    let mut command = Command::new("timeout");
    command
        .args(["--signal=KILL", "100"])
        .args(words.split_whitespace())
        .current_dir(directory)
        // Cargo points this at its own directories, where there may be another build of the library.
        .env_remove("LD_LIBRARY_PATH");
    command
}

/// All that a project is told of greenfork, if it knows only of POSIX threads.
fn flags() -> [(&'static str, String); 2] {
    let (include, lib) = (installed("include"), installed("lib"));
    let (include, lib) = (include.display(), lib.display());
    [
        ("CFLAGS", format!("-I{include} {REDIRECT}")),
        ("LDFLAGS", format!("-L{lib} -Wl,-rpath,{lib}")),
    ]
}

fn links_the_shared_library(directory: &Path, program: &str) -> bool {
    succeed(command_in(directory, "readelf --dynamic").arg(program)).contains("[libgreenfork.so]")
}

/// Checks a build of `POSIX_PROGRAM`.
#[track_caller]
fn assert_runs_on_greenfork(directory: &Path, program: &str) {
    assert_eq!(succeed(&mut command_in(directory, program)), "joined\n");
    assert!(links_the_shared_library(directory, program));
    let imports = succeed(command_in(directory, "nm --dynamic --undefined-only").arg(program));
    assert!(
        imports.contains(" gf_") && !imports.contains(" pthread_create@GLIBC"),
        "{imports}"
    );
}

#[test]
#[ignore = "needs CMake"]
fn each_cmake_target_works_from_a_staged_prefix_that_has_moved() {
    let sieve = fs::read_to_string(Path::new(ROOT).join("examples/sieve.c")).unwrap();
    let directory = cmake_project(
        "package",
        "C CXX ASM",
        "find_package(greenfork REQUIRED)
        find_package(greenfork REQUIRED)
        add_executable(shared sieve.c)
        target_link_libraries(shared greenfork::greenfork)
        add_executable(static sieve.c)
        target_link_libraries(static greenfork::static)
        add_executable(c posix.c answer.S)
        target_link_libraries(c greenfork::pthread)
        add_executable(cpp posix.cpp)
        target_compile_options(cpp PRIVATE -include stddef.h)
        target_link_libraries(cpp greenfork::pthread)",
        &[
            ("sieve.c", &sieve),
            ("posix.c", POSIX_PROGRAM),
            ("posix.cpp", POSIX_PROGRAM),
            ("answer.S", ASSEMBLY),
        ],
    );
    succeed(
        Command::new(Path::new(ROOT).join("install.sh"))
            .arg("/first prefix")
            .env("CARGO", env!("CARGO"))
            .env("DESTDIR", directory.join("the stage")),
    );
    let prefix = directory.join("second prefix");
    fs::rename(directory.join("the stage/first prefix"), &prefix).unwrap();

    succeed(command_in(&directory, "cmake -B build").env("CMAKE_PREFIX_PATH", prefix));
    succeed(&mut command_in(&directory, "cmake --build build"));
    for (program, is_shared) in [("build/shared", true), ("build/static", false)] {
        assert_eq!(
            succeed(command_in(&directory, program).arg("100")),
            "100 threads found 100 primes, of which the last is 541\n"
        );
        assert_eq!(links_the_shared_library(&directory, program), is_shared);
    }
    assert_runs_on_greenfork(&directory, "build/c");
    assert_runs_on_greenfork(&directory, "build/cpp");
}

#[test]
#[ignore = "needs CMake"]
fn the_cmake_package_serves_requests_for_its_version_or_an_earlier_one() {
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    let requests = [
        (format!("{VERSION} EXACT"), true),
        ("0.0.1".to_owned(), true),
        ("0.0.1 EXACT".to_owned(), false),
        ("999".to_owned(), false),
        (format!("0.0.1...{VERSION}"), true),
        (format!("0.0.1...<{VERSION}"), false),
        ("0.0.1...0.0.2".to_owned(), false),
    ];
    for (index, (request, is_served)) in requests.into_iter().enumerate() {
        let find = format!("find_package(greenfork {request} REQUIRED)");
        let directory = cmake_project(&format!("version{index}"), "NONE", &find, &[]);
        let done = output(
            command_in(&directory, "cmake -B build").env("CMAKE_PREFIX_PATH", installed("")),
        );
        assert_eq!(done.status.success(), is_served, "{find}\n{}", text(&done));
    }
}

#[test]
#[ignore = "needs CMake"]
fn cmake_finds_threads_given_only_flags() {
    let directory = cmake_project(
        "threads",
        "C",
        "find_package(Threads REQUIRED)
        add_executable(posix posix.c)
        target_link_libraries(posix Threads::Threads)",
        &[("posix.c", POSIX_PROGRAM)],
    );
    let mut flags = flags();
    // CMake has no LIBS, and puts these before the objects, where some linkers would drop a library.
    flags[1].1 += " -Wl,--no-as-needed -lgreenfork";
    succeed(command_in(&directory, "cmake -B build").envs(flags));
    succeed(&mut command_in(&directory, "cmake --build build"));
    assert_runs_on_greenfork(&directory, "build/posix");
}

#[test]
#[ignore = "needs autoconf, automake and autoconf-archive"]
fn autoconf_finds_threads_given_only_flags() {
    let configure = "AC_INIT([posix], [1])
AM_INIT_AUTOMAKE([foreign])
AC_PROG_CC
AX_PTHREAD([], [AC_MSG_ERROR([no threads])])
AC_CONFIG_FILES([Makefile])
AC_OUTPUT
";
    let makefile = "bin_PROGRAMS = posix
AM_CFLAGS = $(PTHREAD_CFLAGS)
LDADD = $(PTHREAD_LIBS)
";
    let directory = project(
        "autoconf",
        &[
            ("configure.ac", configure),
            ("Makefile.am", makefile),
            ("posix.c", POSIX_PROGRAM),
        ],
    );
    succeed(&mut command_in(&directory, "autoreconf --install"));
    succeed(command_in(&directory, "./configure LIBS=-lgreenfork").envs(flags()));
    succeed(&mut command_in(&directory, "make"));
    assert_runs_on_greenfork(&directory, "./posix");
}

#[test]
fn an_assembly_file_assembles_with_the_flag() {
    let main = "extern char answer;\nint main(void) { return answer != 42; }\n";
    let directory = project("assembly", &[("answer.S", ASSEMBLY), ("main.c", main)]);
    let build = "${CC:-cc} $CFLAGS answer.S main.c $LDFLAGS -lgreenfork";
    succeed(command_in(&directory, "sh -c").arg(build).envs(flags()));
    succeed(&mut command_in(&directory, "./a.out"));
}
