//! Walking a stack that belongs to another thread, and naming the code that it leads through.
//!
//! The standard library and the system's unwinder walk only the caller's own stack, and trust what
//! they find there. This walks a *copy*, which the kernel makes, and trusts none of it. So a stack
//! that changes or is unmapped meanwhile gives wrong addresses at worst, and those are only printed.

std::cfg_select! {
    all(
        feature = "backtrace",
        target_os = "linux",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        not(any(greenfork_portable, greenfork_loom)),
    ) => {
        mod copy;
        mod guard;
        mod loader;
        mod rules;
        mod symbols;
        mod unwinder;
        pub(crate) use loader::unloads;
        pub(crate) use symbols::{forget_symbols, resolve};
        pub(crate) use unwinder::Unwinder;
    }
    _ => {
        mod unsupported;
        pub(crate) use unsupported::{Unwinder, forget_symbols, resolve, unloads};
    }
}

mod frame;

pub(crate) use frame::{Registers, Symbol};
