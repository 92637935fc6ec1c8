//! The report that no thread of the process can ever run again.
//!
//! A worker or a plain OS thread that sleeps with no deadline does so in [`wait_or_report_deadlock`], which
//! times out once. The last to time out asks the kernel whether every other kernel thread is blocked with no
//! timeout. That rules out timers, `blocking` calls and other runtimes without reading their state, as
//! each has a kernel thread that runs, has a timeout, or is in another system call.
//!
//! The wait ends only by taking a permit, so a race here can cost a report, but no wake-up.

use std::fmt::Write;
use std::mem::DropGuard;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU64};
use std::time::{Duration, Instant};

use super::dump::{Dump, ThreadInfo, ThreadState};
use super::settings::dump_signal;
use super::stall::{StallHook, report_stall};
use crate::primitive::Semaphore;
use crate::sys::activity::are_other_threads_blocked;
use crate::sys::{lock::Mutex, preempt, process_fork::PerProcess};
use crate::task::{Reason, Record};

/// The delay before each check. Other threads may still be on their way to an untimed wait, and the sum
/// exceeds the time for which an idle thread of `blocking` stays.
const CHECK_DELAYS_MS: [u64; 4] = [10, 100, 1_000, 3_000];

const OTHER_POOL_ADVICE: &str = "\
If these OS threads belong to another thread pool, a closure may be blocked in a call back into that pool. With
rayon, use greenfork's rayon back end, which lets the two call each other, or use only one of them in the closure.\n";

/// The stall timeout, or zero until a runtime with stall reports has started.
static TIMEOUT_MS: AtomicU64 = AtomicU64::new(0);
/// The signal that requests a dump, or zero.
static DUMP_SIGNAL: AtomicI32 = AtomicI32::new(0);
/// How many waits have timed out. Only the latest checks, as two checkers would see each other running.
static TIMEOUT_COUNT: AtomicU64 = AtomicU64::new(0);
static STATE: PerProcess<Mutex<State>> = PerProcess::new(Mutex::default);

/// A runtime that receives reports.
pub(crate) trait DeadlockSubscriber: Send + Sync {
    fn has_live_threads(&self) -> bool;
    fn collect_dump(&self) -> Dump;
    fn get_hook(&self) -> Option<StallHook>;
}

#[derive(Default)]
struct State {
    /// The oldest first.
    subscribers: Vec<Arc<dyn DeadlockSubscriber>>,
    /// The plain OS threads whose wait has timed out and goes on.
    external_waiters: Vec<ExternalWait>,
}

struct ExternalWait {
    thread_id: u64,
    name: Option<String>,
    reason: Reason,
}

/// Makes later waits check for a deadlock after `stall_timeout`.
pub(crate) fn enable_deadlock_checks(stall_timeout: Duration) {
    DUMP_SIGNAL.store(dump_signal().ok().flatten().unwrap_or(0), Relaxed);
    TIMEOUT_MS.store(stall_timeout.as_millis() as u64, Relaxed);
}

/// Sends reports to `subscriber` until the result is dropped. No checker holds a reference after that.
pub(crate) fn subscribe_to_deadlocks(subscriber: Arc<dyn DeadlockSubscriber>) -> impl Sized {
    STATE.lock().subscribers.push(subscriber.clone());
    DropGuard::new(subscriber, |own: Arc<dyn DeadlockSubscriber>| {
        (STATE.lock().subscribers).retain(|other| !Arc::ptr_eq(other, &own));
    })
}

/// Takes a permit from `semaphore`. A plain OS thread passes its record and its reason as `external`.
pub(crate) fn wait_or_report_deadlock(semaphore: &Semaphore, external: Option<(&Record, Reason)>) {
    let timeout_ms: u64 = TIMEOUT_MS.load(Relaxed);
    if timeout_ms == 0 {
        semaphore.wait();
    } else if !wait_for_ms(semaphore, timeout_ms) {
        wait_after_timeout(semaphore, external);
    }
}

