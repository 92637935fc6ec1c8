//! Loom models of the locks as they ship. Loom's threads wait as plain OS threads do, and a timed
//! wait runs out whenever the schedule says so.

use std::sync::Arc;

use loom::thread;

use super::{Access, RawCondvar, RawMutex, RawRwLock};
use crate::primitive::model::{self, Plain, spawn};
use crate::task::WAITS;
use crate::wait::{Call, Moment};

/// A lock, and a count that loom checks for races.
struct Guarded<L> {
    lock: L,
    count: Plain,
}

impl<L> Guarded<L> {
    fn new(lock: L) -> Arc<Self> {
        Arc::new(Self {
            lock,
            count: Plain::default(),
        })
    }
}

impl Guarded<RawMutex> {
    fn lock(&self, deadline: Moment) -> bool {
        self.lock
            .acquire(&Call::enter_no_switch(), deadline)
            .is_ok()
    }

    fn increment_and_unlock(&self) {
        self.count.increment();
        // SAFETY: each model calls this with the lock held, and has no guards.
        unsafe { self.lock.release() };
    }

    fn add(&self, deadline: Moment) -> usize {
        self.lock(deadline)
            .then(|| self.increment_and_unlock())
            .map_or(0, |()| 1)
    }

    fn assert_idle_at(&self, count: usize) {
        assert_eq!(self.count.get(), count);
        assert!(self.lock.owner().is_none() && !self.lock.has_waiters());
    }
}

impl Guarded<RawRwLock> {
    fn lock(&self, access: Access, deadline: Moment) -> bool {
        self.lock
            .acquire(&Call::enter_no_switch(), access, deadline)
            .is_ok()
    }

    fn unlock(&self) {
        // SAFETY: each model calls this with the lock held, and has no guards.
        unsafe { self.lock.release() };
    }

    fn read(&self) -> usize {
        assert!(self.lock(Access::Read, Moment::NEVER));
        let count = self.count.get();
        self.unlock();
        count
    }

    fn add(&self, deadline: Moment) -> usize {
        if !self.lock(Access::Write, deadline) {
            return 0;
        }
        self.count.increment();
        self.unlock();
        1
    }

    fn assert_idle_at(&self, count: usize) {
        assert_eq!(self.count.get(), count);
        assert!(
            self.lock
                .try_acquire(&Call::enter_no_switch(), Access::Write)
                .is_some()
        );
    }
}

fn check(preemptions: usize, scenario: fn()) {
    model::check(preemptions, move || {
        // Loom orders every use of a lazy static after the first, so make that one before the race.
        let _ = WAITS.holder(Call::enter_no_switch().thread().id());
        scenario();
    });
}

/// Spawns a thread and lets it run until it waits, in one way only, which keeps a model small.
fn spawn_waiting<W: 'static>(
    world: &Arc<W>,
    run: impl FnOnce(&W) -> usize + 'static,
) -> thread::JoinHandle<usize> {
    loom::stop_exploring();
    let handle = spawn(world, run);
    thread::yield_now();
    loom::explore();
    handle
}

#[test]
fn a_mutex_excludes_and_is_handed_to_the_loser_of_a_race() {
    check(2, || {
        let mutex = Guarded::new(RawMutex::new());
        let other = spawn(&mutex, |mutex| mutex.add(Moment::NEVER));
        for _ in 0..3 {
            mutex.add(Moment::NEVER);
        }
        other.join().unwrap();
        mutex.assert_idle_at(4);
    });
}

#[test]
fn a_waiter_that_is_handed_the_mutex_owns_it_when_it_returns() {
    check(2, || {
        let mutex = Guarded::new(RawMutex::new());
        let hold = mutex.lock.reacquire(&Call::enter_no_switch());
        let heir = spawn(&mutex, |mutex| {
            assert!(mutex.lock(Moment::NEVER));
            assert_eq!(
                mutex.lock.owner(),
                Some(Call::enter_no_switch().thread().id())
            );
            mutex.increment_and_unlock();
        });
        // SAFETY: the hold is this thread's, and no guard has it.
        unsafe { lock_api::RawMutexFair::unlock_fair(&mutex.lock, hold) };
        heir.join().unwrap();
        mutex.assert_idle_at(1);
    });
}

#[test]
fn a_woken_waiter_sees_to_the_rest_of_the_mutex_queue() {
    check(2, || {
        let mutex = Guarded::new(RawMutex::new());
        assert!(mutex.lock(Moment::NEVER));
        let others = [(); 2].map(|()| spawn_waiting(&mutex, |mutex| mutex.add(Moment::NEVER)));
        mutex.increment_and_unlock();
        mutex.add(Moment::NEVER);
        assert_eq!(others.map(|other| other.join().unwrap()), [1, 1]);
        mutex.assert_idle_at(4);
    });
}

#[test]
fn a_timeout_strands_neither_the_mutex_nor_its_queue() {
    check(2, || {
        let mutex = Guarded::new(RawMutex::new());
        assert!(mutex.lock(Moment::NEVER));
        let patient = spawn_waiting(&mutex, |mutex| mutex.add(Moment::NEVER));
        let hasty = spawn(&mutex, |mutex| mutex.add(Moment::PAST));
        mutex.increment_and_unlock();
        let added = hasty.join().unwrap() + patient.join().unwrap();
        mutex.assert_idle_at(1 + added);
    });
}

