//! Runs a test in a process of its own, for those that crash or change process-wide state.

use std::env;
use std::ffi::OsString;
use std::process::{Command, Output};

const MARKER: &str = "GREENFORK_TEST_SUBPROCESS";
const WATCHDOG_SECONDS: u32 = 120;

/// The words of cargo's `CARGO_TARGET_<TRIPLE>_RUNNER` for this architecture, such as an emulator.
pub(crate) fn target_runner() -> Vec<OsString> {
    let prefix = format!("CARGO_TARGET_{}_", env::consts::ARCH.to_uppercase());
    let runner =
        env::vars().find(|(name, _)| name.starts_with(&prefix) && name.ends_with("_RUNNER"));
    let (_, command) = runner.unwrap_or_default();
    command.split_whitespace().map(OsString::from).collect()
}

/// Runs the calling test again in a child with `environment`, where `body` is all that it does.
pub(crate) fn run(environment: &[(&str, &str)], body: impl FnOnce()) -> Output {
    if env::var_os(MARKER).is_some() {
        let no_core_dump = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: the one pointer is to a live `rlimit`.
        unsafe {
            libc::setrlimit(libc::RLIMIT_CORE, &no_core_dump);
            libc::alarm(WATCHDOG_SECONDS);
        }
        body();
        std::process::exit(0);
    }
    let test = std::thread::current();
    let mut words = target_runner();
    words.push(env::current_exe().unwrap().into());
    let output = Command::new(&words[0])
        .args(&words[1..])
        .args(["--exact", test.name().unwrap(), "--nocapture"])
        .env(MARKER, "1")
        .envs(environment.iter().copied())
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("running 1 test"),
        "{output:?}"
    );
    output
}

/// Like [`run`], for a `body` that must return.
pub(crate) fn expect_success(environment: &[(&str, &str)], body: impl FnOnce()) {
    let output = run(environment, body);
    assert!(output.status.success(), "{output:?}");
}
