//! The parts that decide *when*. Each is given plain values and the time, and returns a decision.
//!
//! | Part | Answers |
//! |---|---|
//! | [`Fairness`] | Which source of new threads is owed a start? |
//! | [`ShortSlices`] | Does the running thread give way early, because another worker has run dry? |
//! | [`Search`] | What does a worker with nothing to run do next: spin, steal, raid or sleep? |
//! | [`CallerSpin`] | Does a plain OS thread that waits for a job spin on, or sleep? |
//! | [`HelpPredictor`] | Is a call on an OS thread worth waking a worker for? |
//! | [`StealBackoff`] | Is that work worth stealing yet? If not, nap or sleep? |
//! | [`Placement`] | Does a new thread start here, or on which worker? |
//! | [`Throttle`] | May another branch start? |
//! | [`migration`] | Where threads migrate, which worker gets one? |
//!
//! Every number that they go by is in [`tuning`].

mod backoff;
mod fairness;
mod help;
pub(crate) mod migration;
mod placement;
mod spin;
mod starvation;
#[cfg(all(test, not(greenfork_loom)))]
mod tests;
mod throttle;
pub(crate) mod tuning;

pub(crate) use backoff::{Counted, OfferCredit, StealBackoff, Theft};
pub(crate) use fairness::{Fairness, Occasion, Source};
pub(crate) use help::{CallMode, HelpPredictor};
pub(crate) use migration::Migration;
pub(crate) use placement::{Load, Placement, Presence, Waiting};
pub(crate) use spin::{CallerSpin, Patience, Search, Step};
pub(crate) use starvation::{Haste, ShortSlices};
pub(crate) use throttle::{BranchWaits, Throttle};
