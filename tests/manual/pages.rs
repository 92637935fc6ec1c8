//! The pages of the manual, whose blocks of Rust all run as tests.

#![cfg(doctest)]

#[doc = include_str!("../../README.md")]
mod readme {}
#[doc = include_str!("../../docs/architecture.md")]
mod architecture {}
#[doc = include_str!("../../docs/c.md")]
mod c {}
#[doc = include_str!("../../docs/cluster.md")]
mod cluster {}
#[doc = include_str!("../../docs/debugging.md")]
mod debugging {}
#[doc = include_str!("../../docs/embedding.md")]
mod embedding {}
#[doc = include_str!("../../docs/guide.md")]
mod guide {}
#[doc = include_str!("../../docs/loops.md")]
mod loops {}
#[doc = include_str!("../../docs/measuring.md")]
mod measuring {}
#[doc = include_str!("../../docs/performance.md")]
mod performance {}
#[doc = include_str!("../../docs/platforms.md")]
mod platforms {}
#[doc = include_str!("../../docs/rayon.md")]
mod rayon {}
#[doc = include_str!("../../docs/safety.md")]
mod safety {}
#[doc = include_str!("../../docs/scheduling.md")]
mod scheduling {}
#[doc = include_str!("../../docs/streams.md")]
mod streams {}
