//! Locks in the program's memory, with the checks and error numbers of POSIX.
//!
//! Each fits in libc's type of the same name, so that `greenfork/pthread.h` can leave those
//! types as they are.

pub(crate) mod attr;
pub(crate) mod barrier;
pub(crate) mod cond;
pub(crate) mod deferred_post;
pub(crate) mod mutex;
pub(crate) mod once;
pub(crate) mod rwlock;
pub(crate) mod semaphore;
pub(crate) mod shared;
pub(crate) mod spin;
