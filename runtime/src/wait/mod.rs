//! The caller's side of the scheduler: runtime calls, and waiting in them.
//!
//! Every public operation opens a [`Call`], and every blocking one waits through
//! [`Call::wait_in`]. Time slices, cancellation, signals, timeouts, the reason that a dump shows and
//! use from a plain OS thread thus come to all of them from here.
//!
//! A primitive keeps its state and its [`WaitList`](crate::task::WaitList)s behind one spin lock:
//!
//! ```text
//! to wait                                       to wake
//!   call = Call::enter_cancellable()              call = Call::enter_no_switch()
//!   state = lock(); ready? then return            state = lock(); change it
//!   call.wait_in(state, list, payload, wait)      list.wake_one(&mut woken)
//!     Chosen:   it has what it waited for         unlock
//!     TimedOut: it was given nothing              schedule(woken)
//!     Alerted:  likewise; unwind if cancelled
//! ```

mod block;
mod call;
mod caller;
mod caller_local;
mod cancel;
mod edge;
mod ending;
mod external;
#[cfg(all(test, greenfork_loom))]
mod model;
mod terms;
mod visit;
mod workers;

pub(crate) use call::{Call, checkpoint_at_join, checkpoint_inside_join};
pub(crate) use caller::run_as_caller;
pub(crate) use caller_local::get_caller;
pub(crate) use cancel::without_cancellation;
pub(crate) use edge::Cycle;
pub(crate) use ending::EndListener;
pub(crate) use external::next_id;
#[cfg(feature = "internals")]
pub(crate) use external::spin_until;
pub(crate) use terms::Wait;
pub(crate) use visit::Visit;

pub(crate) use crate::scheduler::{Moment, schedule};
