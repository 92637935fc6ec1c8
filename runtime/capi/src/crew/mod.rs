//! The kernel threads that carry the workers.
//!
//! There is one mechanism: *a thread that cannot leave its kernel thread keeps it, and the worker goes on
//! on another.* A thread may know that it depends on its kernel thread, and then [hands over](hand_over)
//! when it waits. Or it is blocked in a system call, and [`relief`] takes the worker from it. It then runs
//! without one, until it [rejoins](rejoin_if_lost) at its next call or the next timer signal.

mod carry;
mod posts;
pub(crate) mod relief;

pub(crate) use carry::{
    Kept, add_spare, carry_on_main, hand_over, rejoin_if_lost, send_to_spare, step_aside,
};
pub(crate) use posts::{Crew, attach, crew};
