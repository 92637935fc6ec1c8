//! Parties that take turns, each woken by the one before. A lost wake-up is a hang.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use greenfork::signal::{self, Signal};
use greenfork::sync::{Condvar, Mutex, Semaphore};
use greenfork::{Thread, thread};

use super::locks::acquire;
use super::meeting::{Actor, Role};
use crate::program::{Baton, Patience};
use crate::verdict::check;

const YOUR_TURN: Signal = Signal::new(1).unwrap();

struct Relay {
    baton: Baton,
    turn: AtomicUsize,
    may_break: bool,
    /// Set when a party leaves early.
    is_broken: AtomicBool,
    mutex: Mutex<()>,
    condvar: Condvar,
    seats: Vec<Seat>,
}

#[derive(Default)]
struct Seat {
    thread: OnceLock<Thread>,
    semaphore: Semaphore,
}

struct Runner {
    relay: Arc<Relay>,
    seat: usize,
    is_done: bool,
}

pub(super) fn roles(baton: Baton, count: usize, may_break: bool) -> Vec<Role> {
    let relay = Arc::new(Relay {
        baton,
        turn: AtomicUsize::new(0),
        may_break,
        is_broken: AtomicBool::new(false),
        mutex: Mutex::new(()),
        condvar: Condvar::new(),
        seats: (0..count).map(|_| Seat::default()).collect(),
    });
    relay.seats[0].semaphore.release();
    let role = |seat| -> Role {
        let runner = Runner {
            relay: relay.clone(),
            seat,
            is_done: false,
        };
        Box::new(move |actor| runner.run(actor))
    };
    (0..count).map(role).collect()
}

impl Runner {
    fn run(mut self, actor: &Actor) {
        let (relay, seat) = (&self.relay, self.seat);
        let count = relay.seats.len();
        relay.seats[seat].thread.set(thread::current()).unwrap();
        // Either this party sees its turn, or the one before sees its thread.
        fence(SeqCst);
        for round in 0..actor.rounds {
            let turn = round * count + seat;
            relay.wait(seat, turn, actor.party.patience);
            if relay.is_broken.load(SeqCst) {
                break;
            }
            actor.interlude(round);
            let found = relay.turn.fetch_add(1, SeqCst);
            check!(found == turn, "turn {turn} was taken at {found}");
            relay.wake((seat + 1) % count);
        }
        self.is_done = true;
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        if !self.is_done {
            check!(self.relay.may_break, "a party left a relay for no reason");
            self.relay.is_broken.store(true, SeqCst);
            (0..self.relay.seats.len()).for_each(|seat| self.relay.wake(seat));
        }
    }
}

impl Relay {
    fn wait(&self, seat: usize, turn: usize, patience: Patience) {
        let must_wait = || self.turn.load(SeqCst) != turn && !self.is_broken.load(SeqCst);
        match self.baton {
            Baton::Semaphore => {
                acquire(&self.seats[seat].semaphore, patience);
                check!(!must_wait(), "a permit came from nowhere");
            }
            Baton::Condvar => {
                let mut guard = self.mutex.lock();
                match patience {
                    Patience::For(time) => {
                        self.condvar
                            .wait_while_for(&mut guard, |()| must_wait(), time);
                    }
                    Patience::Until(time) => {
                        self.condvar.wait_until(&mut guard, Instant::now() + time);
                    }
                    Patience::Wait | Patience::Try => {}
                }
                self.condvar.wait_while(&mut guard, |()| must_wait());
            }
            Baton::Park => {
                if let Patience::For(time) | Patience::Until(time) = patience {
                    thread::park_timeout(time);
                }
                while must_wait() {
                    thread::park();
                }
            }
            Baton::Signal => {
                while must_wait() {
                    signal::wait(&[YOUR_TURN]);
                }
            }
        }
    }

    fn wake(&self, seat: usize) {
        fence(SeqCst);
        let seat = &self.seats[seat];
        match (self.baton, seat.thread.get()) {
            (Baton::Semaphore, _) => seat.semaphore.release(),
            (Baton::Condvar, _) => {
                drop(self.mutex.lock());
                self.condvar.notify_all();
            }
            (Baton::Park, Some(thread)) => thread.unpark(),
            (Baton::Signal, Some(thread)) => thread.signal(YOUR_TURN),
            (Baton::Park | Baton::Signal, None) => {}
        }
    }
}
