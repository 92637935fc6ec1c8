//! The runtime's own primitives, under many schedules.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use greenfork::sync::channel::{bounded, select, unbounded};
use greenfork::sync::{Barrier, Condvar, Mutex, OnceLock, RwLock, Semaphore};
use greenfork::{block_on, checkpoint, join, par, scope, sleep, spawn, thread};
use greenfork_tests::{Counter, DropCounter, Log, park_forever};

use crate::{holds_for_every_seed, in_threads};

const TICK: Duration = Duration::from_millis(1);

/// Lets others run while the caller is counted in `inside`, and returns how many were there.
fn visit(inside: &AtomicUsize) -> usize {
    inside.fetch_add(1, Relaxed);
    checkpoint();
    inside.fetch_sub(1, Relaxed)
}

#[test]
fn a_mutex_admits_one_and_survives_waiters_that_time_out() {
    holds_for_every_seed(|| {
        let (mutex, inside) = (Mutex::new(()), AtomicUsize::new(0));
        in_threads(5, |index| {
            for _ in 0..3 {
                let guard = match index {
                    0 => mutex.try_lock(),
                    1 | 2 => mutex.try_lock_for(TICK),
                    _ => Some(mutex.lock()),
                };
                if guard.is_some() {
                    assert_eq!(visit(&inside), 1);
                    sleep(TICK);
                }
            }
        });
        assert!(!mutex.is_locked());
    });
}

#[test]
fn readers_never_see_half_a_write() {
    holds_for_every_seed(|| {
        let pair = RwLock::new((0, 0));
        in_threads(6, |index| {
            for _ in 0..2 {
                let writing = match index {
                    0 => Some(pair.write()),
                    1 => pair.try_write_for(TICK),
                    _ => None,
                };
                if let Some(mut pair) = writing {
                    pair.0 += 1;
                    sleep(TICK);
                    pair.1 += 1;
                } else {
                    let pair = pair.read();
                    let first = pair.0;
                    sleep(TICK);
                    assert_eq!(first, pair.1);
                }
            }
        });
        assert!(!pair.is_locked());
    });
}

#[test]
fn a_notification_is_not_lost_to_a_waiter_that_times_out() {
    holds_for_every_seed(|| {
        let (items, added) = (Mutex::new(0), Condvar::new());
        in_threads(6, |index| {
            if index < 3 {
                sleep(TICK);
                *items.lock() += 1;
                added.notify_one();
                return;
            }
            let mut items = items.lock();
            while *items == 0 {
                match index {
                    3 => _ = added.wait_for(&mut items, TICK),
                    _ => added.wait(&mut items),
                }
            }
            *items -= 1;
        });
        assert_eq!(items.into_inner(), 0);
    });
}

#[test]
fn a_semaphore_neither_makes_nor_loses_permits() {
    holds_for_every_seed(|| {
        let (semaphore, inside) = (Semaphore::new(2), AtomicUsize::new(0));
        in_threads(6, |index| {
            if index < 3 {
                semaphore.acquire();
            } else if !semaphore.acquire_timeout(TICK) {
                return;
            }
            assert!(visit(&inside) <= 2);
            sleep(TICK);
            semaphore.release();
        });
        assert_eq!(semaphore.available(), 2);
    });
}

#[test]
fn a_barrier_keeps_rounds_apart_and_has_one_leader_in_each() {
    holds_for_every_seed(|| {
        let (barrier, arrived, leaders) = (Barrier::new(3), Counter::new(), Log::new());
        in_threads(3, |_| {
            for round in 1..=3 {
                arrived.increment();
                if barrier.wait().is_leader() {
                    leaders.push(round);
                }
                assert!((3 * round..3 * round + 3).contains(&arrived.get()));
            }
        });
        assert_eq!(leaders.entries(), [1, 2, 3]);
    });
}

