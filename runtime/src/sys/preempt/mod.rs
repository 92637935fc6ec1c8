//! Interrupting a kernel thread with a signal whose handler may switch stacks.

std::cfg_select! {
    all(
        target_os = "linux",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        not(any(greenfork_portable, greenfork_loom)),
    ) => {
        mod linux;
        #[allow(unreachable_pub, reason = "`internals` exports a part")]
        pub use linux::*;
    }
    _ => {
        mod unsupported;
        pub(crate) use unsupported::*;
    }
}
