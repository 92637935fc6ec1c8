//! The work that is measured.
//!
//! A workload takes a pool and a size, sets up its input, and returns a
//! [`Sampler`](crate::sample::Sampler). Unless it says otherwise it is timed from inside the pool,
//! and its answer is its size, counted up as the work is done.

pub mod awkward;
pub mod blocking;
pub mod callers;
pub mod footprint;
pub mod fork_join;
pub mod frame;
pub mod jobs;
pub mod loops;
pub mod once;
pub mod scheduling;
pub mod slices;
pub mod streams;
pub mod sweeps;
#[cfg(feature = "peers")]
pub mod tasks;
pub mod threads;
pub mod timeouts;
pub mod waking;

/// How many threads take turns at yielding, or at a mutex. `go/` has the same number.
pub const CROWD: u64 = 100;

/// How many children each inner thread of the wide tree has. `go/` has the same number.
const FAN_OUT: u64 = 10;

/// A well-mixed number that depends only on `seed`.
fn scramble(seed: u64) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::new().hash_one(seed)
}
