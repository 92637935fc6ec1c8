//! Why a pool could not be built.

use std::error::Error;
use std::{fmt, io};

/// The error from building a thread pool.
#[derive(Debug)]
pub struct ThreadPoolBuildError(pub(crate) Cause);

#[derive(Debug)]
pub(crate) enum Cause {
    GlobalPoolAlreadyInitialized,
    CurrentThreadAlreadyInPool,
    Io(io::Error),
}

impl fmt::Display for ThreadPoolBuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Cause::GlobalPoolAlreadyInitialized => {
                f.write_str("the global pool is already initialized, so it cannot be built again")
            }
            Cause::CurrentThreadAlreadyInPool => {
                f.write_str("`use_current_thread` was called on a worker of another pool")
            }
            Cause::Io(error) => error.fmt(f),
        }
    }
}

impl Error for ThreadPoolBuildError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match &self.0 {
            Cause::Io(error) => Some(error),
            Cause::GlobalPoolAlreadyInitialized | Cause::CurrentThreadAlreadyInPool => None,
        }
    }
}
