//! Platforms with no process-wide barrier.

pub(super) use std::sync::atomic::compiler_fence as fence;

#[cfg(test)]
pub(super) use {is_ready as is_supported, prepare as is_available};

pub(super) fn prepare() -> bool {
    false
}

pub(super) fn is_ready() -> bool {
    false
}

pub(super) fn request() -> std::task::Poll<bool> {
    false.into()
}

pub(super) fn heavy() -> bool {
    false
}
