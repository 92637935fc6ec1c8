//! The gdb script, in real gdb, which has to be installed and have Python.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]

use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use greenfork::sync::Mutex;
use greenfork::{Runtime, join, scope, thread, yield_now};
use greenfork_tests::*;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../runtime/greenfork-gdb.py");

/// Defines functions that call their argument, and have a frame in any build.
macro_rules! landmarks {
    ($($name:ident),*) => {$(
        #[inline(never)]
        fn $name(call: &dyn Fn()) {
            black_box(call)();
            black_box(stringify!($name));
        }
    )*};
}
landmarks!(
    in_attic, in_cellar, in_garden, in_hall, in_kitchen, in_porch
);

/// Stops with a thread in each state, and an idle runtime beside them.
#[test]
#[ignore = "run under gdb by the tests below"]
fn debuggee() {
    let (rt, _idle) = (
        Runtime::sequential().unwrap(),
        Runtime::sequential().unwrap(),
    );
    drop(Runtime::sequential());
    let named = |name: &str| thread::Builder::new().name(name);
    let (mutex, poll) = (Mutex::new(()), || yield_until(|| false));
    let stop = move || {
        named("unstarted").spawn(|| ()).unwrap();
        // SAFETY: raising a signal touches no memory.
        unsafe { libc::raise(libc::SIGTRAP) };
    };
    let stop_in_child = || {
        let child = named("runner").spawn(move || in_garden(&stop));
        child.unwrap().join().unwrap();
    };
    rt.run(|| {
        let _guard = mutex.lock();
        scope(|s| {
            let wait = || in_attic(&|| drop(mutex.lock()));
            named("waiter").spawn_scoped(s, wait).unwrap();
            let fork = || _ = join(|| in_cellar(&poll), || in_porch(&park_forever));
            named("poller").spawn_scoped(s, fork).unwrap();
            (0..10).for_each(|_| yield_now());
            let joiner = named("joiner").spawn_scoped(s, || in_hall(&stop_in_child));
            in_kitchen(&|| joiner.as_ref().unwrap().thread().wait().unwrap());
        });
    });
}

/// What gdb prints for `commands`, with the `target` after its options.
fn gdb(commands: &[&str], target: &[&str]) -> String {
    let mut gdb = Command::new("timeout");
    gdb.args(["--signal=KILL", "100", "gdb", "-nx", "-batch", "-x", SCRIPT]);
    gdb.args([
        "-iex",
        "set auto-load off",
        "-iex",
        "set debuginfod enabled off",
    ]);
    gdb.args(commands.iter().flat_map(|&command| ["-ex", command]));
    // Otherwise `gcore` leaves out the stacks.
    gdb.args(target)
        .env("GREENFORK_STACK_GUARD", "mprotect")
        .env("MALLOC_ARENA_MAX", "1");
    let output = watchdog(|| gdb.output().unwrap());
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
}

fn program() -> String {
    env::current_exe().unwrap().display().to_string()
}

fn gdb_on_debuggee(commands: &[&str]) -> String {
    gdb(
        commands,
        &["--args", &program(), "--ignored", "--exact", "debuggee"],
    )
}

const LOOK: [&str; 2] = ["greenfork threads", "greenfork backtrace all"];

fn assert_shows_every_thread(output: &str) {
    let site = format!("spawned at {}:", file!());
    let landmarks = ["attic", "cellar", "garden", "hall", "kitchen", "porch"];
    // The listing indents its lines, and the header of a backtrace does not.
    let section = |header: &str| {
        let is_header = |line: &str| !line.starts_with(' ') && line.contains(header);
        let lines = output.lines().skip_while(|line| !is_header(line));
        lines
            .take_while(|line| !line.is_empty())
            .collect::<Vec<_>>()
            .join("\n")
    };
    for (header, own) in [
        ("\"waiter\": waiting for a mutex (thread ", "attic"),
        ("\"poller\": ready, on worker 0", "cellar"),
        ("\"runner\": running", "garden"),
        ("\"joiner\": waiting for a thread to end", "hall"),
        ("forked by thread", "porch"),
        ("\"unstarted\": new", ""),
    ] {
        let section = section(header);
        let shown: Vec<&str> = landmarks
            .into_iter()
            .filter(|name| section.contains(&format!("in_{name}")))
            .collect();
        assert_eq!(shown.concat(), own, "{header} in\n{output}");
        assert!(section.contains(&site), "{header} in\n{output}");
    }
    for line in [
        "runtime 1, workers: 1, live threads: 7",
        "runtime 2, workers: 1, live threads: 0",
    ] {
        assert!(output.contains(line), "{output}");
    }
    assert!(
        !output.contains("runtime 3") && !output.contains("Python Exception"),
        "{output}"
    );
}

#[test]
fn a_live_process_shows_every_thread() {
    if is_emulated() {
        return println!("not run: gdb would debug the emulator");
    }
    let output = gdb_on_debuggee(&["run", LOOK[0], LOOK[1], "backtrace"]);
    assert_shows_every_thread(&output);
    // gdb's own view is as it was, and goes on through the joiners under the running thread.
    let (_, own_view) = output.rsplit_once("\n\n#0 ").unwrap();
    assert!(
        own_view.contains("in_garden") && own_view.contains("in_hall"),
        "{output}"
    );
}

#[test]
fn a_core_file_shows_every_thread() {
    if is_emulated() {
        return println!("not run: gdb would debug the emulator");
    }
    let core = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("core.{}", std::process::id()));
    let core = core.to_str().unwrap();
    let saved = gdb_on_debuggee(&["run", &format!("gcore {core}")]);
    let output = gdb(&LOOK, &[&program(), core]);
    fs::remove_file(core).unwrap_or_else(|error| panic!("{error}:\n{saved}"));
    assert_shows_every_thread(&output);
}

#[test]
fn a_wrong_request_gets_a_clear_message() {
    if is_emulated() {
        return println!("not run: gdb would debug the emulator");
    }
    let output = gdb_on_debuggee(&[
        LOOK[0],
        "run",
        "greenfork backtrace 999999",
        "greenfork backtrace",
    ]);
    for message in [
        "There is no process or core file",
        "There is no thread 999999",
        "Usage: greenfork backtrace",
    ] {
        assert!(output.contains(message), "{output}");
    }
    let output = gdb(&["starti", LOOK[0]], &["/bin/sh"]);
    assert!(output.contains("does not use greenfork"), "{output}");
}
