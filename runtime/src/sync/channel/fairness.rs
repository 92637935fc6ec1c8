//! The order in which a fair select tries its receivers.
//!
//! It is a shuffle, since a mere rotation would favour the receiver that follows a run of idle ones.
//!
//! A green thread uses its worker's dice, which repeat in a simulation and in sequential mode.
//!
//! A plain OS thread seeds dice from how often its channels have been chosen, so a long loop makes
//! the same choices each time that the thread runs it. New channels all have the same history,
//! though. So the seed also counts the thread's choices of channels that are still *young*. A channel
//! that comes of age takes its choices out of that count, and leaves it as it was before the loop.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::case::AnyCase;
use crate::primitive::Dice;
use crate::wait::Call;

/// After so many choices, a channel's own history has made it fair.
const OF_AGE: u64 = 256;

thread_local! {
    /// It starts at random, so that the first choices of threads differ.
    static YOUNG_CHOICES: Cell<u64> = Cell::new(Dice::unique().roll());
}

pub(super) fn shuffle(call: &Call, cases: &mut [AnyCase<'_>]) {
    match call.worker() {
        Some(worker) => worker.dice.shuffle(cases),
        None => {
            let start = Dice::new(YOUNG_CHOICES.get()).roll();
            let history = cases.iter().map(|case| case.0.times_chosen().load(Relaxed));
            Dice::new(history.fold(start, u64::wrapping_add)).shuffle(cases);
        }
    }
}

pub(super) fn note_choice(call: &Call, chosen: &AnyCase<'_>) {
    if call.worker().is_none() {
        let count = YOUNG_CHOICES.get();
        match chosen.0.times_chosen().fetch_add(1, Relaxed) {
            ..OF_AGE => YOUNG_CHOICES.set(count.wrapping_add(1)),
            OF_AGE => YOUNG_CHOICES.set(count.wrapping_sub(OF_AGE)),
            _ => {}
        }
    }
}
