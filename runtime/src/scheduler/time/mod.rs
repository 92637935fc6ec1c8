//! Clocks, timeouts, and the end of time slices.

mod clock;
mod interrupt;
mod slice;
mod ticker;
mod timers;

pub(crate) use clock::{Clock, Moment};
pub(crate) use interrupt::Interrupter;
pub(crate) use slice::{Point, SliceTimer};
pub(crate) use ticker::Ticker;
pub(crate) use timers::Timers;
