//! The ways in which a thread lets time pass.

use std::hint::black_box;
use std::time::{Duration, Instant};

use greenfork::thread;

use super::exclusive::check_no_intrusion;
use crate::ledger::Ticket;
use crate::program::Pause;
use crate::verdict::check;

impl Pause {
    pub(super) fn take(self) {
        match self {
            Self::None => {}
            Self::Yield => greenfork::yield_now(),
            Self::Checkpoint => greenfork::checkpoint(),
            Self::Sleep(duration) => {
                let start = Instant::now();
                greenfork::sleep(duration);
                check!(start.elapsed() >= duration, "a sleep ended early");
            }
            Self::Park(duration) => thread::park_timeout(duration),
            Self::Compute(duration) => check!(compute(duration), "registers changed"),
            Self::Preemptible(duration) => {
                // SAFETY: `compute` only does arithmetic and reads the clock, which is
                // async-signal-safe.
                let agree = unsafe { greenfork::preemptible(|| compute(duration)) };
                check!(agree, "a preemption changed registers");
            }
            Self::Timeout(duration) => {
                let (start, ticket) = (Instant::now(), Ticket::issue(true));
                let outcome = greenfork::timeout(duration, move || {
                    ticket.punch();
                    greenfork::sleep(Duration::MAX);
                });
                check!(
                    outcome.is_err() && start.elapsed() >= duration,
                    "a timeout ended early"
                );
            }
            Self::Blocking(duration) => {
                let ticket = Ticket::issue(true);
                let number = ticket.number();
                let result = greenfork::blocking(move || {
                    ticket.punch();
                    std::thread::sleep(duration);
                    ticket
                });
                check!(result.number() == number, "`blocking` gave {result:?}");
            }
        }
        check_no_intrusion();
    }
}

/// Counts in two kinds of register, with no runtime call, and tells whether the counts agree.
fn compute(duration: Duration) -> bool {
    let start = Instant::now();
    let (mut integer, mut float) = (0_u32, 0.0_f64);
    while start.elapsed() < duration {
        for _ in 0..64 {
            integer += black_box(1);
            float += black_box(1.0);
        }
    }
    f64::from(integer) == float
}
