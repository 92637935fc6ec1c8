//! The locks that a whole program shares, each with a count of who is inside.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use greenfork::sync::{Mutex, OnceLock, RwLock, RwLockWriteGuard, Semaphore};
use greenfork_tests::OnDrop;

use crate::program::{Access, Patience};
use crate::verdict::check;

const PERMITS: usize = 2;
/// The room in a lock. A reader takes one unit of it.
const WHOLE: usize = PERMITS << 20;

pub(super) struct Lock {
    primitive: Primitive,
    occupied: AtomicUsize,
    /// How often it was held alone, which the data under the lock counts too.
    writes: AtomicUsize,
}

enum Primitive {
    Mutex(Mutex<usize>),
    RwLock(RwLock<usize>),
    Semaphore(Semaphore),
    Once(OnceLock<usize>),
}

impl Lock {
    pub(super) fn of_rank(rank: usize) -> Self {
        Self {
            primitive: match rank % 6 {
                0 | 3 => Primitive::Mutex(Mutex::new(0)),
                1 | 4 => Primitive::RwLock(RwLock::new(0)),
                2 => Primitive::Semaphore(Semaphore::new(PERMITS)),
                _ => Primitive::Once(OnceLock::new()),
            },
            occupied: AtomicUsize::new(0),
            writes: AtomicUsize::new(0),
        }
    }

    /// Runs `body` under the lock, unless that is a `OnceLock` which is full.
    pub(super) fn hold(&self, access: Access, patience: Patience, body: &dyn Fn()) {
        match &self.primitive {
            Primitive::Mutex(mutex) => {
                let attempt = match patience {
                    Patience::Wait => None,
                    Patience::Try => mutex.try_lock(),
                    Patience::For(time) => mutex.try_lock_for(time),
                    Patience::Until(time) => mutex.try_lock_until(Instant::now() + time),
                };
                self.write(&mut attempt.unwrap_or_else(|| mutex.lock()), body);
            }
            Primitive::RwLock(lock) => self.hold_rwlock(lock, access, patience, body),
            Primitive::Semaphore(semaphore) => {
                acquire(semaphore, patience);
                let _release = OnDrop::new(|| semaphore.release());
                self.occupy(WHOLE / PERMITS, body);
            }
            Primitive::Once(cell) => {
                let value = *cell.get_or_init(|| {
                    self.occupy(WHOLE, body);
                    self.writes.fetch_add(1, Relaxed)
                });
                let writes = self.writes.load(Relaxed);
                check!((value, writes) == (0, 1), "a `OnceLock` was filled twice");
            }
        }
    }

    fn hold_rwlock(
        &self,
        lock: &RwLock<usize>,
        access: Access,
        patience: Patience,
        body: &dyn Fn(),
    ) {
        let write = || {
            let attempt = match patience {
                Patience::Wait => None,
                Patience::Try => lock.try_write(),
                Patience::For(time) => lock.try_write_for(time),
                Patience::Until(time) => lock.try_write_until(Instant::now() + time),
            };
            attempt.unwrap_or_else(|| lock.write())
        };
        match access {
            Access::Write => self.write(&mut write(), body),
            Access::Downgrade => {
                let mut guard = write();
                self.write(&mut guard, &greenfork::yield_now);
                let written = *guard;
                let guard = RwLockWriteGuard::downgrade(guard);
                check!(*guard == written, "a writer came between a downgrade");
                self.occupy(1, body);
            }
            Access::Read => {
                let attempt = match patience {
                    Patience::Wait => None,
                    Patience::Try => lock.try_read(),
                    Patience::For(time) => lock.try_read_for(time),
                    Patience::Until(time) => lock.try_read_until(Instant::now() + time),
                };
                let _guard = attempt.unwrap_or_else(|| lock.read());
                self.occupy(1, body);
                drop(lock.read_recursive());
            }
        }
    }

    fn write(&self, data: &mut usize, body: &dyn Fn()) {
        let writes = self.writes.fetch_add(1, Relaxed);
        check!(*data == writes, "a write under a lock was lost");
        *data += 1;
        self.occupy(WHOLE, body);
    }

    fn occupy(&self, share: usize, body: &dyn Fn()) {
        let before = self.occupied.fetch_add(share, Relaxed);
        check!(before + share <= WHOLE, "a lock let in too many threads");
        let _leave = OnDrop::new(|| {
            self.occupied.fetch_sub(share, Relaxed);
        });
        body();
    }

    pub(super) fn check_free(&self) {
        match &self.primitive {
            Primitive::Mutex(mutex) => check!(!mutex.is_locked(), "a mutex stayed locked"),
            Primitive::RwLock(lock) => check!(!lock.is_locked(), "an `RwLock` stayed locked"),
            Primitive::Semaphore(semaphore) => {
                let permits = semaphore.available();
                check!(permits == PERMITS, "{PERMITS} permits became {permits}");
            }
            Primitive::Once(cell) => check!(
                usize::from(cell.get().is_some()) == self.writes.load(Relaxed),
                "a `OnceLock` lost its value"
            ),
        }
    }
}

pub(super) fn acquire(semaphore: &Semaphore, patience: Patience) {
    let acquired = match patience {
        Patience::Wait => false,
        Patience::Try => semaphore.try_acquire(),
        Patience::For(time) => semaphore.acquire_timeout(time),
        Patience::Until(time) => semaphore.acquire_deadline(Instant::now() + time),
    };
    if !acquired {
        semaphore.acquire();
    }
}
