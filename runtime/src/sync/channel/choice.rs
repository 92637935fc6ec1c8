//! Choosing exactly one of several operations on channels.
//!
//! The thread polls each channel, and failing that waits in them all. Its parker admits one wakeup, so
//! only one channel can serve it. If one turns out to be ready while the thread is joining the lists,
//! it races the others for its own parker, and polls again if it wins.

use std::time::{Duration, Instant};

use super::case::AnyCase;
use super::fairness;
use crate::task::{Reason, Wakeup};
use crate::wait::{Call, Moment, Wait};

/// How long to wait for an operation to be ready.
#[derive(Clone, Copy, Debug)]
pub enum Patience {
    /// Not at all.
    None,
    /// For so long.
    For(Duration),
    /// Until then.
    Until(Instant),
    /// For as long as it takes.
    Endless,
}

/// Which of several ready operations to take.
#[derive(Clone, Copy, Debug, Default)]
pub enum Order {
    /// Any, with equal chances.
    #[default]
    Fair,
    /// The first.
    AsListed,
}

/// Gives one of `cases` its outcome, or none if patience runs out. It reorders them.
pub fn choose(cases: &mut [AnyCase<'_>], order: Order, patience: Patience) {
    assert!(
        cases.len() <= Wakeup::MAX_WAITERS,
        "a select has {} receivers, but the limit is {}",
        cases.len(),
        Wakeup::MAX_WAITERS
    );
    let call = match patience {
        Patience::None => Call::enter(),
        _ => Call::enter_cancellable(),
    };
    let deadline = match patience {
        Patience::None => None,
        Patience::For(timeout) => Some(call.deadline_after(timeout)),
        Patience::Until(deadline) => Some(call.deadline_at(deadline)),
        Patience::Endless => Some(Moment::NEVER),
    };
    if let Order::Fair = order {
        fairness::shuffle(&call, cases);
    }
    let chosen = loop {
        if let Some(ready) = cases.iter_mut().position(|case| case.0.poll(&call)) {
            break ready;
        }
        let Some(deadline) = deadline else { return };
        match wait_for_any(&call, cases, deadline) {
            Wakeup::Chosen(index) if cases[index as usize].0.accept(&call) => break index as usize,
            Wakeup::Chosen(_) => {}
            Wakeup::TimedOut => return,
            Wakeup::Alerted => call.unwind_if_cancelled(),
        }
    };
    if let Order::Fair = order {
        fairness::note_choice(&call, &cases[chosen]);
    }
}

/// Waits on every channel. `Alerted` also stands for a channel that should be polled again.
fn wait_for_any(call: &Call, cases: &mut [AnyCase<'_>], deadline: Moment) -> Wakeup {
    let thread = call.thread();
    let enlisted = (0..)
        .zip(cases.iter_mut())
        // SAFETY: nothing unwinds or touches an arm that has joined until it is chosen or withdrawn.
        .map(|(index, case)| unsafe { case.0.enlist(call, index) })
        .take_while(|&joined| joined)
        .count();
    let wakeup = if enlisted == cases.len() {
        let reason = cases
            .first()
            .map_or(Reason::Receive, |case| case.0.identity().1);
        // SAFETY: no lock is held, and every other waiter is removed before the reset.
        unsafe { call.block(Wait::new(reason).until(deadline)) }
    } else {
        // The thread is not parked, so there is nobody to schedule, whoever wins.
        let _ = thread.parker.wake(Wakeup::Alerted);
        thread.parker.wakeup().expect("the wait has just ended")
    };
    for (index, case) in (0..).zip(&cases[..enlisted]) {
        if wakeup != Wakeup::Chosen(index) {
            case.0.withdraw();
        }
    }
    thread.parker.reset();
    wakeup
}
