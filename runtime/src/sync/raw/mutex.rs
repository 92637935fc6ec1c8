//! The mutex protocol.
//!
//! The word is zero when the lock is free. Otherwise it holds the owner's id, which is all that
//! deadlock detection needs, and [`PARKED`] if the owner has to look at the queue when it unlocks.
//!
//! **Barging.** Unlocking frees the lock and wakes one waiter to compete for it, so a running thread
//! never stops for one that has yet to be scheduled. It also clears `PARKED`, which keeps everybody
//! on the fast paths until that waiter runs.
//!
//! **No lost wake-up.** While anybody is queued, either `PARKED` is set, or a woken thread has
//! *inherited* it. That thread sets it again as it takes the lock or queues once more. If it gives
//! up instead, it sets the flag on the owner or, with no owner, wakes the next waiter.
//!
//! **No late store.** Once the lock is free, its next owner may free its memory. So an unlock ends
//! with the store to the word, unless it has woken a waiter, which takes the queue's lock before it
//! is done with the mutex.
//!
//! **No starvation.** A woken thread that loses goes back to the front of the queue, and after
//! [`MAX_LOSSES`] the lock is handed to it without ever being free. Losses are counted rather than
//! timed, so that a simulation repeats exactly.

use super::spin::Spin;
use super::{Hold, MAX_LOSSES, WaitError};
use crate::deadlock::{OWNER_SHIFT, Target};
use crate::primitive::atomic::AtomicU64;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitive::{SpinLock, const_fn};
use crate::task::{Reason, RunList, WaitList, Wakeup};
use crate::wait::{Call, Moment, Wait, schedule};

const FREE: u64 = 0;
const PARKED: u64 = 1;

/// What a waiter and its waker tell each other.
#[derive(Clone, Copy)]
struct Ticket {
    /// The word that names the waiter as the owner.
    owner: u64,
    /// Set by a waiter that is due the lock, and by a waker that has handed it over.
    hand_over: bool,
}

/// A mutex that guards no data. All-zero bytes are an unlocked one.
pub(crate) struct RawMutex {
    word: AtomicU64,
    waiters: SpinLock<WaitList<Ticket>>,
}

