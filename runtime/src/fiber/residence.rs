//! Whether stacks are locked in memory.

/// What the system was found to do with some stacks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Residence {
    /// They take memory only where they are touched.
    Unlocked,
    /// They may take memory for their whole size, as they do after `mlockall`.
    #[cfg_attr(
        any(not(target_os = "linux"), greenfork_portable),
        allow(dead_code, reason = "portable stacks cannot tell")
    )]
    Locked,
}
