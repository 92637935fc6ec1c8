//! Taking a worker from a thread that holds it up: one that is blocked in a system call, or that stays
//! in a library, where it cannot be switched out.
//!
//! The runtime's ticker runs only while threads wait for a worker, and looks at each tick. Blocking calls
//! come in runs, so after a find, a kernel thread follows up at much shorter intervals.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::carry::{recruit, send};
use super::posts::{Post, crew};
use crate::base::{kernel_thread, lock};
use crate::state::Carrier;

/// The pauses of a follow-up double from the first to the last, and start again at each find.
const FIRST_PAUSE: Duration = Duration::from_micros(25);
const LAST_PAUSE: Duration = Duration::from_micros(1600);

/// Called by the ticker. It has `signal`, if any, sent to the thread at its next kernel tick.
pub(crate) fn on_tick(worker: usize, signal: Option<c_int>) {
    let post = &crew().posts[worker];
    if let Some(carrier) = *lock(&post.carrier) {
        carrier.timer.raise_soon(signal);
    }
    if relieve(post, signal) && !crew().is_following_up.swap(true, Relaxed) {
        let finish = || crew().is_following_up.store(false, Relaxed);
        let started = kernel_thread::spawn(c"greenfork-relief", move || {
            follow_up(signal);
            finish();
        });
        started.unwrap_or_else(|_| finish());
    }
}

fn follow_up(signal: Option<c_int>) {
    let mut pause = FIRST_PAUSE;
    while pause <= LAST_PAUSE {
        std::thread::sleep(pause);
        let wanted = crew().posts.iter().filter(|post| post.worker.is_wanted());
        let relieved = wanted.filter(|post| relieve(post, signal)).count();
        pause = if relieved > 0 { FIRST_PAUSE } else { pause * 2 };
    }
}

/// Moves the worker to a spare carrier if it is held up, and tells whether it did.
fn relieve(post: &Post, signal: Option<c_int>) -> bool {
    let (worker, mut current) = (post.worker, lock(&post.carrier));
    let excludes = |carrier: &Carrier| carrier.exclusions.load(Relaxed) > 0;
    let Some(carrier) = current.filter(|carrier| !carrier.lease.is_in_use() && !excludes(carrier))
    else {
        return false;
    };
    let overstays = carrier.overstay.swap(0, Relaxed) == worker.switches() + 1;
    // If no kernel thread can start, the next tick tries again.
    let Some(Ok(spare)) = (overstays || worker.is_blocked()).then(recruit) else {
        return false;
    };
    // Only once the lease is taken can the count be relied on.
    if !carrier.lease.try_take(|| worker.is_off_core()) || excludes(carrier) {
        carrier.lease.renew();
        lock(&crew().spares).push(spare);
        return false;
    }
    *current = None;
    // The signal brings the thread back if it makes no call.
    carrier.timer.raise_soon(signal);
    // SAFETY: with the lease, the worker is ours. The thread was outside the runtime, and waits for this
    // lock before it reads what is left for it.
    unsafe {
        (*carrier.left_behind.get()).write(worker.leave_behind(carrier.name()));
        drop(current);
        send(worker, spare);
    }
    true
}
