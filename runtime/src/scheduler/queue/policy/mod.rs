//! The order in which a worker's ready threads of one priority run.

mod fifo;
mod interface;
mod mlfq;
mod newcomers_first;
mod round_robin;
mod seeded;
mod work_stealing;

use std::time::Duration;

pub(crate) use fifo::LAST_WOKEN;
pub(crate) use interface::{Cause, QueuePolicy, Turn};
pub(super) use work_stealing::WorkStealing;

use super::unstarted::Unstarted;
use crate::scheduler::heuristics::Source;
use crate::task::{Record, Runnable};

/// How each worker orders threads of equal [`Priority`](crate::thread::Priority).
///
/// Idle workers steal under every policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// For throughput. Woken threads run first and new ones newest first. Threads that yield or use
    /// up a time slice take turns.
    #[default]
    WorkStealing,
    /// First in, first out, with equal time slices.
    RoundRobin,
    /// A multi-level feedback queue. A thread sinks as it uses the processor, so one that mostly
    /// waits runs as soon as it wakes.
    Mlfq,
}

/// Every order that a pool can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PolicyKind {
    Public(Policy),
    /// A random choice at every runtime call, on a virtual clock. It takes one worker.
    Seeded(u64),
    /// New and woken threads run next, and the rest take turns. It takes one worker.
    #[allow(dead_code, reason = "only the C library asks for it")]
    NewcomersFirst,
}

impl PolicyKind {
    #[inline]
    pub(crate) fn is_default(self) -> bool {
        self == Self::Public(Policy::WorkStealing)
    }

    /// Whether it goes by how long threads have run.
    #[inline]
    pub(crate) fn keeps_accounts(self) -> bool {
        matches!(self, Self::Public(Policy::RoundRobin | Policy::Mlfq))
    }
}

/// Calls the default policy directly, and the others through a table.
#[expect(
    clippy::large_enum_variant,
    reason = "the default is inline to spare its hot paths a load"
)]
pub(crate) enum RunQueue {
    Default(WorkStealing),
    Other(Box<dyn QueuePolicy + Send>),
}

impl RunQueue {
    /// # Safety
    /// It is of the default policy.
    #[inline(always)]
    pub(super) unsafe fn assume_default(&mut self) -> &mut WorkStealing {
        match self {
            Self::Default(queue) => queue,
            // SAFETY: the caller's promise.
            Self::Other(_) => unsafe { std::hint::unreachable_unchecked() },
        }
    }

    pub(super) fn new(kind: PolicyKind, slice: Duration) -> Self {
        Self::Other(match kind {
            PolicyKind::Public(Policy::WorkStealing) => {
                return Self::Default(WorkStealing::new());
            }
            PolicyKind::Public(Policy::RoundRobin) => Box::new(round_robin::RoundRobin::new(slice)),
            PolicyKind::Public(Policy::Mlfq) => Box::new(mlfq::Mlfq::new(slice)),
            PolicyKind::NewcomersFirst => Box::new(newcomers_first::NewcomersFirst::new()),
            PolicyKind::Seeded(seed) => Box::new(seeded::Seeded::new(seed)),
        })
    }
}

macro_rules! forward {
    ($(fn $name:ident([$($this:tt)+] $this_name:ident $(, $argument:ident: $type:ty)*) $(-> $output:ty)?;)*) => {$(
        #[inline(always)]
        fn $name($($this)+ $this_name $(, $argument: $type)*) $(-> $output)? {
            match $this_name {
                Self::Default(policy) => policy.$name($($argument),*),
                Self::Other(policy) => policy.$name($($argument),*),
            }
        }
    )*};
}

impl QueuePolicy for RunQueue {
    forward! {
        fn push([&mut] self, thread: Runnable, cause: Cause, unstarted: &Unstarted);
        fn push_front([&mut] self, thread: Runnable, unstarted: &Unstarted);
        fn promote_cancelled([&mut] self, unstarted: &Unstarted);
        fn reserve_start([&mut] self, source: Source);
        fn pop([&mut] self, unstarted: &Unstarted) -> Option<Turn>;
        fn steal([&mut] self) -> Option<Runnable>;
        fn len([&] self) -> usize;
        fn has_turn_taker([&] self) -> bool;
        fn charge([&mut] self, thread: &Record, ran: Duration);
        fn is_slice_over([&mut] self, thread: &Record) -> bool;
        fn outranks([&] self, thread: &Record) -> bool;
    }
}