impl RawMutex {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                word: AtomicU64::new(FREE),
                waiters: SpinLock::new(WaitList::new()),
            }
        }
    }

    /// The id of the thread that holds the lock. It is exact if that is the caller.
    #[inline]
    pub(crate) fn owner(&self) -> Option<u64> {
        Some(self.word.load(Relaxed) >> OWNER_SHIFT).filter(|&owner| owner != 0)
    }

    #[allow(dead_code, reason = "for the C library")]
    pub(crate) fn has_waiters(&self) -> bool {
        !self.waiters.lock().is_empty()
    }

    #[inline(always)]
    pub(crate) fn try_acquire(&self, call: &Call) -> Option<Hold> {
        let hold = Self::hold_of(call);
        self.take(hold.bits).then_some(hold)
    }

    /// As [`try_acquire`](Self::try_acquire), for a caller that knows its own id.
    #[inline(always)]
    #[allow(dead_code, reason = "only the C library does")]
    pub(crate) fn try_acquire_for(&self, caller: u64) -> bool {
        self.take(caller << OWNER_SHIFT)
    }

    /// Unlocks, if the thread with that id is the owner and has nobody to wake.
    ///
    /// # Safety
    /// That is the calling thread, and no guard goes on relying on the lock.
    #[inline(always)]
    #[allow(dead_code, reason = "only the C library does")]
    pub(crate) unsafe fn try_release_for(&self, caller: u64) -> bool {
        self.word
            .compare_exchange(caller << OWNER_SHIFT, FREE, Release, Relaxed)
            .is_ok()
    }

    /// Takes the lock. Only a wait with no deadline can be a deadlock.
    #[inline(always)]
    pub(crate) fn acquire(&self, call: &Call, deadline: Moment) -> Result<Hold, WaitError> {
        self.acquire_as(call, Reason::Mutex, deadline)
    }

    /// As [`acquire`](Self::acquire), with the reason that a dump gives for the wait.
    #[inline(always)]
    pub(crate) fn acquire_as(
        &self,
        call: &Call,
        reason: Reason,
        deadline: Moment,
    ) -> Result<Hold, WaitError> {
        let hold = Self::hold_of(call);
        if !self.take(hold.bits) {
            self.contend(call, reason, deadline, true)?;
        }
        Ok(hold)
    }

    /// Takes the lock come what may, for a guard that has let go of it. If that closes a cycle,
    /// another of its members fails.
    pub(crate) fn reacquire(&self, call: &Call) -> Hold {
        let hold = Self::hold_of(call);
        if !self.take(hold.bits) {
            let locked = self.contend(call, Reason::Mutex, Moment::NEVER, false);
            debug_assert!(locked.is_ok());
        }
        hold
    }

    /// Unlocks, for a caller that has not kept its [`Hold`].
    ///
    /// # Safety
    /// The lock is held, and no guard goes on relying on that.
    #[inline]
    pub(crate) unsafe fn release(&self) {
        self.give_up(self.word.load(Relaxed) & !PARKED, false);
    }

    #[inline(always)]
    fn hold_of(call: &Call) -> Hold {
        Hold::new(call.thread().id() << OWNER_SHIFT)
    }

    #[inline(always)]
    fn take(&self, word: u64) -> bool {
        self.word
            .compare_exchange(FREE, word, Acquire, Relaxed)
            .is_ok()
    }

    #[inline(always)]
    fn give_up(&self, owner: u64, fair: bool) {
        if self
            .word
            .compare_exchange(owner, FREE, Release, Relaxed)
            .is_err()
        {
            self.give_up_flagged(owner, fair);
        }
    }

    #[cold]
    fn contend(
        &self,
        call: &Call,
        reason: Reason,
        deadline: Moment,
        can_fail: bool,
    ) -> Result<(), WaitError> {
        let owner = Self::hold_of(call).bits;
        let wait = Wait::new(reason).until(deadline).cancellable(can_fail);
        let mut losses = 0;
        let error = loop {
            if can_fail && call.must_unwind() {
                break WaitError::Cancelled;
            }
            let inherited = if losses > 0 { PARKED } else { 0 };
            if self.spin_to_take(call, owner | inherited) {
                return Ok(());
            }
            let ticket = Ticket {
                owner,
                hand_over: losses >= MAX_LOSSES,
            };
            let attempt = |wait: Wait| self.queue(call, ticket, wait, losses > 0);
            // SAFETY: the word outlives this call, and the caller is queued only within `attempt`.
            let waited =
                unsafe { call.wait_for_holder(Target::Lock(&self.word), can_fail, wait, attempt) };
            let (ending, cycle) = match waited {
                Ok(ending) => (ending, None),
                Err((cycle, ending)) => (ending.flatten(), Some(cycle)),
            };
            match ending {
                // Even if it was evicted: the cycle has come apart in some other way.
                Some((Wakeup::Chosen(_), ticket)) if ticket.hand_over => {
                    // The waker writes the word before it lets go of the queue.
                    drop(self.waiters.lock());
                    return Ok(());
                }
                Some((Wakeup::Chosen(_), _)) => losses += 1,
                Some((Wakeup::TimedOut, _)) => break WaitError::TimedOut,
                Some((Wakeup::Alerted, _)) | None => {}
            }
            if let Some(cycle) = cycle {
                break WaitError::Deadlock(cycle);
            }
        };
        if losses > 0 {
            self.pass_on_flag();
        }
        Err(error)
    }

    /// Gives up at the sight of a queue, which shows that the lock is held for long.
    fn spin_to_take(&self, call: &Call, owner: u64) -> bool {
        let mut spin = Spin::new(call);
        // A thread that has just failed to take the lock gains nothing by looking again at once.
        if owner & PARKED == 0 && self.word.load(Relaxed) & PARKED == 0 {
            spin.pause();
        }
        loop {
            let word = self.word.load(Relaxed);
            if word == FREE && self.take(owner) {
                return true;
            }
            if word & PARKED != 0 || !spin.pause() {
                return false;
            }
        }
    }

    /// Waits in the queue, unless the lock is free.
    fn queue(
        &self,
        call: &Call,
        ticket: Ticket,
        wait: Wait,
        has_lost: bool,
    ) -> Option<(Wakeup, Ticket)> {
        let waiters = self.waiters.lock();
        let owner = self.flag_owner()?;
        let wait = wait.at_front(has_lost || call.holds_up_any(&waiters));
        Some(call.wait_in(waiters, |list| list, ticket, wait.held_by(owner)))
    }

    /// Sets [`PARKED`] if the lock has an owner, and returns its id. The caller has the queue locked.
    fn flag_owner(&self) -> Option<u64> {
        let flag = |word: u64| (word != FREE).then_some(word | PARKED);
        let word = self.word.try_update(Relaxed, Relaxed, flag).ok()?;
        Some(word >> OWNER_SHIFT)
    }

    #[cold]
    fn give_up_flagged(&self, owner: u64, fair: bool) {
        let _call = Call::enter_no_switch();
        while !self.wake_successor(owner, fair)
            && self
                .word
                .compare_exchange(owner, FREE, Release, Relaxed)
                .is_err()
        {}
    }

    /// Unlocks with [`PARKED`] set, when nobody but the holder of the queue changes the word. If there
    /// is nobody to wake, it only clears the flag, and returns `false`.
    fn wake_successor(&self, caller: u64, fair: bool) -> bool {
        let mut woken = RunList::new();
        let mut waiters = self.waiters.lock();
        // The word names a successor only once it has been won, or a waiter that has timed out could
        // pass for the owner. The successor may run before that, so it takes the queue's lock first.
        let mut word = caller;
        let mut has_woken = false;
        while let Some(mut waiter) = waiters.pop() {
            let ticket = waiter.payload();
            ticket.hand_over |= fair;
            let Ticket { owner, hand_over } = *ticket;
            if waiter.wake(&mut woken).is_ok() {
                (word, has_woken) = (FREE, true);
                if hand_over {
                    word = if waiters.is_empty() {
                        owner
                    } else {
                        owner | PARKED
                    };
                }
                break;
            }
        }
        self.word.store(word, Release);
        drop(waiters);
        schedule(woken);
        has_woken
    }

    /// Finds somebody else to see to the queue, for a woken thread that leaves without the lock.
    fn pass_on_flag(&self) {
        let mut woken = RunList::new();
        let mut waiters = self.waiters.lock();
        if !waiters.is_empty() && self.flag_owner().is_none() {
            let mut retry = Ticket {
                owner: FREE,
                hand_over: false,
            };
            waiters.exchange(&mut retry, &mut woken);
        }
        drop(waiters);
        schedule(woken);
    }
}

// SAFETY: a thread gets a `Hold` only by changing the word from free or by being handed the lock,
// and the word is neither freed nor handed on until that thread unlocks.
unsafe impl lock_api::RawMutex for RawMutex {
    #[cfg(not(greenfork_loom))]
    const INIT: Self = Self::new();
    #[cfg(greenfork_loom)]
    const INIT: Self = panic!("loom's atomics are made at run time");

    type Guard = Hold;

    /// `lock_api` calls this only to relock for a guard, and aborts if it unwinds.
    fn lock(&self) -> Hold {
        self.reacquire(&Call::enter_no_switch())
    }

    #[inline]
    fn try_lock(&self) -> Option<Hold> {
        self.try_acquire(&Call::enter())
    }

    #[inline(always)]
    unsafe fn unlock(&self, hold: Hold) {
        self.give_up(hold.bits, false);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.owner().is_some()
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawMutexFair for RawMutex {
    #[inline]
    unsafe fn unlock_fair(&self, hold: Hold) {
        self.give_up(hold.bits, true);
    }
}
