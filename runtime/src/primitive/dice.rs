//! Random numbers for choices that must be fair, and in some modes the same in every run.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

/// SplitMix64. It is written out because a seed must mean the same in every build.
pub(crate) struct Dice(Cell<u64>);

impl Dice {
    /// Seeds that are close together give unrelated rolls.
    pub(crate) fn new(seed: u64) -> Self {
        Self::from_state(mix(seed))
    }

    pub(crate) fn from_state(state: u64) -> Self {
        Self(Cell::new(state))
    }

    /// Dice that no others of this process repeat.
    pub(crate) fn unique() -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self::new(MADE.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn roll(&self) -> u64 {
        self.0
            .update(|state| state.wrapping_add(0x9E37_79B9_7F4A_7C15));
        mix(self.0.get())
    }

    pub(crate) fn shuffle<T>(&self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            let scaled = u128::from(self.roll()) * (last as u128 + 1);
            items.swap(last, (scaled >> u64::BITS) as usize);
        }
    }
}

fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ bits >> 31
}
