//! The waits-for graph, which finds a deadlock at the wait that closes it.
//!
//! A waiting thread has one *edge*, to a [`Target`]: a thread or a lock. The target's *holder* is
//! that thread, or whoever the lock word names at the moment. Locks change hands without telling
//! the graph, which is why taking a free lock costs nothing here.
//!
//! A new waiter records its edge in a sharded table ([`edges`]) and follows the chain for a few
//! hops. Nearly always it comes to a thread that is not waiting, and is done. That glance may be
//! out of date, so it can only acquit. Otherwise the waiter takes the one global lock and searches
//! the [`index`], a link-cut forest into which edges are copied when a search first crosses them.
//! A later search skips any indexed stretch in amortised logarithmic time.
//!
//! # Invariant
//!
//! *While the global lock is held, every link in the index is true.* An indexed edge is *pinned*:
//! its thread needs the global lock to leave. A target is linked to its holder only if the holder
//! was pinned first and found to hold it afterwards. A thread neither ends nor unlocks between
//! entering and leaving, so the link stays true until the holder leaves, which cuts it.
//!
//! # No false alarm
//!
//! A cycle is reported only when it is made of such links, so they all hold at one instant. A
//! woken thread's edge lingers until it leaves, and does no harm:
//!
//! - If the thread it waited for has ended, or its lock is free, the chain stops there.
//! - If it now owns its lock, it is its own holder, which also stops the chain. Relocking looks the
//!   same, but is caught on entry, before the lock can have been handed over.
//! - If another thread took the lock first, it is bound to wait again, so the edge is true.
//! - If it is giving up the wait, the predicate passed to [`Graph::excusing`] says so.
//!
//! # Exactly one is told
//!
//! Each waiter takes its locks, records its edge, passes a `SeqCst` fence, and only then looks. Of
//! the members of a cycle, the one whose fence is last sees every edge and every owner, so it finds
//! the cycle unless another member already has. Whoever finds it takes one edge out before
//! releasing the global lock, so nobody finds it again. A search that runs into a cycle from
//! outside leaves it to the members. The link that would close a cycle is never made, so the index
//! stays a forest even when no member can fail.

mod edges;
mod forest;
mod hash;
mod index;
#[cfg(all(test, greenfork_loom))]
mod model;
mod target;
#[cfg(all(test, not(greenfork_loom)))]
mod tests;

use crate::primitive::atomic::{Ordering, fence};
use crate::primitive::{Mutex, const_fn};
use edges::{Edge, Edges, State};
use index::Index;
pub(crate) use target::{OWNER_SHIFT, Target};

/// How many edges a waiter follows before it resorts to the global lock.
const GLANCE_HOPS: usize = 4;

/// What a thread that is about to wait must do.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Verdict<W> {
    /// The edge is recorded: go ahead.
    Wait,
    /// The wait would close this cycle, given in waits-for order from the caller. No edge is left.
    Refused(Vec<W>),
    /// The edge is recorded, and closed a cycle. As this wait cannot fail, the next one round the
    /// cycle that can was taken out instead, and the caller must wake its thread. That thread may
    /// not have parked yet, or may have left already.
    Evicted(W),
}

/// One thread's wait, as it was when somebody looked.
pub(crate) struct Link<W> {
    pub(crate) payload: W,
    pub(crate) can_fail: bool,
    /// There is none for a lock that is free, or has just been handed to the waiter.
    pub(crate) holder: Option<u64>,
}

/// Who waits for whom. Threads are non-zero ids that are never reused; `W` stands for a thread in
/// reports.
pub(crate) struct Graph<W> {
    edges: Edges<W>,
    /// The global lock. It is taken before any shard of `edges`.
    index: Mutex<Index>,
    is_giving_up: fn(&W) -> bool,
}

impl<W: Clone> Graph<W> {
    const_fn! {
        /// A graph whose waits end only by getting their target, or by eviction.
        #[cfg(test)]
        pub(crate) const fn new() -> Self {
            Self::excusing(|_| false)
        }
    }

    const_fn! {
        /// A graph in which a cycle is no deadlock if one of its threads `is_giving_up`, as a
        /// cancelled one is. Such a thread must go on to [`leave`](Self::leave) with no help from
        /// the others. The predicate runs under the global lock.
        pub(crate) const fn excusing(is_giving_up: fn(&W) -> bool) -> Self {
            Self {
                edges: Edges::new(),
                index: Mutex::new(Index::new()),
                is_giving_up,
            }
        }
    }

    /// Records that `waiter` is about to wait for `target` with no time limit.
    ///
    /// The waiter must have no edge, must not be queued on the target yet, and must not unlock
    /// anything until it has left. Another thread may make the call for it. If no wait in a cycle
    /// `can_fail`, the answer is [`Verdict::Wait`].
    ///
    /// # Safety
    ///
    /// A lock's word must stay valid during this call and, unless the wait is refused, until
    /// [`leave`](Self::leave) returns.
    pub(crate) unsafe fn enter(
        &self,
        waiter: u64,
        payload: W,
        target: Target,
        can_fail: bool,
    ) -> Verdict<W> {
        // SAFETY: the word is valid during this call.
        let holder = || unsafe { target.holder() };
        if can_fail && holder() == Some(waiter) {
            return Verdict::Refused(vec![payload]);
        }
        // SAFETY: the word is valid until the edge is removed, by a refusal or by `leave`.
        let edge = unsafe { Edge::new(payload, target, can_fail) };
        self.edges.insert(waiter, edge);
        fence(Ordering::SeqCst);
        if self.ends_soon(holder()) {
            Verdict::Wait
        } else {
            self.search(waiter)
        }
    }