#[test]
fn a_woken_waiter_that_is_refused_passes_the_mutex_queue_on() {
    check(1, || {
        let (mutex, other) = (Guarded::new(RawMutex::new()), Arc::new(RawMutex::new()));
        assert!(mutex.lock(Moment::NEVER));
        let held = other.clone();
        let crossing = spawn_waiting(&mutex, move |mutex| {
            held.reacquire(&Call::enter_no_switch());
            let added = mutex.add(Moment::NEVER);
            // SAFETY: this thread locked it above.
            unsafe { held.release() };
            added
        });
        let behind = spawn_waiting(&mutex, |mutex| mutex.add(Moment::NEVER));
        mutex.increment_and_unlock();
        assert!(mutex.lock(Moment::NEVER));
        other.reacquire(&Call::enter_no_switch());
        // SAFETY: this thread has just locked it.
        unsafe { other.release() };
        mutex.increment_and_unlock();
        let added = crossing.join().unwrap() + behind.join().unwrap();
        mutex.assert_idle_at(2 + added);
    });
}

#[test]
fn a_notification_is_counted_exactly_when_it_beats_the_timeout() {
    check(3, || {
        let (mutex, condvar) = (Guarded::new(RawMutex::new()), Arc::new(RawCondvar::new()));
        let call = Call::enter_no_switch();
        assert!(mutex.lock(Moment::NEVER));
        let shared = condvar.clone();
        let notifier = thread::spawn(move || shared.notify(&Call::enter_no_switch(), 1));
        // SAFETY: this thread locked it above.
        let notified = unsafe { condvar.wait(&call, &mutex.lock, Moment::PAST) }.is_ok();
        mutex.increment_and_unlock();
        assert_eq!(notifier.join().unwrap(), usize::from(notified));
        assert!(!condvar.has_waiters(&call));
    });
}

#[test]
fn a_reader_and_a_writer_exclude_each_other() {
    check(3, || {
        let lock = Guarded::new(RawRwLock::new());
        let writer = spawn(&lock, |lock| lock.add(Moment::NEVER));
        assert!(lock.read() <= lock.read());
        writer.join().unwrap();
        lock.assert_idle_at(1);
    });
}

#[test]
fn a_downgrade_shows_readers_what_was_written() {
    check(3, || {
        let lock = Guarded::new(RawRwLock::new());
        let hold = lock
            .lock
            .try_acquire(&Call::enter_no_switch(), Access::Write);
        let reader = spawn(&lock, Guarded::read);
        lock.count.increment();
        // SAFETY: the hold is this thread's, for writing, and no guard has it.
        unsafe { lock_api::RawRwLockDowngrade::downgrade(&lock.lock, hold.unwrap()) };
        assert_eq!(reader.join().unwrap(), 1);
        lock.unlock();
        lock.assert_idle_at(1);
    });
}

#[test]
fn the_last_of_two_readers_admits_the_writer() {
    check(2, || {
        let lock = Guarded::new(RawRwLock::new());
        let reader = spawn(&lock, Guarded::read);
        let writer = spawn(&lock, |lock| lock.add(Moment::NEVER));
        lock.read();
        reader.join().unwrap();
        writer.join().unwrap();
        lock.assert_idle_at(1);
    });
}

#[test]
fn a_writer_that_times_out_is_not_left_holding_the_lock() {
    check(3, || {
        let lock = Guarded::new(RawRwLock::new());
        let hasty = spawn(&lock, |lock| lock.add(Moment::PAST));
        let added = lock.add(Moment::NEVER) + lock.add(Moment::NEVER) + hasty.join().unwrap();
        lock.assert_idle_at(added);
    });
}

#[test]
fn a_writer_that_times_out_admits_the_reader_behind_it() {
    check(2, || {
        let lock = Guarded::new(RawRwLock::new());
        assert!(lock.lock(Access::Read, Moment::NEVER));
        let writer = spawn(&lock, |lock| lock.add(Moment::PAST));
        assert_eq!(spawn(&lock, Guarded::read).join().unwrap(), 0);
        lock.unlock();
        let added = writer.join().unwrap();
        lock.assert_idle_at(added);
    });
}

#[test]
fn a_woken_waiter_restores_the_queued_flag_of_a_read_write_lock() {
    check(2, || {
        let lock = Guarded::new(RawRwLock::new());
        assert!(lock.lock(Access::Write, Moment::NEVER));
        let reader = spawn_waiting(&lock, Guarded::read);
        let writer = spawn_waiting(&lock, |lock| lock.add(Moment::NEVER));
        lock.unlock();
        lock.add(Moment::NEVER);
        reader.join().unwrap();
        writer.join().unwrap();
        lock.assert_idle_at(2);
    });
}

#[test]
fn a_handoff_that_races_a_timeout_leaves_no_share_in_the_word() {
    check(3, || {
        let lock = Guarded::new(RawRwLock::new());
        let hold = (lock.lock).try_acquire(&Call::enter_no_switch(), Access::Write);
        let writer = spawn(&lock, |lock| lock.add(Moment::PAST));
        // SAFETY: the hold is this thread's, for writing, and no guard has it.
        unsafe { lock_api::RawRwLockFair::unlock_exclusive_fair(&lock.lock, hold.unwrap()) };
        lock.assert_idle_at(writer.join().unwrap());
    });
}
