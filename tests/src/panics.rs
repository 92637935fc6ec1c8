//! Raises and reads panics.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

/// Panics on purpose. It skips the panic hook, whose backtraces are slow and bury real failures.
pub fn fail(message: &'static str) -> ! {
    panic::resume_unwind(Box::new(message))
}

/// The text of a panic's payload.
pub fn message_of(payload: &(dyn Any + Send)) -> String {
    let formatted = payload.downcast_ref::<String>().map(String::as_str);
    let literal = payload.downcast_ref::<&str>().copied();
    formatted.or(literal).unwrap_or("(not text)").to_owned()
}

/// Runs `body`, which must panic, and returns the panic's text.
#[track_caller]
pub fn panic_message_of<T>(body: impl FnOnce() -> T) -> String {
    match panic::catch_unwind(AssertUnwindSafe(body)) {
        Ok(_) => panic!("expected a panic, but the call returned"),
        Err(payload) => message_of(&*payload),
    }
}
