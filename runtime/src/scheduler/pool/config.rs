//! A pool's settings, and their limits.

use std::env::{self, VarError};
use std::ffi::OsString;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::fiber::StackSize;
use crate::primitive::Dice;
use crate::scheduler::heuristics::tuning;
use crate::scheduler::inspect::{Observer, StallHook};
use crate::scheduler::queue::{Policy, PolicyKind};
use crate::sys::{self, activity::Activity, lock::Mutex};

const WORKERS_VARIABLE: &str = "GREENFORK_WORKERS";
const STACK_SIZE_VARIABLE: &str = "GREENFORK_STACK_SIZE";
const SHORTEST_SLICE: Duration = Duration::from_micros(100);
const LONGEST_SLICE: Duration = Duration::from_secs(10);

/// The hooks of a library that preempts threads by rules of its own, and gives the workers their
/// kernel threads.
#[derive(Clone, Copy, Debug)]
#[allow(unreachable_pub, reason = "`internals` exports it")]
pub struct Embedder {
    /// Called by a thread that has suspended in place. It passes the worker on, and returns once that
    /// is back. The argument ends the thread's wait as a timeout would.
    pub hand_over: fn(&dyn Fn()),
    /// Called by the ticker, with the index of a worker whose slice has ended.
    pub on_tick: fn(usize),
}

/// Settings that have been checked.
pub(crate) struct Config {
    pub(crate) workers: usize,
    pub(crate) stack_size: StackSize,
    /// Whether `stack_size` comes from the builder or an environment variable, and is not the default.
    pub(crate) is_stack_size_explicit: bool,
    /// Whether free functions use it on plain OS threads, which then run their own calls.
    pub(crate) is_global: bool,
    pub(crate) pin_workers: bool,
    pub(crate) policy: PolicyKind,
    /// With none, threads switch only when they wait or yield.
    pub(crate) time_slice: Option<Duration>,
    /// Nor does a thread switch so that its joiner can act on an alert.
    pub(crate) cooperative: bool,
    pub(crate) migrate: bool,
    /// Whether a resident leaves the count while it runs, which costs a little at each switch.
    pub(crate) counts_only_suspended: bool,
    /// Whether stalls are reported, unless the environment says otherwise.
    pub(crate) is_watched: bool,
    /// The ticker takes it, as a pool may be dropped where the user's code must not run.
    pub(crate) on_stall: Mutex<Option<StallHook>>,
    pub(crate) observer: Option<Arc<dyn Observer>>,
    pub(crate) embedder: Option<Embedder>,
}

impl Config {
    pub(crate) const MAX_WORKERS: usize = 1024;
    pub(crate) const DEFAULT_SLICE: Duration = tuning::DEFAULT_SLICE;

    /// The defaults. If `workers` or `stack_size` is `None`, the environment decides it.
    pub(crate) fn new(workers: Option<usize>, stack_size: Option<usize>) -> io::Result<Self> {
        let workers = match workers {
            Some(count) => check_workers("workers", Some(count), &count)?,
            None => workers_from_environment()?,
        };
        Ok(Self {
            workers,
            time_slice: Some(Self::DEFAULT_SLICE),
            ..Self::sequential().watched().with_stack_size(stack_size)?
        })
    }

    /// Sets the stack size to `bytes`, or if that is `None`, to the size in the environment, if any.
    pub(crate) fn with_stack_size(self, bytes: Option<usize>) -> io::Result<Self> {
        let size: Option<StackSize> = match bytes {
            Some(bytes) => Some(StackSize::new(bytes)?),
            None => read_stack_size_variable()?.or_else(read_rust_min_stack),
        };
        Ok(Self {
            stack_size: size.unwrap_or(StackSize::DEFAULT),
            is_stack_size_explicit: size.is_some(),
            ..self
        })
    }

    pub(crate) fn watched(self) -> Self {
        Self {
            is_watched: Activity::IS_SUPPORTED,
            ..self
        }
    }

    pub(crate) fn sequential() -> Self {
        Self {
            workers: 1,
            stack_size: StackSize::DEFAULT,
            is_stack_size_explicit: false,
            is_global: false,
            pin_workers: false,
            policy: PolicyKind::Public(Policy::WorkStealing),
            time_slice: None,
            cooperative: false,
            migrate: false,
            counts_only_suspended: false,
            is_watched: false,
            on_stall: Mutex::default(),
            observer: None,
            embedder: None,
        }
    }

