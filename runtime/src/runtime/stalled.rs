//! The error of a shutdown.

use std::error::Error;
use std::fmt;

use crate::scheduler::{Dump, ThreadInfo};

/// At shutdown, threads were left waiting with nothing in the runtime to wake them.
#[derive(Clone, Debug)]
pub struct Stalled {
    dump: Dump,
}

impl Stalled {
    pub(crate) fn new(dump: Dump) -> Self {
        Self { dump }
    }

    /// The threads, as they were before they were unwound.
    pub fn threads(&self) -> &[ThreadInfo] {
        self.dump.threads()
    }

    /// The same threads, as a dump.
    pub fn dump(&self) -> &Dump {
        &self.dump
    }
}

impl fmt::Display for Stalled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the runtime stalled at shutdown, with {}", self.dump)
    }
}

impl Error for Stalled {}
