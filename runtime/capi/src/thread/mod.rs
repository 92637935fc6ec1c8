//! The calls on threads.

pub(crate) mod attr;
pub(crate) mod cleanup;
pub(crate) mod clock;
pub(crate) mod create;
pub(crate) mod end;
pub(crate) mod interrupt;
pub(crate) mod key;
mod locals;
pub(crate) mod name;
pub(crate) mod number;
pub(crate) mod pin;
mod priority;
pub(crate) mod signal;
pub(crate) mod sleep;
pub(crate) mod system_attr;
