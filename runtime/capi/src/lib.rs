//! The C library. `include/greenfork.h` describes what it exports.
//!
//! Each layer uses only those above it in this table, and no files use each other in a ring.
//!
//! | Layer | Job |
//! |---|---|
//! | [`base`] | Error numbers, deadlines, settings, kernel threads, and the loaded objects |
//! | [`mode`] | Choosing between green threads and kernel threads, from what the program needs |
//! | [`state`] | What is kept for each thread and each kernel thread |
//! | [`crew`] | Moving workers between kernel threads, so that none stays blocked |
//! | [`preempt`] | Switching out a thread whose time slice is over |
//! | [`library`] | Starting the runtime, and resetting it after a `fork` |
//! | [`boundary`] | Entering the runtime from the program, and calling the program back |
//! | [`thread`] | The calls on threads: create, join, keys, signals, sleeps |
//! | [`sync`] | The calls on locks |
//! | [`exports`] | The tables of C functions, which check their pointers |
//!
//! A *thread* is whatever has a `gf_thread_t`. A *kernel thread* is the operating system's. A *worker*
//! runs green threads, on the kernel thread that is its *carrier* for the time being. A thread that
//! depends on its kernel thread *keeps* it. If `main` starts the runtime, it becomes a green thread
//! on its own stack: the *adopted thread*. A panic cannot leave an `extern "C"` function, and
//! aborts.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(any(greenfork_portable, greenfork_loom)),
))]
#![allow(
    clashing_extern_declarations,
    reason = "a dispatcher declares the system's function with the types of ours"
)]

mod base;
mod boundary;
mod crew;
mod exports;
mod library;
mod mode;
mod preempt;
mod state;
mod sync;
mod thread;