    /// Removes `waiter`'s edge. If it was evicted, returns the cycle, starting from `waiter`.
    pub(crate) fn leave(&self, waiter: u64) -> Option<Vec<W>> {
        let edge = self.edges.remove_unless_pinned(waiter).or_else(|| {
            let mut index = self.index.lock();
            index.remove(waiter);
            self.edges.remove(waiter)
        });
        match edge?.state {
            State::Evicted(cycle) => Some(cycle),
            State::Recorded | State::Pinned | State::Excused => None,
        }
    }

    /// The thread that `waiter` is waiting for right now, if there is one.
    pub(crate) fn holder(&self, waiter: u64) -> Option<u64> {
        self.edges
            .with(waiter, |edge| edge.holder())?
            .filter(|&holder| holder != waiter)
    }

    /// The wait of `waiter`, if it has one that still counts.
    pub(crate) fn edge_of(&self, waiter: u64) -> Option<Link<W>> {
        self.edges.with(waiter, |edge| {
            edge.counts().then(|| Link {
                payload: edge.payload.clone(),
                can_fail: edge.can_fail,
                holder: edge.holder().filter(|&holder| holder != waiter),
            })
        })?
    }

    /// Fails the wait of `waiter`, for a `cycle` with a link that the graph does not know, if it still
    /// waits for `holder` and can fail. The caller must wake its thread, as for [`Verdict::Evicted`].
    pub(crate) fn evict(&self, waiter: u64, holder: u64, cycle: Vec<W>) {
        let mut index = self.index.lock();
        let is_evicted = self.edges.with(waiter, |edge| {
            let is_same = edge.can_fail && edge.holder() == Some(holder);
            is_same.then(|| edge.state = State::Evicted(cycle))
        });
        if is_evicted.flatten().is_some() {
            index.remove(waiter);
        }
    }

    /// Whether the chain from `thread` ends within a few hops. A cycle never does.
    fn ends_soon(&self, thread: Option<u64>) -> bool {
        (0..GLANCE_HOPS)
            .try_fold(thread, |thread, _| Some(self.holder(thread?)))
            .flatten()
            .is_none()
    }

    #[cold]
    fn search(&self, waiter: u64) -> Verdict<W> {
        let mut index = self.index.lock();
        let Some(members) = self.find_cycle(&mut index, waiter) else {
            return Verdict::Wait;
        };
        let (mut cycle, can_fail): (Vec<W>, Vec<bool>) = members
            .iter()
            .map(|&member| {
                self.edges
                    .with(member, |edge| (edge.payload.clone(), edge.can_fail))
                    .expect("a pinned edge stays")
            })
            .unzip();
        let mut take_out = |position: usize, state: State<W>| {
            index.remove(members[position]);
            self.edges
                .with(members[position], |edge| edge.state = state);
        };

        if let Some(position) = cycle.iter().position(self.is_giving_up) {
            take_out(position, State::Excused);
            // The thread may now leave, and its payload's destructor must not run under the lock.
            drop(index);
            return Verdict::Wait;
        }
        match can_fail.iter().position(|&can_fail| can_fail) {
            None => Verdict::Wait,
            Some(0) => {
                index.remove(waiter);
                self.edges.remove(waiter);
                Verdict::Refused(cycle)
            }
            Some(position) => {
                cycle.rotate_left(position);
                let victim = cycle[0].clone();
                take_out(position, State::Evicted(cycle));
                Verdict::Evicted(victim)
            }
        }
    }

    /// Indexes the chain from `waiter`, and returns its threads if it comes back to `waiter`.
    fn find_cycle(&self, index: &mut Index, waiter: u64) -> Option<Vec<u64>> {
        self.pin(index, waiter)?;
        let mut end = index.end_of_chain(waiter);
        loop {
            // SAFETY: a target is in the index only while a pinned edge leads to it. That edge
            // keeps the word valid, and cannot leave while the caller holds the global lock.
            let read_holder = || unsafe { end.holder() };
            let holder = read_holder()?;
            // A holder that has been handed the lock it waited for is about to run. One that let
            // go before it was pinned has a successor, which will search when it comes to wait.
            if self.pin(index, holder)? == end || read_holder() != Some(holder) {
                return None;
            }
            let next_end = index.end_of_chain(holder);
            if next_end == end {
                return index.cycle_through(waiter, holder);
            }
            index.link(end, holder);
            end = next_end;
        }
    }

    /// Makes sure that `thread`'s edge is indexed, if it is waiting, and returns its target.
    fn pin(&self, index: &mut Index, thread: u64) -> Option<Target> {
        let target = self.edges.with(thread, Edge::pin)??;
        index.insert(thread, target);
        Some(target)
    }
}
