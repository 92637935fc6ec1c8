//! Parallel loops, sorts and [pipelines](pipeline()).
//!
//! ```
//! use greenfork::par;
//!
//! let mut values: Vec<u64> = (0..10_000).rev().collect();
//! par::for_each_mut(&mut values, |value| *value *= 2);
//! par::sort(&mut values);
//! let total = par::map_reduce(0..values.len(), || 0, |i| values[i], |a, b| a + b);
//! assert_eq!(total, 99_990_000);
//! ```
//!
//! | To | Use |
//! |---|---|
//! | visit indices, elements or rows | [`for_each`], [`for_each_mut`], [`for_each_chunk_mut`] |
//! | make a vector | [`map`] |
//! | stop at the first error or match | [`try_for_each`], [`try_map`], [`find_map`] |
//! | combine values in order | [`map_reduce`], [`map_reduce_repeatable`], [`scan`](fn@scan) |
//! | sort | [`sort`](fn@sort), [`sort_unstable`], each also `_by` and `_by_key` |
//!
//! A `range` is a [`std::ops::Range<usize>`] or a [`core::range::Range<usize>`].
//!
//! On a plain OS thread, the caller runs its share of a loop or a sort itself, and wakes a worker only if
//! the work is long enough to gain from that.
//!
//! # Batches
//!
//! A loop takes no grain size. It starts with one item at a time and times itself. Items that prove
//! cheap then run in batches of a few microseconds, each a plain loop that the compiler can
//! vectorise. Idle workers can take everything outside the current batch.
//!
//! Batches are small near both ends of a loop, and again after slow items, so uneven work spreads.
//! A batch itself cannot be divided: a few slow neighbours deep inside a stretch of very cheap items
//! may run one after another. Time slices and cancellation take effect between batches.
//!
//! In a simulation, or while work and span are measured, a loop ignores the clock. Its batches then
//! depend only on its length, and up to 4,096 items all run singly.
//!
//! # Items that block
//!
//! An item may lock, sleep, use a channel or start another loop. Only the rest of its batch waits
//! for it. Items may wait *for each other* in these cases:
//!
//! - the loop has at most 32 items, which are never batched;
//! - an item waits only for items with a lower index;
//! - no item finishes until all have started, as at a barrier, and batches go by the clock. This
//!   does not hold between the waves of a loop that [stops early](#stopping-early), nor in
//!   [`map_reduce_repeatable`].
//!
//! Otherwise an item might wait for a later one in its own batch, for ever. Give such work a thread
//! each.
//!
//! # Order
//!
//! Under [`Runtime::sequential`](crate::Runtime::sequential), items run in index order until one of
//! them suspends.
//!
//! # Panics
//!
//! If an item panics, the loop starts no more batches, [cancels](crate::Thread::cancel) those under way at
//! their next cancellation point, waits for them, and passes one panic on to its caller.
//!
//! # Stopping early
//!
//! [`try_for_each`], [`try_map`] and [`find_map`] end as the serial loop would, with the error, match
//! or panic of the lowest index. Every item before that one runs. Some after it may have run too,
//! and what they gave is dropped, even a panic, though the panic hook has seen it. The loop cancels
//! the later batches that are under way, waits for them, and starts no more. The earlier items are not
//! cancelled, so one that waits for a later item may wait for ever.
//!
//! These loops advance in waves, and no item runs beyond the wave of the answer. A wave is as long as
//! all before it. The first has 32 items in a search, and 65,536 where the loop is expected to finish.
//! Items that prove very cheap make a wave longer, up to that same number.

mod boxed;
mod collect;
mod engine;
mod loops;
mod merge;
mod partition;
mod pipeline;
mod presorted;
mod quicksort;
mod repeatable;
mod scan;
mod search;
mod sort;
mod strays;

use crate::measure::Meter;
use crate::scheduler::Config;
use crate::wait::Call;

pub use collect::{map, try_map};
pub use loops::{for_each, for_each_chunk_mut, for_each_mut, map_reduce};
pub use pipeline::{Pipeline, pipeline};
pub use quicksort::{sort_unstable, sort_unstable_by, sort_unstable_by_key};
pub use repeatable::map_reduce_repeatable;
pub use scan::scan;
pub use search::{find_map, try_for_each};
pub use sort::{sort, sort_by, sort_by_key};

/// The number of workers to divide work for. `work_span` runs on one, but predicts for any number.
fn get_target_worker_count() -> usize {
    match Meter::find(&Call::enter_no_switch()) {
        Some(_) => Config::MAX_WORKERS,
        None => crate::worker_count(),
    }
}
