//! The waiting receivers of a work queue, and whom to tell of a message.
//!
//! A message that is handed to a green thread waits for that thread's worker, however many others
//! fall idle meanwhile. So here it stays in the queue. Receivers on several workers get a *notice*,
//! the first to run takes the message, and the rest wait again.
//!
//! **While there is a message and a receiver waits, some notice is outstanding.** Notices go out with
//! each message, and again whenever one is answered and messages remain.
//!
//! In a rendezvous, a sender that cannot wait indefinitely must not depend on a receiver's worker. It hands
//! its message to a waiting receiver, or else *deposits* it for one that has a notice. Every receiver takes a
//! deposit before anything else, and **there are never more deposits than outstanding notices**.

use std::collections::VecDeque;
use std::mem;

use super::parcel::Parcel;
use crate::task::{Priority, RunList, WaitList};
use crate::wait::Call;

/// How many idle workers hear of a message. One would do, if it could not have just found other work.
const IDLE_NOTICES: usize = 2;

/// Where a receiver waits: an index that stays good until it has stopped, and answered any notice.
#[derive(Clone, Copy)]
pub(super) struct Seat(usize);

impl Seat {
    /// For those who need no particular worker to be free: plain OS threads, threads inside
    /// `exclusive`, and threads that migrate.
    const UNBOUND: Self = Self(0);
}

pub(super) struct Consumers<T> {
    groups: Vec<Group<T>>,
    /// False only if no group can be given a notice.
    may_notify: bool,
    /// The outstanding notices of all groups. It is exact until the channel is disconnected.
    notice_count: usize,
    pub(super) deposits: VecDeque<Parcel<T>>,
}

/// Receivers who would run equally soon, so that one notice serves for all.
struct Group<T> {
    /// The address of their worker, and their priority.
    home: Option<(usize, Priority)>,
    waiting: WaitList<Parcel<T>>,
    has_notice: bool,
}

impl<T> Group<T> {
    fn new(home: Option<(usize, Priority)>) -> Self {
        Self {
            home,
            waiting: WaitList::new(),
            has_notice: false,
        }
    }

    fn is_idle(&self, call: &Call) -> bool {
        let first = self.waiting.first_thread();
        first.is_some_and(|thread| self.home.is_none() || call.is_worker_idle(thread))
    }

    fn notify(&mut self, woken: &mut RunList) -> bool {
        let is_sent = !self.has_notice && self.waiting.wake_one(woken);
        self.has_notice |= is_sent;
        is_sent
    }
}

impl<T> Consumers<T> {
    pub(super) fn new() -> Self {
        Self {
            groups: vec![Group::new(None)],
            may_notify: false,
            notice_count: 0,
            deposits: VecDeque::new(),
        }
    }

    /// Finds the caller's place.
    pub(super) fn seat(&mut self, call: &Call) -> Seat {
        self.may_notify = true;
        let home = call.home();
        let is_vacant = |group: &Group<T>| {
            group.home.is_some() && group.waiting.is_empty() && !group.has_notice
        };
        let groups = &mut self.groups;
        let index = (groups.iter().position(|group| group.home == home))
            .or_else(|| groups.iter().position(is_vacant))
            .unwrap_or_else(|| {
                groups.push(Group::new(home));
                groups.len() - 1
            });
        groups[index].home = home;
        Seat(index)
    }

    pub(super) fn list(&mut self, seat: Seat) -> &mut WaitList<Parcel<T>> {
        &mut self.groups[seat.0].waiting
    }

    pub(super) fn lists(&self) -> impl Iterator<Item = &WaitList<Parcel<T>>> {
        self.groups.iter().map(|group| &group.waiting)
    }

    pub(super) fn answer_notice(&mut self, seat: Seat) {
        self.groups[seat.0].has_notice = false;
        self.notice_count = self.notice_count.saturating_sub(1);
        self.may_notify = true;
    }

    /// Tells of a message: an unbound receiver, or else a few idle workers, or else every worker.
    #[inline(never)]
    pub(super) fn notify(&mut self, call: &Call, woken: &mut RunList) {
        if !self.may_notify {
            return;
        }
        if self.list(Seat::UNBOUND).wake_one(woken) {
            self.notice_count += 1;
            return;
        }
        let idle = self.groups.iter_mut().filter(|group| group.is_idle(call));
        let told = idle.filter_map(|group| group.notify(woken).then_some(()));
        let idle_count: usize = told.take(IDLE_NOTICES).count();
        self.notice_count += idle_count;
        if idle_count < IDLE_NOTICES {
            for group in &mut self.groups {
                self.notice_count += usize::from(group.notify(woken));
            }
            self.may_notify = false;
        }
    }

    /// As [`WaitList::exchange`], for a sender in a rendezvous who cannot wait for a notice to be answered.
    pub(super) fn exchange(
        &mut self,
        call: &Call,
        parcel: &mut Parcel<T>,
        woken: &mut RunList,
    ) -> bool {
        [true, false].into_iter().any(|only_idle| {
            (self.groups.iter_mut())
                .filter(|group| !only_idle || group.is_idle(call))
                .any(|group| group.waiting.exchange(parcel, woken))
        })
    }

    /// Takes `parcel` if an outstanding notice guarantees that it will be received.
    pub(super) fn deposit(&mut self, parcel: &mut Parcel<T>) -> bool {
        let has_receiver: bool = self.deposits.len() < self.notice_count;
        if has_receiver {
            self.deposits.push_back(mem::replace(parcel, Parcel::Empty));
        }
        has_receiver
    }

    pub(super) fn wake_all(&mut self, woken: &mut RunList) {
        for group in &mut self.groups {
            while group.waiting.wake_one(woken) {}
        }
    }
}
