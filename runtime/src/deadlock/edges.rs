//! Every waiting thread's edge, in a table sharded so that workers seldom meet.

use std::collections::hash_map::Entry;

use crossbeam_utils::CachePadded;

use super::Target;
use super::hash::{Map, mix, new_map, remove_and_trim, trim};
use crate::primitive::{SpinGuard, SpinLock};

const SHARD_BITS: u32 = if cfg!(greenfork_loom) { 3 } else { 7 };

/// A worker hands out ids in blocks of 2^10. A block shares a shard, which stays in that cache.
pub(super) const ID_BLOCK_BITS: u32 = 10;

pub(super) enum State<W> {
    /// Only in this table.
    Recorded,
    /// In the index too. It enters and leaves this state only under the global lock.
    Pinned,
    /// No longer counts, because its thread is giving up the wait.
    Excused,
    /// No longer counts, because it was chosen to break this cycle.
    Evicted(Vec<W>),
}

pub(super) struct Edge<W> {
    pub(super) payload: W,
    pub(super) can_fail: bool,
    pub(super) state: State<W>,
    target: Target,
}

impl<W> Edge<W> {
    /// # Safety
    ///
    /// A lock's word must stay valid for as long as the edge is in a table.
    pub(super) unsafe fn new(payload: W, target: Target, can_fail: bool) -> Self {
        Self {
            payload,
            can_fail,
            state: State::Recorded,
            target,
        }
    }

    /// The target's holder, if the edge still counts.
    pub(super) fn holder(&self) -> Option<u64> {
        // SAFETY: edges are lent out only from a table, and `new`'s caller keeps the word valid
        // while they are there.
        self.counts().then(|| unsafe { self.target.holder() })?
    }

    /// Pins the edge and returns its target, if it still counts.
    pub(super) fn pin(&mut self) -> Option<Target> {
        self.counts().then(|| {
            self.state = State::Pinned;
            self.target
        })
    }

    pub(super) fn counts(&self) -> bool {
        matches!(self.state, State::Recorded | State::Pinned)
    }
}

type Shard<W> = Map<u64, Edge<W>>;

pub(super) struct Edges<W> {
    shards: [CachePadded<SpinLock<Shard<W>>>; 1 << SHARD_BITS],
}

impl<W> Edges<W> {
    #[cfg(not(greenfork_loom))]
    pub(super) const fn new() -> Self {
        Self {
            shards: [const { CachePadded::new(SpinLock::new(new_map())) }; _],
        }
    }

    #[cfg(greenfork_loom)]
    pub(super) fn new() -> Self {
        Self {
            shards: std::array::from_fn(|_| CachePadded::new(SpinLock::new(new_map()))),
        }
    }

    #[inline]
    pub(super) fn insert(&self, waiter: u64, edge: Edge<W>) {
        let previous = self.shard(waiter).insert(waiter, edge);
        debug_assert!(previous.is_none(), "thread {waiter} is waiting twice");
    }

    /// Calls `visit` on `waiter`'s edge, if it has one, with the shard locked.
    #[inline]
    pub(super) fn with<R>(&self, waiter: u64, visit: impl FnOnce(&mut Edge<W>) -> R) -> Option<R> {
        self.shard(waiter).get_mut(&waiter).map(visit)
    }

    pub(super) fn remove(&self, waiter: u64) -> Option<Edge<W>> {
        remove_and_trim(&mut self.shard(waiter), &waiter)
    }

    #[inline]
    pub(super) fn remove_unless_pinned(&self, waiter: u64) -> Option<Edge<W>> {
        let mut shard = self.shard(waiter);
        let edge = match shard.entry(waiter) {
            Entry::Occupied(entry) if !matches!(entry.get().state, State::Pinned) => entry.remove(),
            _ => return None,
        };
        trim(&mut shard);
        Some(edge)
    }

    #[cfg(all(test, not(greenfork_loom)))]
    pub(super) fn largest_capacity(&self) -> usize {
        let capacities = self.shards.iter().map(|shard| shard.lock().capacity());
        capacities.max().unwrap()
    }

    #[inline]
    fn shard(&self, waiter: u64) -> SpinGuard<'_, Shard<W>> {
        let position = mix(waiter >> ID_BLOCK_BITS) >> (u64::BITS - SHARD_BITS);
        self.shards[position as usize].lock()
    }
}
