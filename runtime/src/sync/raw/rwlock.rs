//! The read-write lock protocol.
//!
//! The word is the sum of its holders' shares, [`QUEUED`] and [`WRITER_SPINNING`]. A reader's share is
//! [`READER`], and a writer's is its id with [`WRITER`].
//!
//! **Barging.** Readers and writers wait in one queue, which new callers join while `QUEUED` is set. The
//! last unlock wakes the front of it: one writer, or all the readers before the next. It also frees the
//! lock and clears `QUEUED`, so a running thread never waits for one that has yet to be scheduled.
//!
//! **No starvation.** A woken thread that cannot acquire the lock returns to the front of the queue. After
//! [`MAX_LOSSES`], its waker adds its share to the word, so that nobody can barge.
//!
//! **No lost wake-up.** `QUEUED` changes only under the spin lock. While anybody is queued, either it is
//! set, or a woken thread will set it as it acquires the lock or queues again. Whatever may make the lock
//! available to the first waiter is followed by [`RawRwLock::wake_front`]: the last holder's unlock, a
//! downgrade, and the withdrawal of a waiter.
//!
//! **No late store.** The next holder may free the lock's memory. So an unlock ends with the store to
//! the word, unless it has found a waiter, which takes the spin lock before it returns.

use super::spin::Spin;
use super::{Hold, MAX_LOSSES, WaitError};
use crate::primitive::atomic::AtomicU64;
use crate::primitive::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
use crate::primitive::{SpinGuard, SpinLock, const_fn};
use crate::task::{Reason, RunList, WaitList};
use crate::wait::{Call, Moment, Wait, schedule};

const QUEUED: u64 = 1;
/// Makes new readers spin, so that a writer need not queue to outlast overlapping readers. It is only a
/// hint: every thread clears it at the end of its spin, and no wake-up depends on it.
const WRITER_SPINNING: u64 = 2;
/// The bits that belong to the holders.
const SHARES: u64 = !(QUEUED | WRITER_SPINNING);
const WRITER: u64 = 4;
const FLAG_BITS: u32 = 3;
/// The count cannot overflow: 2^61 guards would take centuries to leak.
const READER: u64 = 1 << FLAG_BITS;

/// What a thread wants of the lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(unreachable_pub, missing_docs, reason = "`internals` exports it")]
pub enum Access {
    Read,
    /// Joins other readers even if a writer is waiting, as the caller may be one of them.
    ReadRecursive,
    Write,
}

impl Access {
    #[inline(always)]
    fn share(self, call: &Call) -> u64 {
        match self {
            Self::Read | Self::ReadRecursive => READER,
            Self::Write => call.thread().id() << FLAG_BITS | WRITER,
        }
    }

    /// Whether a thread that is not queued may take the lock.
    #[inline(always)]
    fn is_open(self, word: u64) -> bool {
        match self {
            Self::Read => word & (WRITER | QUEUED | WRITER_SPINNING) == 0,
            Self::ReadRecursive => word & WRITER == 0 && word & !WRITER_SPINNING != QUEUED,
            Self::Write => word & !WRITER_SPINNING == 0,
        }
    }
}

/// Whether `share` is compatible with the shares in `word`.
fn is_compatible(word: u64, share: u64) -> bool {
    word & SHARES == 0 || (word | share) & WRITER == 0
}

/// A waiter's payload.
#[derive(Clone, Copy)]
struct Request {
    share: u64,
    /// Set by a waiter that has reached [`MAX_LOSSES`], and by a waker that has added `share` to the word.
    is_handoff: bool,
}

/// A read-write lock that guards no data. All-zero bytes are an unlocked one.
pub(crate) struct RawRwLock {
    word: AtomicU64,
    waiters: SpinLock<WaitList<Request>>,
}

