//! Signalling a worker only while it is in a preemptible region.
//!
//! A signal that arrived later could break an innocent system call with `EINTR`. So the ticker sends
//! only through an open gate, and whoever closes the gate takes delivery of what came through it:
//!
//! ```text
//! CLOSED ──worker──▶ OPEN ──ticker──▶ SENDING ◀──ticker──▶ SENT
//!    ▲                 │                                     │
//!    └─────worker──────┴──────── worker, who flushes ────────┘
//! ```

use crate::primitive::atomic::{AtomicBool, AtomicU32, Ordering, fence};
use crate::primitive::yield_now;
use crate::sys::preempt::{self, Recipient};

const CLOSED: u32 = 0;
const OPEN: u32 = 1;
const SENDING: u32 = 2;
const SENT: u32 = 3;

struct Gate(AtomicU32);

impl Gate {
    fn new() -> Self {
        Self(AtomicU32::new(CLOSED))
    }

    fn open(&self) {
        self.0.store(OPEN, Ordering::Release);
    }

    /// Calls `send` if the gate is open, and keeps it from closing meanwhile.
    fn pass(&self, send: impl FnOnce()) {
        if self.leave_open_for(SENDING).is_ok() {
            send();
            self.0.store(SENT, Ordering::Release);
        }
    }

    /// Closes an open gate, and tells whether anything was sent through it.
    fn close(&self) -> bool {
        loop {
            match self.leave_open_for(CLOSED) {
                Ok(state) => return state == SENT,
                Err(_) => yield_now(),
            }
        }
    }

    fn leave_open_for(&self, next: u32) -> Result<u32, u32> {
        self.0
            .try_update(Ordering::Acquire, Ordering::Relaxed, |state| {
                matches!(state, OPEN | SENT).then_some(next)
            })
    }
}

/// The way to interrupt one worker.
pub(crate) struct Interrupter {
    gate: Gate,
    in_use: AtomicBool,
    pub(crate) recipient: Recipient,
}

impl Interrupter {
    pub(crate) fn new() -> Self {
        Self {
            gate: Gate::new(),
            in_use: AtomicBool::new(false),
            recipient: Recipient::default(),
        }
    }

    /// Called by the worker, with `true` and `false` in turn.
    pub(crate) fn allow(&self, allowed: bool, ask_for_ticks: impl FnOnce()) {
        if allowed {
            // A thread may have brought its region from another worker.
            if !self.recipient.is_enlisted() {
                self.recipient.enlist();
            }
            // The ticker may have given up on a worker that it could not interrupt until now.
            if !self.is_in_use() {
                self.in_use.store(true, Ordering::Relaxed);
                fence(Ordering::SeqCst);
                ask_for_ticks();
            }
            self.gate.open();
        } else if self.gate.close() {
            preempt::flush();
        }
    }

    /// Whether this worker has ever had a preemptible region.
    pub(crate) fn is_in_use(&self) -> bool {
        self.in_use.load(Ordering::Relaxed)
    }

    /// Signals the worker, if it allows that.
    pub(crate) fn interrupt(&self) {
        // SAFETY: the worker enlisted before it opened the gate, and must close it before it ends.
        self.gate.pass(|| unsafe { self.recipient.send() });
    }
}

#[cfg(all(test, greenfork_loom))]
mod model {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn closing_accounts_for_every_signal_that_is_ever_sent() {
        loom::model(|| {
            let shared = Arc::new((Gate::new(), AtomicU32::new(0)));
            let ticker = loom::thread::spawn({
                let shared = shared.clone();
                move || shared.0.pass(|| shared.1.store(1, Ordering::Relaxed))
            });
            let (gate, sent) = &*shared;
            gate.open();
            let flushed = gate.close();
            let seen = sent.load(Ordering::Relaxed);
            ticker.join().unwrap();
            assert_eq!(seen, sent.load(Ordering::Relaxed));
            assert_eq!(flushed, seen == 1);
        });
    }
}
