//! The edges that searches have crossed, as a forest.
//!
//! Waiters and targets alternate on the way to a root. A waiter's parent is its target, and a
//! target's parent, if it has one, is its holder, so every root is a target. A lock that changes
//! hands thus costs one link, however many threads wait for it.

use super::Target;
use super::forest::{Forest, NodeId};
use super::hash::{Map, Set, new_map, remove_and_trim};

struct Waiter {
    node: NodeId,
    target: Target,
    /// The targets linked to this thread.
    holds: Set<Target>,
}

/// A target, which is kept for as long as it has waiters here.
struct Awaited {
    node: NodeId,
    waiters: usize,
    holder: Option<u64>,
}

pub(super) struct Index {
    /// Each node is labelled with the target that it is, or that it waits for.
    forest: Forest<Target>,
    waiters: Map<u64, Waiter>,
    targets: Map<Target, Awaited>,
}

impl Index {
    pub(super) const fn new() -> Self {
        Self {
            forest: Forest::new(),
            waiters: new_map(),
            targets: new_map(),
        }
    }

    /// Adds `thread`'s edge, unless it is here already.
    pub(super) fn insert(&mut self, thread: u64, target: Target) {
        self.waiters.entry(thread).or_insert_with(|| {
            let awaited = self.targets.entry(target).or_insert_with(|| Awaited {
                node: self.forest.add(target),
                waiters: 0,
                holder: None,
            });
            awaited.waiters += 1;
            let node = self.forest.add(target);
            self.forest.link(node, awaited.node);
            Waiter {
                node,
                target,
                holds: Set::default(),
            }
        });
    }

    /// Removes `thread`'s edge, if it is here, and every link to `thread`.
    pub(super) fn remove(&mut self, thread: u64) {
        let Some(waiter) = remove_and_trim(&mut self.waiters, &thread) else {
            return;
        };
        for &target in &waiter.holds {
            let held = self.awaited(target);
            held.holder = None;
            let node = held.node;
            self.forest.cut(node);
        }
        self.forest.remove(waiter.node);

        let awaited = self.awaited(waiter.target);
        awaited.waiters -= 1;
        if let Awaited {
            waiters: 0,
            node,
            holder,
        } = *awaited
        {
            remove_and_trim(&mut self.targets, &waiter.target);
            self.forest.remove(node);
            if let Some(holder) = holder {
                self.waiter(holder).holds.remove(&waiter.target);
            }
        }
    }

    /// Links `end`, which ends a chain, to `holder`, which is a waiter on another chain.
    pub(super) fn link(&mut self, end: Target, holder: u64) {
        let awaited = self.awaited(end);
        awaited.holder = Some(holder);
        let child = awaited.node;
        let waiter = self.waiter(holder);
        waiter.holds.insert(end);
        let parent = waiter.node;
        self.forest.link(child, parent);
    }

    /// The last target on the indexed chain from `thread`.
    pub(super) fn end_of_chain(&mut self, thread: u64) -> Target {
        let node = self.waiter(thread).node;
        *self.forest.root(node)
    }

    /// Given that `closer` holds the end of its own chain, lists that cycle starting from `member`,
    /// if `member` is on it.
    pub(super) fn cycle_through(&mut self, member: u64, closer: u64) -> Option<Vec<u64>> {
        let (ancestor, node) = (self.waiter(member).node, self.waiter(closer).node);
        self.forest.is_on_path_to_root(ancestor, node).then(|| {
            std::iter::successors(Some(member), |thread| {
                let target = &self.targets[&self.waiters[thread].target];
                Some(target.holder.unwrap_or(closer)).filter(|&next| next != member)
            })
            .collect()
        })
    }

    #[cfg(all(test, not(greenfork_loom)))]
    pub(super) fn steps(&self) -> u64 {
        self.forest.steps
    }

    #[cfg(test)]
    pub(super) fn is_empty(&self) -> bool {
        self.waiters.is_empty() && self.targets.is_empty() && self.forest.is_empty()
    }

    fn waiter(&mut self, thread: u64) -> &mut Waiter {
        self.waiters.get_mut(&thread).expect("an indexed waiter")
    }

    fn awaited(&mut self, target: Target) -> &mut Awaited {
        self.targets.get_mut(&target).expect("an indexed target")
    }
}