impl RawRwLock {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                word: AtomicU64::new(0),
                waiters: SpinLock::new(WaitList::new()),
            }
        }
    }

    /// The id of the thread that holds the lock for writing. It is exact if that is the caller.
    #[inline]
    pub(crate) fn writer(&self) -> Option<u64> {
        let word = self.word.load(Relaxed);
        (word & WRITER != 0).then_some(word >> FLAG_BITS)
    }

    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.word.load(Relaxed) & SHARES != 0
    }

    #[allow(dead_code, reason = "for the C library")]
    pub(crate) fn has_waiters(&self) -> bool {
        !self.waiters.lock().is_empty()
    }

    #[inline(always)]
    pub(crate) fn try_acquire(&self, call: &Call, access: Access) -> Option<Hold> {
        let share = access.share(call);
        let enter = |word: u64| access.is_open(word).then(|| word + share);
        self.try_update_from(0, Acquire, enter)
            .then_some(Hold::new(share))
    }

    /// As `try_update`, but starts from `expected`, which `update` accepts. An initial load would
    /// transfer a contended cache line twice: shared, and then exclusive.
    #[inline(always)]
    fn try_update_from(
        &self,
        mut expected: u64,
        ordering: Ordering,
        update: impl Fn(u64) -> Option<u64>,
    ) -> bool {
        while let Some(new) = update(expected) {
            match (self.word).compare_exchange_weak(expected, new, ordering, Relaxed) {
                Ok(_) => return true,
                Err(word) => expected = word,
            }
        }
        false
    }

    /// Takes the lock. It never reports a deadlock.
    #[inline(always)]
    pub(crate) fn acquire(
        &self,
        call: &Call,
        access: Access,
        deadline: Moment,
    ) -> Result<Hold, WaitError> {
        let (share, word): (u64, u64) = (access.share(call), self.word.load(Relaxed));
        // One attempt: even among readers, backing off from a contended word is faster than retrying.
        if access.is_open(word)
            && (self
                .word
                .compare_exchange(word, word + share, Acquire, Relaxed))
            .is_ok()
        {
            return Ok(Hold::new(share));
        }
        self.contend(call, access, Wait::new(Reason::RwLock).until(deadline))
    }

    /// Unlocks, for a reader or a writer that has not kept its [`Hold`].
    ///
    /// # Safety
    /// The caller holds the lock, and no guard goes on relying on that.
    #[inline]
    #[allow(dead_code, reason = "for the C library")]
    pub(crate) unsafe fn release(&self) {
        let word = self.word.load(Relaxed);
        let share: u64 = match word & WRITER {
            0 => READER,
            _ => word & SHARES,
        };
        self.give_up(share, false);
    }

    /// Takes the lock come what may, for a guard that has let go of it.
    fn reacquire(&self, access: Access) -> Hold {
        let call = Call::enter_no_switch();
        let wait = Wait::new(Reason::RwLock).cancellable(false);
        self.try_acquire(&call, access)
            .or_else(|| self.contend(&call, access, wait).ok())
            .expect("only the lock ends this wait")
    }

    #[inline(always)]
    fn give_up(&self, share: u64, is_fair: bool) {
        if !self.leave(share) {
            self.give_up_last(share, is_fair);
        }
    }

    /// Unlocks, unless the caller is the last holder and [`QUEUED`] is set.
    #[inline(always)]
    fn leave(&self, share: u64) -> bool {
        let leave = |word: u64| (word & !WRITER_SPINNING != share | QUEUED).then(|| word - share);
        self.try_update_from(share, Release, leave)
    }

    #[cold]
    fn give_up_last(&self, share: u64, is_fair: bool) {
        let _call = Call::enter_no_switch();
        loop {
            let waiters = self.waiters.lock();
            if !waiters.is_empty() {
                self.word.fetch_sub(share, Release);
                return self.wake_front(waiters, is_fair);
            }
            self.word.fetch_and(!QUEUED, Relaxed);
            drop(waiters);
            if self.leave(share) {
                return;
            }
        }
    }

    #[cold]
    fn contend(&self, call: &Call, access: Access, wait: Wait) -> Result<Hold, WaitError> {
        let share: u64 = access.share(call);
        if self.spin_to_acquire(call, access) {
            return Ok(Hold::new(share));
        }
        let mut loss_count: u32 = 0;
        loop {
            let waiters: SpinGuard<'_, WaitList<Request>> = self.waiters.lock();
            // A woken thread is ahead of the queue, and restores the flag that its waker cleared.
            let was_woken: bool = loss_count > 0;
            let queued: u64 = if waiters.is_empty() { 0 } else { QUEUED };
            let can_enter = |word: u64| match was_woken {
                true => is_compatible(word, share),
                false => access.is_open(word & !WRITER_SPINNING),
            };
            let enter_or_flag = |word: u64| match can_enter(word) {
                true => (word + share) | queued,
                false => word | QUEUED,
            };
            if can_enter(self.word.update(Acquire, Relaxed, enter_or_flag)) {
                return Ok(Hold::new(share));
            }
            let request: Request = Request {
                share,
                is_handoff: loss_count >= MAX_LOSSES,
            };
            let wait: Wait = wait.at_front(was_woken || call.holds_up_any(&waiters));
            let (wakeup, request) = call.wait_in(waiters, |list| list, request, wait);
            WaitError::check(wakeup)
                .inspect_err(|_| self.wake_front(self.waiters.lock(), false))?;
            if request.is_handoff {
                drop(self.waiters.lock());
                return Ok(Hold::new(share));
            }
            if self.try_acquire(call, access).is_some() || self.spin_to_acquire(call, access) {
                let waiters: SpinGuard<'_, WaitList<Request>> = self.waiters.lock();
                if !waiters.is_empty() {
                    self.word.fetch_or(QUEUED, Relaxed);
                }
                return Ok(Hold::new(share));
            }
            loss_count += 1;
        }
    }

    /// Spins until the lock is acquired, the spin is over, or another thread has queued.
    fn spin_to_acquire(&self, call: &Call, access: Access) -> bool {
        let mut spin: Spin = Spin::new(call);
        let mut is_acquired: bool = false;
        while !is_acquired {
            let word: u64 = self.word.load(Relaxed);
            let has_paused: bool = if word & QUEUED != 0 {
                false
            } else if access == Access::Write && word & WRITER == 0 {
                self.word.fetch_or(WRITER_SPINNING, Relaxed);
                spin.pause_until(|| self.word.load(Relaxed) & SHARES == 0)
            } else {
                spin.pause()
            };
            if !has_paused {
                break;
            }
            is_acquired = self.try_acquire(call, access).is_some();
        }
        if self.word.load(Relaxed) & WRITER_SPINNING != 0 {
            self.word.fetch_and(!WRITER_SPINNING, Relaxed);
        }
        is_acquired
    }

    /// Wakes the first waiters, as long as they are compatible with the holders and with each other. If
    /// `is_fair`, it hands the lock to each of them, and otherwise only to those that request it.
    fn wake_front(&self, mut waiters: SpinGuard<'_, WaitList<Request>>, is_fair: bool) {
        let mut woken: RunList = RunList::new();
        // The union of the shares of the woken threads that have to acquire the lock themselves.
        let mut retrying: u64 = 0;
        while let Some(&Request { share, is_handoff }) = waiters.peek() {
            let granted: u64 = if is_handoff || is_fair { share } else { 0 };
            let grant = |word: u64| is_compatible(word | retrying, share).then(|| word + granted);
            // The share goes in first, as the waiter may run, and unlock, the moment it is woken.
            if self.word.try_update(AcqRel, Relaxed, grant).is_err() {
                break;
            }
            let Some(mut waiter) = waiters.pop() else {
                break;
            };
            waiter.payload().is_handoff = granted != 0;
            match waiter.wake(&mut woken) {
                Ok(()) => retrying |= share - granted,
                Err(_) => _ = self.word.fetch_sub(granted, Relaxed),
            }
        }
        if waiters.is_empty() || retrying != 0 {
            self.word.fetch_and(!QUEUED, Relaxed);
        }
        drop(waiters);
        schedule(woken);
    }
}

