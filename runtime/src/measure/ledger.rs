//! Work and span, from the events of one worker.
//!
//! A *strand* is what a thread runs between two events, and its *path* is the longest chain of
//! strands that had to come before where it is now. A thread or a branch starts with the path of its
//! parent, and whoever joins it takes the longer of the two.

use std::collections::HashMap;
use std::time::Duration;

use crate::scheduler::Event;

/// Times are in nanoseconds. A strand may come out negative once its overhead is taken off, and is
/// not rounded up to zero, since the errors of many strands then cancel.
#[derive(Default)]
pub(super) struct Ledger {
    pub(super) totals: Totals,
    overhead: Overhead,
    /// By thread id. Those that have ended stay, as any number of threads may yet wait for them.
    paths: HashMap<u64, f64>,
    /// The joins in progress, by the address of their fork.
    joins: HashMap<usize, Join>,
    /// Whether the time since the last event is the job's, and not only the runtime's.
    in_strand: bool,
}

/// What a job with nothing in it would seem to take.
#[derive(Clone, Copy, Default)]
pub(super) struct Overhead {
    pub(super) per_strand: f64,
    /// On top of that, for starting and joining a thread.
    pub(super) per_spawn: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    /// The overhead that has been taken off the work.
    pub(super) deducted: f64,
    pub(super) work: f64,
    /// The work that only a parallel run does. It is not part of `work`.
    pub(super) parallel_only_work: f64,
    pub(super) span: f64,
    pub(super) strands: u64,
    pub(super) forks: u64,
    /// Waits for anything but a thread or a branch.
    pub(super) waits: u64,
}

#[derive(Default)]
struct Join {
    path_at_fork: f64,
    longest_side: f64,
}

impl Ledger {
    pub(super) fn with_overhead(overhead: Overhead) -> Self {
        Self {
            overhead,
            ..Self::default()
        }
    }

    /// Ends the current strand of `thread`, which took `elapsed`, and returns that thread's path.
    pub(super) fn end_strand(&mut self, thread: u64, elapsed: Duration, has_spawned: bool) -> f64 {
        let mut path: f64 = self.paths.get(&thread).copied().unwrap_or_default();
        if self.in_strand {
            let overhead: f64 = match has_spawned {
                true => self.overhead.per_strand + self.overhead.per_spawn,
                false => self.overhead.per_strand,
            };
            let length: f64 = elapsed.as_nanos() as f64 - overhead;
            self.totals.deducted += overhead;
            path += length;
            self.totals.work += length;
            self.totals.strands += 1;
        }
        path
    }

    pub(super) fn set_path(&mut self, thread: u64, path: f64) {
        self.paths.insert(thread, path);
    }

    /// Enters an event of `thread`, which came `elapsed` after the one before.
    pub(super) fn enter(&mut self, thread: u64, event: Event, elapsed: Duration) {
        let has_spawned: bool = matches!(event, Event::Spawned { .. });
        let mut path: f64 = self.end_strand(thread, elapsed, has_spawned);
        match event {
            Event::Spawned { child } => {
                self.totals.forks += 1;
                self.paths.insert(child, path);
            }
            Event::Joined { child } => {
                path = self.paths.get(&child).map_or(path, |end| end.max(path));
            }
            Event::Forked { fork } => {
                self.totals.forks += 1;
                *self.join(fork) = Join {
                    path_at_fork: path,
                    longest_side: f64::MIN,
                };
            }
            Event::BranchBegan { fork } => path = self.join(fork).path_at_fork,
            Event::SideEnded { fork } => {
                let join = self.join(fork);
                join.longest_side = join.longest_side.max(path);
            }
            Event::Rejoined { fork } => {
                let join = self.joins.remove(&fork);
                path = join.map_or(path, |join| join.longest_side.max(path));
            }
            Event::Suspended(Some(reason)) if !reason.is_join() => self.totals.waits += 1,
            Event::Ended => self.totals.span = self.totals.span.max(path),
            Event::Resumed | Event::Suspended(_) | Event::Stolen { .. } => {}
        }
        self.set_path(thread, path);
        self.in_strand = !matches!(
            event,
            Event::SideEnded { .. } | Event::Suspended(_) | Event::Ended
        );
    }

    fn join(&mut self, fork: usize) -> &mut Join {
        self.joins.entry(fork).or_default()
    }
}
