//! What went wrong in a simulation.

use std::error::Error;
use std::fmt;

use crate::Dump;

/// A seed under which a program panics or deadlocks. It prints what happened, and how to replay it.
#[derive(Clone)]
pub struct Failure {
    seed: u64,
    fault: Fault,
}

#[derive(Clone)]
pub(super) enum Fault {
    /// Which thread failed, and how.
    Panic(String),
    Deadlock(Dump),
}

impl Failure {
    pub(super) fn new(seed: u64, fault: Fault) -> Self {
        Self { seed, fault }
    }

    /// The seed, with which [`run`](super::run) repeats the failure.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Whether a thread panicked. That includes the panic of a lock that detects a cycle.
    pub fn is_panic(&self) -> bool {
        matches!(self.fault, Fault::Panic(_))
    }

    /// Whether threads were left waiting with nothing to wake them.
    pub fn is_deadlock(&self) -> bool {
        self.dump().is_some()
    }

    /// Those threads, if so.
    pub fn dump(&self) -> Option<&Dump> {
        match &self.fault {
            Fault::Deadlock(dump) => Some(dump),
            Fault::Panic(_) => None,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seed = self.seed;
        match &self.fault {
            Fault::Panic(account) => writeln!(f, "with seed {seed}, {account}")?,
            Fault::Deadlock(dump) => writeln!(f, "with seed {seed}, a deadlock of {dump}")?,
        }
        write!(f, "replay it with `greenfork::sim::run({seed}, program)`")
    }
}

/// As `Display`, since this is what `unwrap` shows.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error for Failure {}