// SAFETY: a thread gets a `Hold` only once its share is in the word. A writer's share is added only
// to a word that has no other, and a reader's only to one that has no writer's.
unsafe impl lock_api::RawRwLock for RawRwLock {
    #[cfg(not(greenfork_loom))]
    const INIT: Self = Self::new();
    #[cfg(greenfork_loom)]
    const INIT: Self = panic!("loom's atomics are made at run time");

    type SharedGuard = Hold;
    type ExclusiveGuard = Hold;

    /// `lock_api` calls this only to relock for a guard, and aborts if it unwinds.
    fn lock_shared(&self) -> Hold {
        self.reacquire(Access::Read)
    }

    /// As [`lock_shared`](Self::lock_shared).
    fn lock_exclusive(&self) -> Hold {
        self.reacquire(Access::Write)
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Hold> {
        self.try_acquire(&Call::enter(), Access::Read)
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<Hold> {
        self.try_acquire(&Call::enter(), Access::Write)
    }

    #[inline]
    unsafe fn unlock_shared(&self, hold: Hold) {
        self.give_up(hold.bits, false);
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, hold: Hold) {
        self.give_up(hold.bits, false);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.is_held()
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.writer().is_some()
    }
}

// SAFETY: a fair unlock adds a waiter's share only to a word that is compatible with it.
unsafe impl lock_api::RawRwLockFair for RawRwLock {
    #[inline]
    unsafe fn unlock_shared_fair(&self, hold: Hold) {
        self.give_up(hold.bits, true);
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self, hold: Hold) {
        self.give_up(hold.bits, true);
    }
}

// SAFETY: one subtraction turns the writer's share into a reader's, so no writer comes between.
unsafe impl lock_api::RawRwLockDowngrade for RawRwLock {
    unsafe fn downgrade(&self, hold: Hold) -> Hold {
        let _call = Call::enter_no_switch();
        let waiters: SpinGuard<'_, WaitList<Request>> = self.waiters.lock();
        self.word.fetch_sub(hold.bits - READER, Release);
        self.wake_front(waiters, true);
        Hold::new(READER)
    }
}