#[test]
fn a_once_lock_is_initialised_once() {
    holds_for_every_seed(|| {
        let (cell, calls, seen) = (OnceLock::new(), Log::new(), Log::new());
        in_threads(4, |index| {
            let initialise = || (calls.push(index), checkpoint(), index).2;
            seen.push(match index {
                0 => *cell.wait(),
                _ => *cell.get_or_init(initialise),
            });
        });
        assert_eq!(seen.entries(), calls.entries().repeat(4));
    });
}

#[test]
fn a_channel_delivers_each_message_once_whoever_times_out() {
    for capacity in [0, 1, 8] {
        holds_for_every_seed(|| {
            let ((sender, receiver), received) = (bounded(capacity), Log::new());
            let send = move || {
                in_threads(2, |index| {
                    for message in index * 3..index * 3 + 3 {
                        sleep(TICK);
                        while sender.send_timeout(message, TICK).is_err() {}
                    }
                });
            };
            let receive = |_| loop {
                match receiver.recv_timeout(TICK) {
                    Ok(message) => (received.push(message), sleep(TICK * 3)).0,
                    Err(error) if error.is_timeout() => {}
                    Err(_) => break,
                }
            };
            join(send, || in_threads(2, receive));
            let mut received = received.entries();
            received.sort();
            assert_eq!(received, [0, 1, 2, 3, 4, 5]);
        });
    }
}

#[test]
fn a_select_takes_exactly_one_message() {
    holds_for_every_seed(|| {
        let (channels, received) = ([bounded(0), bounded(1)], Log::new());
        in_threads(8, |index| match index {
            0..4 => channels[index % 2].0.send(index).unwrap(),
            _ => received.push(select! {
                recv(channels[0].1) -> message => message.unwrap(),
                recv(channels[1].1) -> message => message.unwrap(),
            }),
        });
        let mut received = received.entries();
        received.sort();
        assert_eq!(received, [0, 1, 2, 3]);
    });
}

#[test]
fn a_cancelled_waiter_takes_no_lock_permit_or_message_with_it() {
    holds_for_every_seed(|| {
        let state = Arc::new((
            Mutex::new(()),
            Semaphore::new(0),
            unbounded(),
            Counter::new(),
        ));
        let (mutex, semaphore, (sender, receiver), taken) = &*state;
        let guard = mutex.lock();
        let waiters = [(); 2].map(|()| {
            let state = state.clone();
            spawn(move || {
                let (mutex, semaphore, (_, receiver), taken) = &*state;
                drop(mutex.lock());
                semaphore.acquire();
                taken.increment();
                receiver.recv().unwrap();
                taken.increment();
            })
        });
        let feed = || (0..2).for_each(|_| (semaphore.release(), sender.send(()).unwrap()).0);
        checkpoint();
        drop(guard);
        join(feed, || waiters[0].cancel());
        let [cancelled, other] = waiters.map(|waiter| waiter.join());
        assert!(cancelled.err().is_none_or(|error| error.is_cancelled()));
        other.unwrap();
        assert_eq!(taken.get() + semaphore.available() + receiver.len(), 4);
        assert!(!mutex.is_locked());
    });
}

#[test]
fn cancelling_a_root_unwinds_all_its_descendants() {
    holds_for_every_seed(|| {
        let drops = DropCounter::new();
        scope(|scope| {
            let leaf = |_| drop((drops.value(), park_forever()));
            let root = scope.spawn(move || par::for_each(0..3, |_| in_threads(2, leaf)));
            (0..8).for_each(|_| checkpoint());
            root.cancel();
            assert!(root.join().unwrap_err().is_cancelled());
        });
        drops.assert_all_dropped();
    });
}

#[test]
fn an_unpark_and_the_end_of_an_awaited_thread_are_never_missed() {
    holds_for_every_seed(|| {
        let parked = spawn(|| (thread::park(), 7).1);
        parked.thread().unpark();
        assert_eq!(block_on(parked).unwrap(), 7);
    });
}

#[test]
fn a_reduction_keeps_its_order() {
    holds_for_every_seed(|| {
        let digit = |index: usize| (checkpoint(), index.to_string()).1;
        let digits = par::map_reduce(0..10, String::new, digit, |left, right| left + &right);
        assert_eq!(digits, "0123456789");
    });
}
