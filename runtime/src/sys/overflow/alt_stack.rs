//! The stack on which the fault handler runs once the ordinary one is used up.

use std::marker::PhantomData;
use std::{io, mem, ptr};

use crate::sys::memory::{Mapping, page_size};

/// Room for the largest register file, the report, and a handler that ours passes the fault to.
const SIZE: usize = 128 << 10;

/// Keeps an alternate signal stack on the kernel thread that made it.
pub(crate) struct AltStack {
    /// `None` if the thread already had one, as those that Rust programs start do.
    mapping: Option<Mapping>,
    _not_send: PhantomData<*const ()>,
}

impl AltStack {
    /// Gives the calling kernel thread a guarded alternate stack, unless it has one.
    pub(crate) fn ensure() -> io::Result<Self> {
        match current() {
            Some(_) => Ok(Self {
                mapping: None,
                _not_send: PhantomData,
            }),
            None => SpareStack::new()?.install(),
        }
    }
}

/// The memory of an alternate stack, for a kernel thread that is yet to start.
pub(crate) struct SpareStack(Mapping);

impl SpareStack {
    pub(crate) fn new() -> io::Result<Self> {
        let mapping = Mapping::new(page_size() + SIZE)?;
        let guard = mapping.range().start..mapping.range().start + page_size();
        // SAFETY: the mapping is new, so nothing uses the guard's page.
        unsafe { mapping.forbid(guard)? };
        Ok(Self(mapping))
    }

    /// Makes it the calling kernel thread's alternate stack, in place of any other.
    pub(crate) fn install(self) -> io::Result<AltStack> {
        // SAFETY: it has no other use, and `AltStack` keeps it mapped for as long as it is installed.
        unsafe { set(self.0.range().start + page_size(), 0)? };
        Ok(AltStack {
            mapping: Some(self.0),
            _not_send: PhantomData,
        })
    }
}

impl Drop for AltStack {
    fn drop(&mut self) {
        let Some(mapping) = self.mapping.take() else {
            return;
        };
        let is_installed = current().is_some_and(|start| mapping.range().contains(&start));
        if is_installed && disable().is_err() {
            // A handler is running on it.
            mem::forget(mapping);
        }
    }
}

/// Where the calling thread's alternate stack starts.
fn current() -> Option<usize> {
    // SAFETY: `stack_t` is plain data, and with no new stack the call only fills it in.
    let stack = unsafe {
        let mut stack: libc::stack_t = mem::zeroed();
        libc::sigaltstack(ptr::null(), &mut stack);
        stack
    };
    (stack.ss_flags & libc::SS_DISABLE == 0).then(|| stack.ss_sp.addr())
}

fn disable() -> io::Result<()> {
    // SAFETY: disabling installs no memory.
    unsafe { set(0, libc::SS_DISABLE) }
}

/// # Safety
///
/// Unless `flags` disables it, the [`SIZE`] bytes at `start` must have no other use while installed.
unsafe fn set(start: usize, flags: libc::c_int) -> io::Result<()> {
    let stack = libc::stack_t {
        ss_sp: ptr::with_exposed_provenance_mut(start),
        ss_flags: flags,
        ss_size: SIZE,
    };
    // SAFETY: `stack` is live, and the caller vouches for the memory that it names.
    match unsafe { libc::sigaltstack(&stack, ptr::null_mut()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_gets_a_stack_only_while_it_would_have_none() {
        disable().unwrap();
        let outer = AltStack::ensure().unwrap();
        let installed = current();
        assert!(installed.is_some());
        drop(AltStack::ensure().unwrap());
        assert_eq!(current(), installed);
        drop(outer);
        assert_eq!(current(), None);
    }
}
