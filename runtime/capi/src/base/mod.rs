//! What every other layer may use. Nothing here knows of threads.

mod error;
pub(crate) mod futex;
pub(crate) mod kernel_thread;
mod mailbox;
pub(crate) mod objects;
mod settings;
pub(crate) mod time;

pub(crate) use error::{Errno, Status, fatal, lock, report, require, status_of};
pub(crate) use mailbox::Mailbox;
pub(crate) use settings::{Config, variable};
pub(crate) use time::{Deadline, check_clock, timeout};

/// Where a call writes a result, which need not be initialised.
pub(crate) type Out<'a, T> = &'a mut std::mem::MaybeUninit<T>;
