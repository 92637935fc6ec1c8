//! Small numbers for kernel threads. Each gets the lowest that no living one has.
//!
//! A worker's index would not do: plain OS threads have none, and those of two runtimes collide.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::table::Table;
use crate::wait::Call;

/// Which numbers are in use. They publish nothing, and a clash would only cost time.
static TAKEN: Table<AtomicBool> = Table::new();

thread_local! {
    /// It has no destructor, and so is quicker to read than the claim.
    static NUMBER: Cell<Option<u32>> = const { Cell::new(None) };
    static CLAIM: Claim = Claim::lowest();
}

struct Claim(u32);

impl Claim {
    fn lowest() -> Self {
        let is_won = |taken: &AtomicBool| !taken.load(Relaxed) && !taken.swap(true, Relaxed);
        let number = (0..u32::MAX).find(|&number| is_won(TAKEN.get(number)));
        Self(number.expect("there are fewer kernel threads than numbers"))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        TAKEN.get(self.0).store(false, Relaxed);
    }
}

/// The number of the calling kernel thread. It is never inlined, as a caller that migrates could
/// otherwise keep the address of another's thread-local.
#[inline(never)]
pub(super) fn of_caller() -> u32 {
    NUMBER.get().unwrap_or_else(claim)
}

#[cold]
fn claim() -> u32 {
    let _call = Call::enter_no_switch();
    // A thread that is too far into its exit to make a claim shares a number.
    let number = CLAIM.try_with(|claim| claim.0).unwrap_or(0);
    NUMBER.set(Some(number));
    number
}
