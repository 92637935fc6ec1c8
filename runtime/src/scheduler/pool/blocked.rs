//! Finding deadlocks that go through a blocked worker.
//!
//! A thread that can run only on a blocked worker is *held up*: it waits for the thread that blocks
//! that worker. The waits-for graph has no such edges, as keeping them would cost every wait. So a
//! worker that stays blocked follows the chain from its own thread now and then.
//!
//! It does so under the lock of the sleepers, which keeps every blocked worker blocked. A thread that
//! is held up then neither ends nor unlocks. So an edge that leads to it stays true, and keeps its
//! own waiter from ending or unlocking, and so on back to the start. A chain is thus certain once
//! each edge has been seen again, in that order.

use std::ptr;

use super::Pool;
use super::idle::Sleepers;
use crate::deadlock::Link;
use crate::task::{Alerts, Kind, Record, RunList, Runnable, Task, WAITS, Waiting};

/// What a thread that is held up needs.
#[derive(Clone, Copy)]
enum Need {
    Worker(usize),
    AnyWorker,
}

/// The waits from the thread that blocks a worker to a thread that is held up.
struct Chain {
    links: Vec<Link<Waiting>>,
    held_up: Task,
    need: Need,
}

enum NoChain {
    /// It ends at a thread that can go on, or a `timeout` will free the worker.
    Moves,
    /// It ends at a waiter for a free lock, whose wake-up may have gone to a thread that is held up.
    Forgotten(Task),
}

impl Pool {
    /// Whether `thread` is behind a blocked worker, once no other worker has anything to take.
    pub(super) fn is_held_up(&self, thread: &Record, sleepers: &Sleepers) -> bool {
        let is_blocker = |worker: usize| ptr::eq(self.remotes[worker].current(), thread);
        // Until it starts, a branch is only a part of its parent.
        let is_thread = thread.life.is_started() || !thread.status.is(Kind::Branch);
        let is_behind = thread
            .status
            .worker()
            .is_some_and(|worker| sleepers.is_blocked(worker));
        is_thread
            && (is_behind || self.is_all_blocked(sleepers))
            && !sleepers.blocked().any(is_blocker)
    }

    pub(super) fn is_all_blocked(&self, sleepers: &Sleepers) -> bool {
        sleepers.blocked().count() == self.remotes.len()
    }

    fn need_of(&self, thread: &Record, sleepers: &Sleepers) -> Option<Need> {
        let is_bound_to = |&worker: &usize| {
            // SAFETY: a blocker and the joiners under it stay while the sleepers are locked.
            let mut stacked = std::iter::successors(
                unsafe { self.remotes[worker].current().as_ref() },
                |above| {
                    // SAFETY: as above.
                    unsafe { above.status.runs_under().as_ref() }
                },
            );
            !self.config.migrate
                || stacked.any(|other| ptr::eq(other, thread))
                || self.can_recall(thread)
        };
        let worker = thread
            .status
            .worker()
            .filter(|&worker| sleepers.is_blocked(worker));
        match worker.filter(is_bound_to) {
            Some(worker) => Some(Need::Worker(worker)),
            None => self.is_all_blocked(sleepers).then_some(Need::AnyWorker),
        }
    }

    /// If the thread that blocks `worker` is deadlocked, fails one wait of the cycle. Returns the
    /// thread to schedule. It is woken under the lock, or a shutdown could take it for stalled.
    pub(crate) fn break_deadlock(&self, worker: usize, sleepers: &Sleepers) -> RunList {
        let mut woken = RunList::new();
        if let Some(victim) = self.find_victim(worker, sleepers)
            && victim.parker.alert(Alerts::EVICTED)
        {
            // SAFETY: the alert won the parker.
            woken.push(unsafe { Runnable::from_record((&*victim).into()) });
        }
        woken
    }

    fn find_victim(&self, worker: usize, sleepers: &Sleepers) -> Option<Task> {
        let mut chains: Vec<Chain> = Vec::new();
        let mut next = worker;
        loop {
            let chain = match self.chain_from(next, sleepers) {
                Ok(chain) => chain,
                Err(NoChain::Moves) => return None,
                Err(NoChain::Forgotten(waiter)) => return Some(waiter),
            };
            let is_stuck = |other: usize| other == next || self.chain_from(other, sleepers).is_ok();
            next = match chain.need {
                Need::Worker(other) => other,
                Need::AnyWorker if sleepers.blocked().all(is_stuck) => worker,
                Need::AnyWorker => return None,
            };
            chains.push(chain);
            if next == worker {
                return evict_first(chains);
            }
            // It has run into a cycle of other workers, which is theirs to break.
            if chains.len() == self.remotes.len() {
                return None;
            }
        }
    }

    fn chain_from(&self, worker: usize, sleepers: &Sleepers) -> Result<Chain, NoChain> {
        if !sleepers.is_blocked(worker) {
            return Err(NoChain::Moves);
        }
        // SAFETY: the thread that blocks a worker stays while the sleepers are locked.
        let blocker = unsafe { self.remotes[worker].current().as_ref() };
        // A lender that leaves the work to others is blocked by no thread.
        let blocker = blocker.ok_or(NoChain::Moves)?;
        let mut waiter = blocker.id();
        let mut links: Vec<Link<Waiting>> = Vec::new();
        // A cycle of ordinary waits is the graph's to break.
        while !links.iter().any(|link| link.payload.thread.id() == waiter) {
            let link = WAITS.edge_of(waiter).ok_or(NoChain::Moves)?;
            let Some(holder) = link.holder else {
                return Err(NoChain::Forgotten(link.payload.thread));
            };
            links.push(link);
            if let Some((held_up, need)) = self.find_held_up(holder, sleepers) {
                let is_unchanged = |link: &Link<Waiting>| {
                    WAITS.holder(link.payload.thread.id()) == link.holder
                        && !link.payload.is_giving_up()
                };
                let times_out = blocker.status.has_deadline()
                    && links[0].payload.cancelling_alerts == Alerts::ANY_CANCEL;
                let is_certain = !times_out && links.iter().rev().all(is_unchanged);
                return is_certain
                    .then_some(Chain {
                        links,
                        held_up,
                        need,
                    })
                    .ok_or(NoChain::Moves);
            }
            waiter = holder;
        }
        Err(NoChain::Moves)
    }

    fn find_held_up(&self, id: u64, sleepers: &Sleepers) -> Option<(Task, Need)> {
        let mut found = None;
        for registry in self.registries() {
            registry.visit(|thread| {
                if thread.id() == id
                    && self.is_held_up(thread, sleepers)
                    && let Some(need) = self.need_of(thread, sleepers)
                {
                    // SAFETY: it has not ended, and cannot run, so it or its queue keeps a reference.
                    found = Some((unsafe { Task::retain(thread) }, need));
                }
            });
        }
        found
    }
}

/// Fails the first wait that can fail, in the cycle that `chains` make, and returns its thread.
fn evict_first(chains: Vec<Chain>) -> Option<Task> {
    let members = chains.into_iter().flat_map(|chain| {
        let last = Waiting {
            thread: chain.held_up,
            cancelling_alerts: Alerts::NONE,
        };
        let waiters = chain.links.into_iter();
        waiters
            .map(|link| (link.payload, link.can_fail))
            .chain([(last, false)])
    });
    let (mut cycle, can_fail): (Vec<Waiting>, Vec<bool>) = members.unzip();
    cycle.rotate_left(can_fail.iter().position(|&can_fail| can_fail)?);
    let victim = cycle[0].thread.clone();
    WAITS.evict(victim.id(), cycle[1].thread.id(), cycle);
    Some(victim)
}
