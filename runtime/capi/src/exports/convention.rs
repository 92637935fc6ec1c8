//! How a C function takes its parameters, and gives its status.
//!
//! A parameter that is a reference here is a pointer in C, and null is `EINVAL`. Any other pointer
//! must be valid for its type, as the headers say.

use std::ffi::{c_int, c_uint, c_void};
use std::ptr::NonNull;

use crate::base::{Errno, Status};
use crate::boundary::Caller;

/// A parameter, as C passes it and as it is once checked.
pub(crate) trait Parameter: Sized {
    type Raw;

    fn check(raw: Self::Raw) -> Option<Self>;
}

macro_rules! parameters {
    (required: $([$($generic:ident)?] $required:ty),*; as_passed: $([$($other:ident)?] $plain:ty),*) => {
        $(impl<$($generic)?> Parameter for $required {
            type Raw = Option<Self>;

            #[inline(always)]
            fn check(raw: Self::Raw) -> Option<Self> {
                raw
            }
        })*
        $(impl<$($other)?> Parameter for $plain {
            type Raw = Self;

            #[inline(always)]
            fn check(raw: Self) -> Option<Self> {
                Some(raw)
            }
        })*
    };
}

parameters! {
    required: [T] &T, [T] &mut T, [T] NonNull<T>;
    as_passed: [T] Option<T>, [] *mut c_void, [] c_int, [] c_uint, [] u64, [] usize
}

/// The convention of `pthread_` calls.
#[inline(always)]
pub(super) fn returning_error(_: &mut Caller, status: Status) -> c_int {
    status.err().map_or(0, |errno| errno.0)
}

/// The convention of `sem_` calls and of sleeps.
#[inline(always)]
pub(super) fn setting_errno(caller: &mut Caller, status: Status) -> c_int {
    status
        .map_err(|errno| caller.saved.errno = errno.0)
        .map_or(-1, |()| 0)
}

/// The convention of `<threads.h>`.
#[inline(always)]
pub(super) fn returning_outcome(_: &mut Caller, status: Status) -> c_int {
    match status {
        Ok(()) => 0,
        Err(Errno::BUSY) => 1,
        Err(Errno::AGAIN) => 3,
        Err(Errno::TIMED_OUT) => 4,
        Err(_) => 2,
    }
}

/// Enters the runtime, checks the parameters, and calls `body` with them.
macro_rules! serve {
    ($convention:ident, $entry:ident, $body:expr, $($parameter:ident: $type:ty),*) => {
        enter(Entry::$entry, #[inline(always)] |caller| {
            let status = match ($(<$type as Parameter>::check($parameter),)*) {
                ($(Some($parameter),)*) => $body(&mut *caller, $($parameter),*),
                #[allow(unreachable_patterns, reason = "there may be no parameter")]
                _ => Err(Errno::INVALID),
            };
            $convention(caller, status)
        })
    };
}
pub(super) use serve;
