//! The ways in which a join fails.

use std::any::Any;
use std::error::Error;
use std::sync::{Mutex, PoisonError};
use std::{fmt, io};

use super::Deadlock;
use crate::task::Failure;

/// Why a thread gave no value.
pub struct JoinError(Box<Kind>);

enum Kind {
    /// The lock only makes the error `Sync`.
    Panic {
        payload: Mutex<Box<dyn Any + Send>>,
        message: Option<String>,
    },
    Cancelled,
    ShutDown,
    NoStack(io::Error),
    Deadlock(Deadlock),
}

impl JoinError {
    #[cold]
    #[expect(clippy::boxed_local, reason = "unboxing belongs on this cold path")]
    pub(crate) fn from_failure(failure: Box<Failure>) -> Self {
        Self(Box::new(match *failure {
            Failure::Panic(payload) => Kind::Panic {
                message: panic_message(&*payload),
                payload: Mutex::new(payload),
            },
            Failure::Cancelled => Kind::Cancelled,
            Failure::ShutDown => Kind::ShutDown,
            Failure::NoStack(error) => Kind::NoStack(error),
        }))
    }

    #[cold]
    pub(super) fn from_deadlock(deadlock: Deadlock) -> Self {
        Self(Box::new(Kind::Deadlock(deadlock)))
    }

    /// Whether the thread panicked.
    pub fn is_panic(&self) -> bool {
        matches!(*self.0, Kind::Panic { .. })
    }

    /// Whether the thread was cancelled, or spawned on a runtime that had shut down.
    pub fn is_cancelled(&self) -> bool {
        matches!(*self.0, Kind::Cancelled | Kind::ShutDown)
    }

    /// Whether the join would have closed a cycle of waits.
    pub fn is_deadlock(&self) -> bool {
        self.deadlock().is_some()
    }

    /// The cycle that the join would have closed.
    pub fn deadlock(&self) -> Option<&Deadlock> {
        if let Kind::Deadlock(deadlock) = &*self.0 {
            Some(deadlock)
        } else {
            None
        }
    }

    /// The thread's panic, for [`std::panic::resume_unwind`].
    ///
    /// # Panics
    ///
    /// If the thread did not panic.
    #[track_caller]
    pub fn into_panic(self) -> Box<dyn Any + Send> {
        self.try_into_panic().expect("the thread did not panic")
    }

    /// The thread's panic.
    ///
    /// # Errors
    ///
    /// Gives the error back if the thread did not panic.
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send>, Self> {
        match *self.0 {
            Kind::Panic { payload, .. } => {
                Ok(payload.into_inner().unwrap_or_else(PoisonError::into_inner))
            }
            _ => Err(self),
        }
    }
}

fn panic_message(payload: &(dyn Any + Send)) -> Option<String> {
    let literal = payload
        .downcast_ref::<&str>()
        .map(|&message| message.to_owned());
    literal.or_else(|| payload.downcast_ref::<String>().cloned())
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Kind::Panic {
                message: Some(message),
                ..
            } => write!(f, "the thread panicked: {message}"),
            Kind::Panic { message: None, .. } => f.write_str("the thread panicked"),
            Kind::Cancelled => f.write_str("the thread was cancelled"),
            Kind::ShutDown => f.write_str("the thread was cancelled, as its runtime had shut down"),
            Kind::NoStack(error) => write!(f, "the thread could not start: {error}"),
            Kind::Deadlock(deadlock) => deadlock.fmt(f),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JoinError({self})")
    }
}

impl Error for JoinError {}
