//! Ends the process when a check fails, something panics unplanned, or a program hangs.
//!
//! A failed check does not panic, as the program under test catches panics and expects some.

use std::backtrace::Backtrace;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{env, fmt, panic, process, thread};

use greenfork::Handle;

use crate::ledger;

/// The name of the threads that deadlock on purpose.
pub const RING_MEMBER: &str = "ring member";

/// How long the dumps of a failure may take, since they may get stuck too.
const DUMP_TIMEOUT: Duration = Duration::from_secs(5);

static SEED: AtomicU64 = AtomicU64::new(0);
static WATCHED: Mutex<Option<(Instant, Vec<Handle>)>> = Mutex::new(None);

/// The payload of a panic that is part of the program.
pub struct Planned(#[expect(dead_code, reason = "only its drop matters")] pub ledger::Ticket);

macro_rules! check {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            $crate::verdict::fail(format_args!($($message)+))
        }
    };
}
pub(crate) use check;

#[track_caller]
pub fn fail(message: fmt::Arguments<'_>) -> ! {
    let (seed, site) = (SEED.load(Relaxed), panic::Location::caller());
    let program = env::args().next().unwrap_or_default();
    eprintln!("FAILED at seed {seed} ({site}): {message}");
    eprintln!("replay: {program} --seed {seed} --programs 1 --repeat 1000");
    let dumper = thread::spawn(|| {
        let watched = WATCHED.lock().unwrap().clone();
        for runtime in watched.iter().flat_map(|(_, runtimes)| runtimes) {
            eprintln!("{runtime:?}: {}", runtime.dump());
        }
    });
    let start = Instant::now();
    while !dumper.is_finished() && start.elapsed() < DUMP_TIMEOUT {
        thread::sleep(Duration::from_millis(10));
    }
    process::exit(1)
}

/// Installs the panic hook, and starts the watchdog.
pub fn install(timeout: Duration) {
    panic::set_hook(Box::new(|panic| {
        let is_planned = panic.payload().is::<Planned>()
            || panic
                .payload_as_str()
                .is_some_and(|text| text.contains(RING_MEMBER));
        check!(is_planned, "{panic}\n{}", Backtrace::force_capture());
    }));
    thread::spawn(move || {
        loop {
            thread::sleep(Duration::from_millis(250));
            let start = WATCHED.lock().unwrap().as_ref().map(|(start, _)| *start);
            check!(
                start.is_none_or(|start| start.elapsed() < timeout),
                "not done after {timeout:?}, with {} tickets live",
                ledger::live_tickets()
            );
        }
    });
}

/// Runs `body` under the watchdog, and puts any failure down to `seed`.
pub fn watch<T>(seed: u64, body: impl FnOnce() -> T) -> T {
    SEED.store(seed, Relaxed);
    *WATCHED.lock().unwrap() = Some((Instant::now(), Vec::new()));
    let result = body();
    *WATCHED.lock().unwrap() = None;
    result
}

/// Has a failure in the current [`watch`] dump `runtime`.
pub fn dump_on_failure(runtime: Handle) {
    if let Some((_, runtimes)) = &mut *WATCHED.lock().unwrap() {
        runtimes.push(runtime);
    }
}