    pub(crate) fn check_time_slice(slice: Duration) -> io::Result<Duration> {
        if (SHORTEST_SLICE..=LONGEST_SLICE).contains(&slice) {
            return Ok(slice);
        }
        Err(invalid(format!(
            "time_slice must be from {SHORTEST_SLICE:?} to {LONGEST_SLICE:?}, not {slice:?}"
        )))
    }

    /// The length of a slice, or of what stands in for one.
    pub(crate) fn slice(&self) -> Duration {
        self.time_slice.unwrap_or(Self::DEFAULT_SLICE)
    }

    /// Dice for a worker. They repeat wherever its schedule does.
    pub(crate) fn dice(&self) -> Dice {
        match self.policy {
            PolicyKind::Seeded(seed) => Dice::new(!seed),
            _ if self.workers == 1 && self.time_slice.is_none() => Dice::new(0),
            _ => Dice::unique(),
        }
    }

    pub(crate) fn is_simulated(&self) -> bool {
        matches!(self.policy, PolicyKind::Seeded(_))
    }
}

fn workers_from_environment() -> io::Result<usize> {
    match env::var(WORKERS_VARIABLE) {
        Ok(text) => check_workers(WORKERS_VARIABLE, text.trim().parse().ok(), &text),
        Err(VarError::NotUnicode(text)) => check_workers(WORKERS_VARIABLE, None, &text),
        Err(VarError::NotPresent) => Ok(sys::cpu::available().min(Config::MAX_WORKERS)),
    }
}

fn read_stack_size_variable() -> io::Result<Option<StackSize>> {
    let parse = |text: OsString| -> io::Result<StackSize> {
        text.to_str().and_then(StackSize::parse).ok_or_else(|| {
            invalid(format!(
                "{STACK_SIZE_VARIABLE}: expected a size from 1 byte to 1G, in bytes or with the \
                 suffix K, M or G, got {text:?}"
            ))
        })
    };
    env::var_os(STACK_SIZE_VARIABLE).map(parse).transpose()
}

/// `RUST_MIN_STACK`, if it exceeds the default size. The variable belongs to the standard library,
/// so no value is an error: a malformed one is ignored, and one above the maximum is clamped.
fn read_rust_min_stack() -> Option<StackSize> {
    let bytes: usize = env::var("RUST_MIN_STACK").ok()?.parse().ok()?;
    let size: StackSize = StackSize::new(bytes.min(StackSize::MAX_BYTES)).ok()?;
    (bytes > StackSize::DEFAULT.bytes()).then_some(size)
}

fn check_workers(
    setting: &str,
    count: Option<usize>,
    given: &dyn std::fmt::Debug,
) -> io::Result<usize> {
    let most = Config::MAX_WORKERS;
    count
        .filter(|count| (1..=most).contains(count))
        .ok_or_else(|| {
            invalid(format!(
                "{setting} must be a whole number from 1 to {most}, not {given:?}"
            ))
        })
}

fn invalid(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message)
}

#[cfg(all(test, unix, not(greenfork_loom)))]
mod tests {
    use super::*;
    use crate::sys::subprocess;

    #[test]
    fn the_stack_size_is_explicit_if_the_builder_or_a_variable_sets_it() {
        subprocess::expect_success(&[], || {
            for (builder, own, rust_min, expected) in [
                (None, None, None, (2 << 20, false)),
                (None, None, Some("2097152"), (2 << 20, false)),
                (None, None, Some("64M"), (2 << 20, false)),
                (None, None, Some("4194304"), (4 << 20, true)),
                (None, None, Some("4294967296"), (1 << 30, true)),
                (None, Some("1M"), Some("4194304"), (1 << 20, true)),
                (Some(2 << 20), Some("invalid"), None, (2 << 20, true)),
            ] {
                for (name, value) in [(STACK_SIZE_VARIABLE, own), ("RUST_MIN_STACK", rust_min)] {
                    // SAFETY: this process runs one test, and no other thread uses the environment.
                    unsafe {
                        match value {
                            Some(value) => env::set_var(name, value),
                            None => env::remove_var(name),
                        }
                    }
                }
                let config = Config::new(Some(1), builder).unwrap();
                let actual = (config.stack_size.bytes(), config.is_stack_size_explicit);
                assert_eq!(actual, expected);
            }
        });
    }
}
