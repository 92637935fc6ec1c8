//! What greenfork's own companion crates need from the core.
//!
//! **This is not part of the API.** It may change in any release, so a crate that uses it pins the
//! exact version.

#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(any(greenfork_portable, greenfork_loom)),
))]
pub mod c;
pub mod rayon;
