//! Runs a test's body in a process of its own.
//!
//! The test binary is started again with only the calling test selected. There the same call runs
//! the body and exits, so a test has one child at most.

use std::cell::Cell;
use std::ffi::OsStr;
use std::io::Read;
use std::process::{self, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use crate::watchdog::{test_name, timeout};

/// Set in the child.
const CHILD_VARIABLE: &str = "GREENFORK_TEST_CHILD";

/// Printed by the child, so that a filter that selects no test cannot pass for a success.
const STARTED: &str = "[the body has started]";

thread_local! {
    static HAD_CHILD: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body` in a process of its own, and fails the test unless it returns.
///
/// Call it from the test's own kernel thread. The parent is the watchdog, so the child has no
/// kernel thread that wakes up by itself.
#[track_caller]
pub fn in_child_process(body: impl FnOnce()) {
    ChildProcess::new().run(body).assert_success();
}

/// Whether the tests run under a cargo target runner, such as qemu-user. An emulator has kernel
/// threads and mappings of its own, and ignores limits on memory.
pub fn is_emulated() -> bool {
    target_runner().is_some()
}

/// The runner in `CARGO_TARGET_<TRIPLE>_RUNNER` for this architecture.
fn target_runner() -> Option<String> {
    let prefix = format!("CARGO_TARGET_{}_", env::consts::ARCH.to_uppercase());
    env::vars_os().find_map(|(name, value)| {
        let name = name.to_str()?;
        (name.starts_with(&prefix) && name.ends_with("_RUNNER"))
            .then(|| value.to_string_lossy().into_owned())
    })
}

/// A command that starts `binary` as cargo started this one: under the target runner, if any.
pub fn command_for(binary: impl AsRef<OsStr>) -> Command {
    let runner = target_runner().unwrap_or_default();
    let mut words = runner
        .split_whitespace()
        .map(OsStr::new)
        .chain([binary.as_ref()]);
    let mut command = Command::new(words.next().expect("the binary is among the words"));
    command.args(words);
    command
}

/// [`in_child_process`] for a body that needs environment variables or is meant to die.
#[derive(Debug)]
pub struct ChildProcess(Command);

impl ChildProcess {
    /// A child with this process's environment, but for `GREENFORK_WORKERS`.
    pub fn new() -> Self {
        let binary = env::current_exe().expect("the test binary has a path");
        let mut command = command_for(binary);
        command
            .args(["--exact", &test_name(), "--nocapture"])
            .env_remove("GREENFORK_WORKERS");
        Self(command)
    }

    /// Sets an environment variable of the child.
    #[must_use]
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.0.env(name, value);
        self
    }

    /// Runs `body` in the child and waits for its end. A child that hangs is killed, and fails the
    /// test.
    #[track_caller]
    pub fn run(self, body: impl FnOnce()) -> Outcome {
        assert!(!HAD_CHILD.replace(true), "a test can have only one child");
        if env::var_os(CHILD_VARIABLE).is_some() {
            println!("{STARTED}");
            body();
            process::exit(0);
        }
        let (status, output) = self.collect().expect("cannot run the child process");
        let Some(status) = status else {
            panic!("the child process hung:\n{output}");
        };
        assert!(output.contains(STARTED), "the body did not run:\n{output}");
        Outcome { status, output }
    }

    /// Returns the child's status, unless it had to be killed, and its output.
    fn collect(mut self) -> io::Result<(Option<ExitStatus>, String)> {
        let (mut reader, writer) = io::pipe()?;
        self.0.env(CHILD_VARIABLE, "1").stdin(Stdio::null());
        let mut child = self.0.stdout(writer.try_clone()?).stderr(writer).spawn()?;
        // The command holds the pipe open.
        drop(self);
        let output = thread::spawn(move || {
            let mut bytes = Vec::new();
            reader.read_to_end(&mut bytes).map(|_| bytes)
        });
        let deadline = Instant::now() + timeout();
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break Some(status);
            }
            if Instant::now() > deadline {
                child.kill()?;
                child.wait()?;
                break None;
            }
            thread::sleep(Duration::from_millis(5));
        };
        let output = output.join().expect("reading does not panic")?;
        Ok((status, String::from_utf8_lossy(&output).into_owned()))
    }
}

impl Default for ChildProcess {
    fn default() -> Self {
        Self::new()
    }
}

/// How a child process ended.
#[derive(Debug)]
pub struct Outcome {
    /// Its exit status.
    pub status: ExitStatus,
    /// Its standard output and standard error, interleaved.
    pub output: String,
}

impl Outcome {
    /// Panics unless the body returned.
    #[track_caller]
    pub fn assert_success(&self) -> &Self {
        assert!(self.status.success(), "{}:\n{}", self.status, self.output);
        self
    }

    /// Panics unless `signal` ended the child.
    #[cfg(unix)]
    #[track_caller]
    pub fn assert_killed_by(&self, signal: i32) -> &Self {
        use std::os::unix::process::ExitStatusExt;
        assert_eq!(
            self.status.signal(),
            Some(signal),
            "{}:\n{}",
            self.status,
            self.output
        );
        self
    }

    /// Panics unless the child printed `text`.
    #[track_caller]
    pub fn assert_printed(&self, text: &str) -> &Self {
        assert!(
            self.output.contains(text),
            "no {text:?} in:\n{}",
            self.output
        );
        self
    }
}
