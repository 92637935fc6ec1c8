//! Noticing that the process has forked, which leaves the child with no workers.
//!
//! The child has only the thread that forked, so whatever another thread had begun stays half done.
//! Hence **no static of this crate makes one thread wait for another, unless it is a
//! [`PerProcess`].** A value that the child should inherit goes in an atomic or a `OnceBox`, whose
//! initialisers race instead of waiting.

use std::sync::atomic::{AtomicU32, Ordering};

use once_cell::race::OnceBox;

mod per_process;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(not(unix), path = "unsupported.rs")]
mod platform;

pub(crate) use per_process::PerProcess;

static GENERATION: AtomicU32 = AtomicU32::new(0);
static IN_CHILD: OnceBox<fn()> = OnceBox::new();

/// A number that goes up in the child of each `fork` made after [`watch`], or after the first use of
/// a [`PerProcess`].
#[inline]
pub(crate) fn generation() -> u32 {
    GENERATION.load(Ordering::Relaxed)
}

/// Has the child of every later `fork` raise its [`generation`] and then call `in_child`, which
/// must be async-signal-safe. Only the first call has any effect.
pub(crate) fn watch(in_child: fn()) {
    IN_CHILD.get_or_init(|| Box::new(in_child));
    platform::register_handler();
}
