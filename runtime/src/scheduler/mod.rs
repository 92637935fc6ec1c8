//! Workers, their queues, and how a thread gets from one to the other.
//!
//! # Words
//!
//! | Word | Meaning |
//! |---|---|
//! | worker | A kernel thread of a [`Pool`]. Only it touches its [`Worker`]; anyone may touch its [`Remote`]. |
//! | thread | A green thread. Its `Record` is counted by `Task`s, and one `Runnable` is the right to run it. |
//! | started | A worker has *claimed* it, which only one can. It gets its stack when it first runs. |
//! | ready, parked | A started thread that is not running can go on, or waits. Its first waker *wins* it. |
//! | pick, busy | To choose the next thread. A worker is busy unless it has found none. |
//! | request | A bit that asks a worker for something, which it sees at its thread's next *runtime call*. |
//! | alert | A bit that tells a thread of its cancellation, or of a signal. |
//! | slice, tick | How long a thread runs while others wait, and the request that ends that. |
//! | joiner | A thread that waits for another to end. If that has not started, it runs *under* the joiner. |
//! | delegate | The thread that runs the closure of a `timeout`, while its caller waits. |
//! | run queue | One worker's ready threads of one priority, in the order of its policy. |
//! | injector | The queue of threads that were spawned from outside the pool. |
//! | inbox | Where a worker finds its threads that were woken from another kernel thread, and new ones that are pinned to it. |
//! | steal | To take an unstarted thread from another worker, the *victim*; with migration, a ready one too. |
//! | roster | The workers that may have something to steal. Thieves pass over the rest. |
//! | stale | An entry in a deque, whose thread has been claimed by its joiner. |
//! | glance, nap | To look only at the last victim's offers; and a sleep so short that nobody need end it. |
//! | fork, branch | A `join` leaves a private *fork* on its stack, for its second closure: the *branch*. |
//! | offer, publish | To let thieves take a fork; and to make it a thread, because its parent suspends. |
//! | raid | To offer the forks of a worker that is too deep in a computation to do so itself. |
//! | resident | A thread that has suspended on a worker other than in a join, and so is there to stay. A *crowded* worker has more than another. |
//! | reservation | A place in the run queue for the next unstarted thread of some source. |
//! | permit | The right to start one more branch, on a worker where many are waiting. |
//! | caller, slot | A plain OS thread that runs its own `join` or loop; and the right to use a core, which it takes from a worker. |
//! | monitor | The ticker's polling of the callers, for calls that prove long. |
//! | region | A part of a thread's work that can be cancelled, with the threads that it owns. |
//! | lender | A kernel thread of the user's, which is a worker only while it waits for the pool. |
//! | adopted thread | A kernel thread's own code, run as a green thread on the stack that it has. |
//! | carrier | In the C library, where workers move between kernel threads, the one that has a worker. |
//! | blocked worker | One whose running thread waits inside `exclusive`. |
//!
//! # One thread's life
//!
//! [`spawn`] pushes it on a deque. The loop in [`worker`] takes it, or [`steal`]s it, or else its joiner
//! does, in [`join`]. [`run`] gives it a stack and switches to it. It switches back to wait, or at a
//! [`checkpoint`] when its slice is over. [`wake`] puts it in the run queue again, and when it has
//! finished, `run` wakes its joiners. With nothing to run, the worker goes to [`rest`].
//!
//! Read those files in that order. With [`cancel`], [`caller`], [`sharing`], [`exclusive`], [`delegate`], [`embed`], [`handoff`] and [`launch`] they are the
//! *core*, which says what happens. The *parts* below it own their state, decide when, and cannot name `Worker`. From the
//! bottom up: [`requests`], [`time`], [`heuristics`], [`queue`], [`inspect`], [`lender`], [`nesting`], [`pool`] and
//! [`context`].
//!
//! # Modes
//!
//! | A pool with | Differs in that | Path |
//! |---|---|---|
//! | the defaults | | fast |
//! | no time slices | picks stand in for the ticker | fast |
//! | migration | run queues have a lock, and ready threads can be stolen | fast |
//! | another policy, or priorities | threads are ranked, and can displace the running one | slow |
//! | an adopted thread | its worker's loop runs on top of that thread while it waits | slow |
//! | a thread that has kept its kernel thread | its worker is handed there to resume it | slow |
//! | an observer; a simulation | every step is reported; every call is a switch, and the clock is virtual | slow |
//!
//! The *fast path* is the same code as the slow one, compiled again for a caller that has a
//! [`Fast`](requests::Fast), with everything that only the slow path needs left out.

mod caller;
mod cancel;
mod checkpoint;
pub(crate) mod context;
mod delegate;
mod embed;
mod exclusive;
mod handoff;
mod heuristics;
mod inspect;
mod join;
mod launch;
mod lender;
#[cfg(all(test, greenfork_loom))]
mod model;
mod nesting;
mod pool;
mod queue;
mod requests;
mod rest;
mod run;
mod sharing;
mod spawn;
mod steal;
mod time;
mod trim;
mod wake;
mod worker;

pub(crate) use caller::Caller;
pub(crate) use cancel::{cancel, cancel_all, cancel_region};
#[cfg(feature = "internals")]
pub(crate) use embed::Wanted;
pub(crate) use heuristics::{CallMode, CallerSpin, tuning};
pub use inspect::{Dump, ThreadId, ThreadInfo, ThreadState};
pub(crate) use inspect::{
    Event, Observer, StallHook, echo_panics_of, note_spawner, wait_or_report_deadlock,
};
pub(crate) use join::Rejoined;
pub(crate) use launch::{PoolThreads, global, install_global, pass_on_panics_of};
pub(crate) use pool::{Config, Pool, Remote};
pub use queue::Policy;
pub(crate) use queue::{Cause, Fork, PolicyKind};
pub(crate) use requests::{Requests, Slow};
pub(crate) use run::Suspension;
pub(crate) use spawn::Options;
pub(crate) use time::{Moment, Point, Timers};
pub(crate) use wake::{alert, schedule};
pub(crate) use worker::Worker;
#[cfg(feature = "internals")]
#[allow(unused_imports, reason = "where there is no C library")]
pub(crate) use {
    handoff::LeftBehind,
    inspect::dump_signal,
    pool::{WorkerInit, config},
};
