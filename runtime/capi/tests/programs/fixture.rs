//! Installs the library as a user would, and builds and runs C programs against it.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const REDIRECT: &str = "-include greenfork/pthread.h";

/// Cargo builds neither library for a test, so the install script does.
static PREFIX: LazyLock<PathBuf> = LazyLock::new(|| {
    let prefix = Path::new(env!("CARGO_TARGET_TMPDIR")).join("capi");
    // Headers and programs of an earlier run must not be found. There may be none.
    let _ = fs::remove_dir_all(&prefix);
    let mut install = Command::new(Path::new(ROOT).join("install.sh"));
    succeed(
        install
            .arg(&prefix)
            .env("CARGO", env!("CARGO"))
            .env_remove("DESTDIR"),
    );
    prefix
});

#[derive(Clone, Copy, Debug)]
pub enum Link {
    Shared,
    Static,
    /// Not to greenfork at all.
    System,
}

pub fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned()
}

pub fn output(command: &mut Command) -> Output {
    command
        .output()
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"))
}

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = output(command);
    assert!(
        output.status.success(),
        "{command:?}: {}\n{}",
        output.status,
        text(&output)
    );
    text(&output)
}

pub fn installed(path: &str) -> PathBuf {
    PREFIX.join(path)
}

fn scratch(extension: &str) -> PathBuf {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    installed(&format!(
        "{}.{extension}",
        COUNT.fetch_add(1, Ordering::Relaxed)
    ))
}

/// A source file with these contents.
pub fn source(extension: &str, contents: &str) -> PathBuf {
    let path = scratch(extension);
    fs::write(&path, contents).unwrap();
    path
}

pub fn test_source(name: &str) -> PathBuf {
    Path::new(ROOT).join("tests/c").join(name)
}

/// The compiler for `source`, with warnings as errors.
pub fn compiler(source: &Path, flags: &str) -> Command {
    let is_c = source.extension().is_some_and(|extension| extension == "c");
    let (variable, default) = if is_c { ("CC", "cc") } else { ("CXX", "c++") };
    let mut command = Command::new(std::env::var_os(variable).unwrap_or(OsString::from(default)));
    command
        .args(["-O2", "-g", "-Wall", "-Wextra", "-Werror", "-I"])
        .arg(installed("include"));
    command.args(flags.split_whitespace()).arg(source);
    command
}

pub struct Program(PathBuf);

impl Program {
    pub fn try_build(source: &Path, flags: &str, link: Link) -> Result<Self, String> {
        let (path, mut command) = (scratch("exe"), compiler(source, flags));
        command.arg("-o").arg(&path);
        match link {
            Link::Shared => command
                .arg(installed("lib/libgreenfork.so"))
                .args(["-Xlinker", "-rpath", "-Xlinker"])
                .arg(installed("lib")),
            Link::Static => command.arg(installed("lib/libgreenfork.a")),
            Link::System => &mut command,
        };
        let output = output(command.args(["-lpthread", "-ldl", "-lrt", "-lm"]));
        output
            .status
            .success()
            .then_some(Self(path))
            .ok_or_else(|| text(&output))
    }

    #[track_caller]
    pub fn build(source: &Path, flags: &str, link: Link) -> Self {
        Self::try_build(source, flags, link).unwrap_or_else(|errors| panic!("{errors}"))
    }

    /// Runs it under a watchdog, and under the command in `GREENFORK_TEST_WRAPPER` if there is one.
    pub fn command(&self, workers: usize) -> Command {
        let mut command = Command::new("timeout");
        command
            .args([
                "--signal=KILL",
                if wrapper().is_empty() { "30" } else { "300" },
            ])
            .args(wrapper().split_whitespace())
            .arg(&self.0);
        for variable in ["POLICY", "TIME_SLICE", "STACK_SIZE", "THREADS", "EXPLAIN"] {
            command.env_remove(format!("GREENFORK_{variable}"));
        }
        // Cargo points this at its own directories, where there may be another build of the library.
        command
            .env_remove("LD_LIBRARY_PATH")
            .env("GREENFORK_WORKERS", workers.to_string());
        command
    }

    /// As `run_cases_on`, for a program that has to stay on green threads.
    #[track_caller]
    pub fn run_cases(&self, workers: &[usize], environment: &[(&str, &str)]) {
        self.run_cases_on("green", workers, environment);
    }

    /// Runs each case in a process of its own, in which any threads are of that `kind`. Those named
    /// `many_` are too large for a wrapper, and for kernel threads.
    #[track_caller]
    pub fn run_cases_on(&self, kind: &str, workers: &[usize], environment: &[(&str, &str)]) {
        let cases = succeed(&mut self.command(1));
        let takes_many = wrapper().is_empty() && kind == "green";
        assert!(!cases.is_empty());
        for case in cases
            .lines()
            .filter(|case| takes_many || !case.starts_with("many_"))
        {
            for &workers in workers {
                let printed = succeed(
                    self.command(workers)
                        .arg(case)
                        .env("GREENFORK_EXPLAIN", "1")
                        .envs(environment.iter().copied()),
                );
                let explained =
                    |kind: &str| printed.matches(&format!("{kind}threads, because")).count();
                assert_eq!(
                    explained(&format!("{kind} ")),
                    explained(""),
                    "{case}: {printed}"
                );
            }
        }
    }
}

fn wrapper() -> String {
    std::env::var("GREENFORK_TEST_WRAPPER").unwrap_or_default()
}
