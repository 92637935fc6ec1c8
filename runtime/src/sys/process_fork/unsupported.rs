//! Platforms that cannot fork.

pub(super) fn register_handler() {}
