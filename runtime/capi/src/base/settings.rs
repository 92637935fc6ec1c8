//! The settings of the runtime: the program's, then the environment's, then the defaults.

use std::ffi::{c_int, c_uint};
use std::fmt::Display;
use std::time::Duration;

use runtime::internals::c::{Stack, check_time_slice};
use runtime::{Builder, Policy};

use super::error::{Errno, Status, require};
use super::{kernel_thread, time};

const MOST_WORKERS: c_uint = 1024;
const LARGEST_STACK: usize = 1 << 30;

/// By `GF_POLICY_` number, from 1.
const POLICIES: [(&str, Policy); 3] = [
    ("workstealing", Policy::WorkStealing),
    ("roundrobin", Policy::RoundRobin),
    ("mlfq", Policy::Mlfq),
];
const NEWCOMERS_FIRST: c_int = 4;

/// `gf_config_t`. Zero leaves a setting to the environment.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Config {
    workers: c_uint,
    policy: c_int,
    time_slice_us: u64,
    stack_size: usize,
}

pub(crate) struct Settings {
    pub(crate) builder: Builder,
    pub(crate) stack: Stack,
    pub(crate) newcomers_first: bool,
}

impl Config {
    pub(crate) const UNSET: Self = Self {
        workers: 0,
        policy: 0,
        time_slice_us: 0,
        stack_size: 0,
    };

    pub(crate) fn check(&self) -> Status {
        let is_valid = self.workers <= MOST_WORKERS
            && (0..=NEWCOMERS_FIRST).contains(&self.policy)
            && check_time_slice(self.time_slice()).is_ok()
            && (self.stack_size == 0 || Stack::new(self.stack_size).is_ok());
        require(is_valid, Errno::INVALID)
    }

    fn time_slice(&self) -> Option<Duration> {
        (self.time_slice_us != 0).then(|| Duration::from_micros(self.time_slice_us))
    }

    /// Fills in the rest, or says which variable is wrong. The runtime reads `GREENFORK_WORKERS`.
    pub(crate) fn resolve(&self) -> Result<Settings, String> {
        let policy = match POLICIES.get((self.policy as usize).wrapping_sub(1)) {
            Some(&(_, policy)) => policy,
            None => variable("GREENFORK_POLICY", parse_policy)?.unwrap_or_default(),
        };
        let slice = match self.time_slice() {
            None => variable("GREENFORK_TIME_SLICE", parse_time_slice)?,
            given => given,
        };
        let slice = check_time_slice(slice).map_err(describe)?;
        let stack = match Stack::new(self.stack_size) {
            Ok(stack) => stack,
            Err(_) => match variable("GREENFORK_STACK_SIZE", parse_stack_size)? {
                Some(stack) => stack,
                None => Stack::new(kernel_thread::default_stack_size().min(LARGEST_STACK))
                    .map_err(describe)?,
            },
        };
        // A `pthread_attr_t` cannot describe a smaller one.
        let stack: Stack =
            Stack::new(stack.bytes().max(libc::PTHREAD_STACK_MIN)).map_err(describe)?;
        let builder = Builder::new()
            .policy(policy)
            .time_slice(in_whole_ticks(slice, time::kernel_tick()))
            .stack_size(stack.bytes());
        Ok(Settings {
            builder: match self.workers {
                0 => builder,
                workers => builder.workers(workers as usize),
            },
            stack,
            newcomers_first: self.policy == NEWCOMERS_FIRST,
        })
    }
}

/// Rounds a slice to whole kernel ticks, since a loop with no call is preempted only at a tick.
/// Otherwise turns would differ in length, and one thread could get the longer ones every time.
fn in_whole_ticks(slice: Duration, tick: Duration) -> Duration {
    if slice <= tick || tick.is_zero() {
        return slice;
    }
    let rounded = tick * slice.div_duration_f64(tick).round() as u32;
    check_time_slice(Some(rounded)).unwrap_or(rounded - tick)
}

fn describe(error: impl Display) -> String {
    error.to_string()
}

/// The value of an environment variable, which `parse` is given in lower case.
pub(crate) fn variable<T>(
    name: &str,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>, String> {
    let Some(text) = std::env::var_os(name) else {
        return Ok(None);
    };
    parse(&text.to_string_lossy().trim().to_lowercase())
        .map(Some)
        .map_err(|problem| format!("{name} cannot be {text:?}: {problem}"))
}

fn parse_policy(text: &str) -> Result<Policy, String> {
    let name = text.replace(['-', '_'], "");
    let name = if name == "rr" { "roundrobin" } else { &name };
    let known = POLICIES.iter().find(|&&(known, _)| known == name);
    known
        .map(|&(_, policy)| policy)
        .ok_or_else(|| describe("the policies are work-stealing, round-robin and mlfq"))
}

/// Splits `text` into a number and what follows it.
fn quantity(text: &str) -> Option<(f64, &str)> {
    let unit = text.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == '.');
    let number = text[..text.len() - unit.len()].parse().ok()?;
    Some((number, unit.trim_start()))
}

fn parse_time_slice(text: &str) -> Result<Duration, String> {
    let nanos = match quantity(text) {
        Some((number, "us" | "µs")) => number * 1e3,
        Some((number, "ms")) => number * 1e6,
        Some((number, "s")) => number * 1e9,
        _ => {
            return Err(describe(
                "give a time with its unit, such as 500us, 5ms or 1s",
            ));
        }
    };
    check_time_slice(Some(Duration::from_nanos(nanos.round() as u64))).map_err(describe)
}

fn parse_stack_size(text: &str) -> Result<Stack, String> {
    Stack::parse(text).ok_or_else(|| describe("expected a size from 1 to 1G, such as 256K or 8M"))
}
