//! Follows every closure and value that a program hands to the runtime.
//!
//! The books are static and their atomics relaxed. So a ticket that is dropped twice is reported
//! rather than corrupting the heap, and keeping the books orders nothing that the runtime should.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};

use crate::verdict::check;

/// Far more than the generator's budget allows one program.
const CAPACITY: usize = 1 << 20;

const USED: u8 = 1;
const DROPPED: u8 = 2;

static STATES: [AtomicU8; CAPACITY] = [const { AtomicU8::new(0) }; CAPACITY];
static ISSUED: AtomicUsize = AtomicUsize::new(0);
static LIVE: AtomicUsize = AtomicUsize::new(0);
static OPERATIONS: AtomicU64 = AtomicU64::new(0);

/// Travels with a closure or a message. It is used at most once, and dropped exactly once.
#[derive(Debug)]
pub struct Ticket {
    number: usize,
    is_optional: bool,
}

impl Ticket {
    /// A ticket that has to be used before it is dropped, unless it `is_optional`.
    pub fn issue(is_optional: bool) -> Self {
        let number = ISSUED.fetch_add(1, Relaxed);
        check!(number < CAPACITY, "the ledger is full");
        LIVE.fetch_add(1, Relaxed);
        Self {
            number,
            is_optional,
        }
    }

    /// A ticket for a value, of which only the drop matters.
    pub fn for_value() -> Self {
        Self::issue(true)
    }

    pub fn number(&self) -> usize {
        self.number
    }

    /// Records that the closure has started, or the message has arrived.
    pub fn punch(&self) {
        let before = STATES[self.number].fetch_or(USED, Relaxed);
        check!(before == 0, "{self:?} was used twice, or after its drop");
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let before = STATES[self.number].fetch_or(DROPPED, Relaxed);
        check!(before & DROPPED == 0, "{self:?} was dropped twice");
        check!(
            self.is_optional || before == USED,
            "{self:?} was dropped unused, though nothing was cancelled"
        );
        LIVE.fetch_sub(1, Release);
    }
}

/// How many tickets have yet to be dropped.
pub fn live_tickets() -> usize {
    LIVE.load(Acquire)
}

/// Checks that a program has left no ticket, and clears the books for the next.
pub fn close() {
    let issued = ISSUED.swap(0, Relaxed);
    for (number, state) in STATES[..issued].iter().enumerate() {
        let state = state.swap(0, Relaxed);
        check!(state & DROPPED != 0, "ticket {number} was never dropped");
    }
}

/// Counts a step, a message, or a turn at a meeting.
pub fn count_operation() {
    OPERATIONS.fetch_add(1, Relaxed);
}

/// The operations of all programs so far.
pub fn operations() -> u64 {
    OPERATIONS.load(Relaxed)
}
