//! Windows, which raises its own stack overflow exception for a green thread's stack as for any
//! other. The process ends, but the report does not name the green thread.

use std::io;

pub(crate) fn install(_probe: super::Probe) {}

/// Exception handlers run on the faulting stack, so there is nothing to hold.
pub(crate) struct AltStack(());

impl AltStack {
    pub(crate) fn ensure() -> io::Result<Self> {
        Ok(Self(()))
    }
}

pub(crate) struct SpareStack(());

impl SpareStack {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self(()))
    }

    pub(crate) fn install(self) -> io::Result<AltStack> {
        AltStack::ensure()
    }
}
