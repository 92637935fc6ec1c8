//! What the headers do at build time.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::fixture::{Link, Program, REDIRECT, ROOT, compiler, installed, source, succeed};

const HEADERS: [&str; 6] = [
    "greenfork.h",
    "greenfork/pthread.h",
    "compat/thread.h",
    "compat/mthread.h",
    "compat/rpthread.h",
    "compat/ThreadUtilisateur.h",
];

/// The identifiers in `text` that begin with one of `prefixes` and are followed by a parenthesis.
fn functions(text: &str, prefixes: &[&str]) -> BTreeSet<String> {
    let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    text.split('(')
        .filter_map(|before| {
            before
                .trim_end()
                .rsplit(|letter| !is_in_name(letter))
                .next()
        })
        .filter(|name| prefixes.iter().any(|prefix| name.starts_with(prefix)))
        .map(str::to_owned)
        .collect()
}

#[test]
fn every_header_compiles_as_c_and_as_cpp_with_no_warning() {
    for header in HEADERS {
        let text = format!(
            "#include <{header}>\n#include <errno.h>\n#include <pthread.h>\nint main(void) {{ return errno; }}\n"
        );
        for (extension, standard) in [
            ("c", "c99"),
            ("c", "gnu17"),
            ("cpp", "c++11"),
            ("cpp", "c++20"),
        ] {
            let flags = format!("-std={standard} -pedantic -Wshadow -fsyntax-only");
            succeed(&mut compiler(&source(extension, &text), &flags));
        }
    }
}

#[test]
fn every_function_that_a_header_names_is_in_the_library() {
    let native = fs::read_to_string(installed("include/greenfork.h")).unwrap();
    let redirects = fs::read_to_string(installed("include/greenfork/pthread.h")).unwrap();
    let mut names = functions(&native, &["gf_"]);
    names.extend(functions(&redirects.replace('\n', "("), &["gf_"]));
    assert!(names.remove("gf_equal") && names.len() > 80);
    let calls: String = names
        .iter()
        .map(|name| format!("void {name}(void); {name}();\n"))
        .collect();
    Program::build(
        &source("c", &format!("int main(void) {{\n{calls}}}\n")),
        "",
        Link::Shared,
    );
}

#[test]
fn every_pthread_function_of_the_system_is_served_or_listed() {
    let all =
        "#define _GNU_SOURCE\n#include <pthread.h>\n#include <semaphore.h>\n#include <signal.h>\n";
    let declared = succeed(&mut compiler(&source("c", all), "-E"));
    let read = |name: &str| fs::read_to_string(installed("include/greenfork").join(name)).unwrap();
    let known = read("pthread.h") + &read("unsupported.h");
    let mut missing = functions(&declared, &["pthread_", "sem_"]);
    assert!(missing.len() > 100);
    missing.retain(|name| !known.contains(&format!(" {name} ")));
    // glibc ties three obsolete names for robust mutexes to its own symbols.
    missing.retain(|name| !name.ends_with("robust_np") && !name.ends_with("consistent_np"));
    assert_eq!(missing, BTreeSet::new());
}

#[test]
fn the_rpthread_header_brings_in_what_its_programs_use() {
    let text =
        "#include <compat/rpthread.h>\nint main(void) { return atoi(\"0\") + strlen(\"\"); }\n";
    succeed(&mut compiler(&source("c", text), "-fsyntax-only"));
}

#[test]
fn feature_test_macros_still_work() {
    for (feature, result) in [
        ("_GNU_SOURCE", "char *"),
        ("_POSIX_C_SOURCE 200809L", "int"),
    ] {
        let text = format!(
            "#define {feature}\n#include <pthread.h>\n#include <string.h>\n\
             {result} (*chosen)(int, char *, size_t) = strerror_r;\n"
        );
        succeed(&mut compiler(
            &source("c", &text),
            &format!("{REDIRECT} -fsyntax-only"),
        ));
    }
}

#[test]
fn the_example_builds_with_pkg_config_and_runs() {
    let script = r#"cc -O2 -Wall -Werror "$1" $(pkg-config --cflags --libs greenfork) -o "$2" && timeout 60 "$2" 100"#;
    let mut shell = Command::new("sh");
    shell
        .args(["-c", script, "sh"])
        .arg(Path::new(ROOT).join("examples/sieve.c"))
        .arg(installed("sieve"));
    shell
        .env("PKG_CONFIG_PATH", installed("lib/pkgconfig"))
        .env_remove("LD_LIBRARY_PATH");
    assert_eq!(
        succeed(&mut shell),
        "100 threads found 100 primes, of which the last is 541\n"
    );
}