fn wait_for_ms(semaphore: &Semaphore, timeout_ms: u64) -> bool {
    match Instant::now().checked_add(Duration::from_millis(timeout_ms)) {
        Some(deadline) => semaphore.wait_until(deadline),
        None => {
            semaphore.wait();
            true
        }
    }
}

#[cold]
fn wait_after_timeout(semaphore: &Semaphore, external: Option<(&Record, Reason)>) {
    let _registration = external.map(|(thread, reason): (&Record, Reason)| {
        STATE.lock().external_waiters.push(ExternalWait {
            thread_id: thread.id(),
            name: thread.name().map(String::from),
            reason,
        });
        DropGuard::new(thread.id(), |id: u64| {
            (STATE.lock().external_waiters).retain(|other| other.thread_id != id);
        })
    });
    let timeout_index: u64 = TIMEOUT_COUNT.fetch_add(1, Relaxed);
    for delay_ms in CHECK_DELAYS_MS {
        if TIMEOUT_COUNT.load(Relaxed) != timeout_index + 1 || !STATE.lock().has_waiters() {
            break;
        }
        if wait_for_ms(semaphore, delay_ms) {
            return;
        }
        let own_signals: [Option<i32>; 2] = [
            Some(DUMP_SIGNAL.load(Relaxed)),
            preempt::get_claimed_signal(),
        ];
        // The caller holds no lock here, so no thread is blocked merely by this check.
        if are_other_threads_blocked(&own_signals) {
            // One of them may have posted before it blocked.
            if wait_for_ms(semaphore, 0) {
                return;
            }
            STATE.lock().report_deadlock();
            break;
        }
    }
    semaphore.wait();
}

/// Whether a thread that waits for `reason` may be meant never to run again, or only follows another.
fn is_idle_reason(reason: Reason) -> bool {
    reason.is_join() || matches!(reason, Reason::Park | Reason::Signal | Reason::OtherRuntime)
}

impl State {
    fn has_stuck_external_waiter(&self) -> bool {
        (self.external_waiters.iter()).any(|waiter| !is_idle_reason(waiter.reason))
    }

    fn has_waiters(&self) -> bool {
        self.has_stuck_external_waiter()
            || self.subscribers.iter().any(|one| one.has_live_threads())
    }

    /// Reports to each runtime that has a stuck thread, or to the oldest if only plain OS threads are stuck.
    fn report_deadlock(&self) {
        let mut preface: String =
            "stall: deadlock: every thread of the process is blocked with no \
            timeout, so none can wake another\n"
                .to_owned();
        for ExternalWait {
            thread_id,
            name,
            reason,
        } in &self.external_waiters
        {
            let name: String = name
                .as_ref()
                .map(|name| format!(" {name:?}"))
                .unwrap_or_default();
            let target: &str = reason.describe();
            let _ = writeln!(
                preface,
                "  OS thread {thread_id}{name}: waiting for {target}"
            );
        }
        if (self.external_waiters.iter()).any(|waiter| waiter.reason == Reason::Branch) {
            preface += OTHER_POOL_ADVICE;
        }
        // A running thread is blocked in the kernel, as on a `std` lock.
        let is_stuck = |thread: &ThreadInfo| {
            thread.state() == ThreadState::Running
                || thread
                    .get_reason()
                    .is_some_and(|reason| !is_idle_reason(reason))
        };
        let mut reports: Vec<(Dump, Option<StallHook>)> = (self.subscribers.iter())
            .map(|subscriber| (subscriber.collect_dump(), subscriber.get_hook()))
            .collect();
        let has_stuck_thread =
            |(dump, _): &(Dump, Option<StallHook>)| dump.threads().iter().any(is_stuck);
        if reports.iter().any(has_stuck_thread) {
            reports.retain(has_stuck_thread);
        } else {
            reports.truncate(usize::from(self.has_stuck_external_waiter()));
        }
        for (dump, hook) in reports {
            // If no kernel thread can start, the report is lost.
            let _ = report_stall(dump.with_preface(preface.clone()), hook);
        }
    }
}
